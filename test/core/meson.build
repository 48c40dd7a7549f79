test_sources += files(
  'page_keeper_test.cpp',
  'search_test.cpp',
  'text_test.cpp',
  'token_bucket_test.cpp',
)
