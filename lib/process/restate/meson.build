lib_sources += files(
  'delta_stage.cpp',
  'family_stage.cpp',
  'rate_stage.cpp',
  'uniflow_stage.cpp',
)
