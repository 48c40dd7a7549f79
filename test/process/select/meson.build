test_sources += files(
  'errors_test.cpp',
  'language_test.cpp',
  'list_file_test.cpp',
  'model_test.cpp',
  'range_set_test.cpp',
  'select_test.cpp',
  'literal_prefilter_test.cpp',
)
