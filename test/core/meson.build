test_sources += files(
  'text_test.cpp',
  'token_bucket_test.cpp',
)
