lib_sources += files(
  'backlog.cpp',
  'spool.cpp',
  'spool_codec.cpp',
  'spool_format.cpp',
)
