lib_sources += files(
  'batch_reader.cpp',
  'encoder.cpp',
)
subdir('ipfix')
subdir('json')
subdir('raw')
