app_sources = files(
  'allocation_meter.cpp',
  'bench.cpp',
  'check.cpp',
  'control_thread.cpp',
  'ctl.cpp',
  'dump.cpp',
  'gen.cpp',
  'live_log.cpp',
  'main.cpp',
  'privileges.cpp',
  'report.cpp',
  'run.cpp',
  'service.cpp',
  'table_printer.cpp',
)
subdir('control')
subdir('traffic')
