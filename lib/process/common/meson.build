lib_sources += files(
  'bins.cpp',
  'conversion.cpp',
  'exchange.cpp',
  'flow_gains.cpp',
  'flow_index.cpp',
  'held_records.cpp',
  'rate_writer.cpp',
  'reshaper.cpp',
  'reshaping.cpp',
  'routed_stage.cpp',
  'syntax.cpp',
  'waiting.cpp',
)
