app_sources += files(
  'cards.cpp',
  'cpu_list.cpp',
  'ddp.cpp',
  'demand.cpp',
  'devices.cpp',
  'memory.cpp',
  'processors.cpp',
)
