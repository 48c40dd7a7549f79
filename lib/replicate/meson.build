lib_sources += files('datagram_filter.cpp')
