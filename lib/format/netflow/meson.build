lib_sources += files(
  'converter.cpp',
  'flow_shuffler.cpp',
  'framing.cpp',
  'framing_sink.cpp',
  'netflow_encoder.cpp',
  'version5_converter.cpp',
  'version5_record.cpp',
  'version9_converter.cpp',
)
