driver_sources += files(
  'client.cpp',
  'consumer.cpp',
  'essentials.cpp',
  'kafka_driver.cpp',
  'packer.cpp',
  'producer.cpp',
)
