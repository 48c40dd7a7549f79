lib_sources += files(
  'attributes.cpp',
  'bmp.cpp',
  'mrt.cpp',
  'peers.cpp',
  'prefix_trie.cpp',
  'reclaimer.cpp',
  'rib.cpp',
  'router.cpp',
  'update.cpp',
)
