driver_sources += files(
  'client.cpp',
  'commit_note.cpp',
  'consumer.cpp',
  'consumer_offsets.cpp',
  'consumer_rebalance.cpp',
  'kafka_driver.cpp',
  'producer.cpp',
  'recall.cpp',
)
