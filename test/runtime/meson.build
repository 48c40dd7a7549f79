test_sources += files('io_pool_test.cpp', 'receive_buffer_test.cpp', 'side_thread_test.cpp')
