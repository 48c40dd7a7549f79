app_sources += files(
  'answer.cpp',
  'file_collector.cpp',
  'files.cpp',
  'lane.cpp',
  'printer.cpp',
  'question.cpp',
  'scope.cpp',
  'table.cpp',
)
