driver_sources += files(
  'client.cpp',
  'consumer.cpp',
  'kafka_driver.cpp',
  'packer.cpp',
  'producer.cpp',
)
