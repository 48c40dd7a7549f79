test_sources += files(
  'byte_ring_test.cpp',
)
