lib_sources += files(
  'exporter.cpp',
  'flush_schedule.cpp',
  'id_rewriter.cpp',
  'json_writer.cpp',
  'record_rewriter.cpp',
  'statistics.cpp',
  'stream.cpp',
  'stream_reports.cpp',
  'template_map.cpp',
  'template_reports.cpp',
  'text_value.cpp',
  'treatment.cpp',
)
