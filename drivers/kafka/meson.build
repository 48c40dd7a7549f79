driver_sources += files(
  'client.cpp',
  'consumer.cpp',
  'kafka_driver.cpp',
  'producer.cpp',
  'recall.cpp',
)
