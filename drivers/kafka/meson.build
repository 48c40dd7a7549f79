driver_sources += files(
  'client.cpp',
  'consumer.cpp',
  'consumer_rebalance.cpp',
  'kafka_driver.cpp',
  'producer.cpp',
  'recall.cpp',
)
