test_sources += files('side_thread_test.cpp')
