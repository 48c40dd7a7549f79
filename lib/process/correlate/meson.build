lib_sources += files(
  'correlate.cpp',
  'results.cpp',
  'spec.cpp',
)
