lib_sources += files('raw_encoder.cpp')
