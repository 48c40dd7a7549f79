test_sources += files(
  'frame_test.cpp',
  'prefix_map_test.cpp',
)
