lib_sources += files(
  'backlog.cpp',
  'message_decoder.cpp',
  'session_mirror.cpp',
  'spool.cpp',
  'spool_format.cpp',
)
