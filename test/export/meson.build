test_sources += files(
  'exporter_test.cpp',
  'netflow_test.cpp',
)
