test_sources += files(
  'crypto_pan_test.cpp',
)
