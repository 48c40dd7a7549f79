lib_sources += files(
  'bins.cpp',
  'conversion.cpp',
  'exchange.cpp',
  'held_records.cpp',
  'reshaper.cpp',
  'reshaping.cpp',
  'routed_stage.cpp',
  'syntax.cpp',
  'waiting.cpp',
)
