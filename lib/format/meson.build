lib_sources += files(
  'batch_reader.cpp',
  'encoder.cpp',
  'ipfix/keyed_encoder.cpp',
  'ipfix/session_encoder.cpp',
  'json/json_encoder.cpp',
  'json/json_writer.cpp',
  'json/text_value.cpp',
)
