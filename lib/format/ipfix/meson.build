lib_sources += files(
  'keyed_encoder.cpp',
  'session_encoder.cpp',
)
