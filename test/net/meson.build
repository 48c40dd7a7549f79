test_sources += files(
  'frame_test.cpp',
  'host_stack_test.cpp',
  'prefix_map_test.cpp',
)
