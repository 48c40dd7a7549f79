lib_sources += files(
  'enrich.cpp',
  'maxmind.cpp',
  'options_table.cpp',
  'spec.cpp',
  'table.cpp',
)
