lib_sources += files(
  'branch_index.cpp',
  'gathering.cpp',
  'heads.cpp',
  'options_catalog.cpp',
  'plan.cpp',
  'switch.cpp',
)
