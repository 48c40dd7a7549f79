test_sources += files(
  'exchange_test.cpp',
  'flow_index_test.cpp',
  'flow_table_test.cpp',
  'waiters_test.cpp',
)
