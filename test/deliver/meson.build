test_sources += files('backlog_test.cpp', 'message_decoder_test.cpp')
