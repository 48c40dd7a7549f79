app_sources += files(
  'assets.cpp',
  'exporter_ledger.cpp',
  'exporters.cpp',
  'history.cpp',
  'http_server.cpp',
  'metrics.cpp',
  'page_data.cpp',
  'readings.cpp',
  'http_service.cpp',
  'session_data.cpp',
  'status_poller.cpp',
)

page_files = files(
  'page/bonds.js',
  'page/charts.js',
  'page/dom.js',
  'page/exporters.js',
  'page/format.js',
  'page/graph.js',
  'page/icon.svg',
  'page/index.html',
  'page/main.js',
  'page/panels.js',
  'page/routes.js',
  'page/style.css',
  'page/verdict.js',
)
page_assets = custom_target(
  input: page_files,
  output: 'assets.inc',
  command: [files('embed.py'), '@OUTPUT@', '@INPUT@'],
)
app_sources += page_assets
