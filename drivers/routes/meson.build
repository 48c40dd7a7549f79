driver_sources += files('bmp_station.cpp', 'mrt_file.cpp', 'route_sources.cpp')
