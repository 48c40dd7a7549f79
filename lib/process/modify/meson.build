lib_sources += files(
  'edits.cpp',
  'modify.cpp',
  'scale_stage.cpp',
)
