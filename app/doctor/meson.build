app_sources += files(
  'cpu_list.cpp',
  'demand.cpp',
  'devices.cpp',
  'memory.cpp',
  'processors.cpp',
)
