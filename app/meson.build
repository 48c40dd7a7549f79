app_sources = files(
  'allocation_meter.cpp',
  'bench.cpp',
  'check.cpp',
  'control_thread.cpp',
  'dump.cpp',
  'gen.cpp',
  'main.cpp',
  'privileges.cpp',
  'report.cpp',
  'run.cpp',
  'service.cpp',
  'table_printer.cpp',
)
subdir('traffic')
