lib_sources += files(
  'batch_reader.cpp',
  'encoder.cpp',
  'line_pieces.cpp',
)
subdir('columns')
subdir('csv')
subdir('ipfix')
subdir('json')
subdir('netflow')
subdir('raw')
