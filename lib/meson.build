lib_sources = []
subdir('core')
subdir('net')
subdir('ipfix')
subdir('record')
subdir('collect')
subdir('routes')
subdir('process')
subdir('export')
subdir('format')
subdir('replicate')
subdir('deliver')
subdir('config')
subdir('runtime')

lib_includes = include_directories('.')
lib_dependencies = [abseil, fmt, hyperscan, libconfig, libcrypto, maxminddb, threads, xxhash]

weir_lib = declare_dependency(
  link_with: static_library(
    'weir',
    lib_sources,
    iana,
    include_directories: lib_includes,
    dependencies: lib_dependencies,
  ),
  sources: iana[0],
  include_directories: lib_includes,
  dependencies: lib_dependencies,
)
