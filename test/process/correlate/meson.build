test_sources += files('encoding_test.cpp')
