test_sources += files(
  'exporter_test.cpp',
  'json_test.cpp',
  'netflow_test.cpp',
)
