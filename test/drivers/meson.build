test_sources += files(
  'card_plan_test.cpp',
  'eal_options_test.cpp',
  'host_test.cpp',
  'recall_test.cpp',
  'send_order_test.cpp',
  'tx_queue_test.cpp',
)
