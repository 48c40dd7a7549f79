lib_sources += files(
  'account.cpp',
  'config.cpp',
  'control.cpp',
  'delivery.cpp',
  'http.cpp',
  'links.cpp',
  'pipelines.cpp',
  'policy.cpp',
  'ports.cpp',
  'settings_file.cpp',
  'source_text.cpp',
  'url.cpp',
)
