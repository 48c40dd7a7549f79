lib_sources += files('csv_dialect.cpp')
