lib_sources += files(
  'biflow.cpp',
  'joiner.cpp',
)
