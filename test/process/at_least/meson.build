test_sources += files('at_least.cpp', 'at_least_test.cpp')
