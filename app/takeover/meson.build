app_sources += files(
  'exchange.cpp',
  'other_process.cpp',
  'predecessor.cpp',
  'succession.cpp',
)
