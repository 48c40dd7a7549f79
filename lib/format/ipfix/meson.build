lib_sources += files(
  'halving.cpp',
  'keyed_encoder.cpp',
  'session_encoder.cpp',
)
