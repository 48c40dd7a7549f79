lib_sources += files(
  'enrich.cpp',
  'maxmind.cpp',
  'options_table.cpp',
  'route_finder.cpp',
  'route_values.cpp',
  'spec.cpp',
  'table.cpp',
)
