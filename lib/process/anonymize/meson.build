lib_sources += files(
  'aes.cpp',
  'anonymize.cpp',
  'crypto_pan.cpp',
  'key.cpp',
  'list_editor.cpp',
  'methods.cpp',
  'permutation.cpp',
  'policy.cpp',
  'scrub.cpp',
)
