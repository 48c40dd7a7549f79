lib_sources += files(
  'counters.cpp',
  'csv_file.cpp',
  'digest.cpp',
  'file_witness.cpp',
  'files.cpp',
  'fill.cpp',
  'log.cpp',
  'page_keeper.cpp',
  'pages.cpp',
  'setting.cpp',
  'text.cpp',
  'text_file.cpp',
)
