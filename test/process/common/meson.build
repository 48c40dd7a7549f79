test_sources += files(
  'exchange_test.cpp',
  'flow_index_test.cpp',
  'flow_table_test.cpp',
  'saved_totals_test.cpp',
  'waiters_test.cpp',
)
