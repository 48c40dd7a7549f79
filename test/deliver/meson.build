test_sources += files('backlog_test.cpp')
