lib_sources += files(
  'collector.cpp',
  'collector_sessions.cpp',
  'decoder.cpp',
  'domain_registry.cpp',
  'message_header.cpp',
  'held_sets.cpp',
  'options_reader.cpp',
  'saved_sessions.cpp',
  'sequence_tracker.cpp',
  'session.cpp',
  'session_table.cpp',
  'state_format.cpp',
)
subdir('convert')
