lib_sources += files(
  'branch_index.cpp',
  'gathering.cpp',
  'options_catalog.cpp',
  'plan.cpp',
  'switch.cpp',
)
