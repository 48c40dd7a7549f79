lib_sources += files(
  'json_encoder.cpp',
  'json_line_writer.cpp',
  'json_writer.cpp',
  'text_value.cpp',
)
