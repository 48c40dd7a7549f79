lib_sources += files(
  'bob_hash.cpp',
  'hash_input.cpp',
  'sample.cpp',
  'selector.cpp',
)
