lib_sources += files(
  'dedup.cpp',
)
