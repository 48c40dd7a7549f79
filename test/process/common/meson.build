test_sources += files(
  'exchange_test.cpp',
  'flow_table_test.cpp',
)
