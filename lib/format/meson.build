lib_sources += files(
  'batch_reader.cpp',
  'encoder.cpp',
)
subdir('columns')
subdir('csv')
subdir('ipfix')
subdir('json')
subdir('netflow')
subdir('raw')
