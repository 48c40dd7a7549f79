driver_sources = []
subdir('dpdk')
subdir('file')
subdir('kafka')
subdir('routes')
subdir('socket')

root_includes = include_directories('..')

weir_drivers = declare_dependency(
  link_with: static_library(
    'weir_drivers',
    driver_sources,
    # DPDK's own -march would keep the optimizer from inlining across the libraries.
    cpp_args: baseline,
    include_directories: root_includes,
    dependencies: [weir_lib, dpdk, driver_libraries, json],
  ),
  include_directories: root_includes,
  dependencies: [weir_lib, dpdk.partial_dependency(link_args: true), driver_libraries],
)
