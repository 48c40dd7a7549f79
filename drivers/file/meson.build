driver_sources += files(
  'capture_file.cpp',
  'compression.cpp',
  'file_clock.cpp',
  'file_driver.cpp',
  'file_sequence.cpp',
  'file_writer.cpp',
  'flow_file.cpp',
  'input_stream.cpp',
  'output_file.cpp',
  'replay.cpp',
)
