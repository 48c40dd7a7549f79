lib_sources += files(
  'column_encoder.cpp',
  'digits.cpp',
  'line_writer.cpp',
)
