test_sources += files(
  'byte_ring_test.cpp',
  'page_keeper_test.cpp',
  'search_test.cpp',
  'text_test.cpp',
  'token_bucket_test.cpp',
)
