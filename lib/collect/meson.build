lib_sources += files(
  'collector.cpp',
  'collector_flows.cpp',
  'collector_reload.cpp',
  'collector_sessions.cpp',
  'decoder.cpp',
  'message_header.cpp',
  'held_sets.cpp',
  'options_reader.cpp',
  'rate_learner.cpp',
  'saved_sessions.cpp',
  'sequence_tracker.cpp',
  'session.cpp',
  'session_table.cpp',
  'state_format.cpp',
)
subdir('convert')
