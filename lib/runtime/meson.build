lib_sources += files(
  'blueprint.cpp',
  'courier.cpp',
  'drain.cpp',
  'drain_set.cpp',
  'engine.cpp',
  'feed.cpp',
  'graph.cpp',
  'output_group.cpp',
  'pacer.cpp',
  'side_thread.cpp',
  'state_file.cpp',
  'worker.cpp',
)
