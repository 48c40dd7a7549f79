project(
  'weir',
  'cpp',
  version: '0.2.0',
  license: 'BSD-3-Clause',
  meson_version: '>= 1.0',
  default_options: ['cpp_std=c++20', 'buildtype=release', 'warning_level=2', 'b_ndebug=if-release', 'b_staticpic=false', 'b_pie=true'],
)

# One binary for every x86-64-v2 machine; wider kernels are picked at run time.
baseline = ['-march=x86-64-v2', '-mtune=generic']
add_project_arguments(
  baseline,
  '-Wshadow',
  '-Wnon-virtual-dtor',
  '-Woverloaded-virtual',
  '-Wno-missing-field-initializers',
  language: 'cpp',
)
# Merging neighbouring loads makes them wait for the narrower stores that wrote them.
add_project_arguments('-fno-tree-slp-vectorize', language: 'cpp')

compiler = meson.get_compiler('cpp')

# Debian's hardening, for every optimised build, so that tests and benchmarks see what is shipped.
if get_option('hardening') and get_option('optimization') != '0'
  add_project_arguments(
    '-fstack-protector-strong',
    '-fstack-clash-protection',
    '-fcf-protection',
    '-U_FORTIFY_SOURCE',
    '-D_FORTIFY_SOURCE=2',
    language: 'cpp',
  )
  add_project_link_arguments('-Wl,-z,relro,-z,now', language: 'cpp')
endif

abseil = [dependency('absl_flat_hash_map'), dependency('absl_flat_hash_set'), dependency('absl_inlined_vector')]
fmt = dependency('fmt')
# Vectorscan has the same interface and name.
hyperscan = dependency('libhs', include_type: 'system')
libconfig = dependency('libconfig++')
libcrypto = dependency('libcrypto')
maxminddb = dependency('libmaxminddb')
threads = dependency('threads')
xxhash = dependency('libxxhash')
driver_libraries = [
  dependency('libpcap'),
  dependency('libssl'),
  dependency('rdkafka'),
  dependency('libzstd'),
  dependency('zlib'),
  compiler.find_library('bz2'),
]
libdpdk = dependency('libdpdk', version: '>= 22.11', include_type: 'system')
# Other drivers are only plugins, but this one has functions of its own.
bonding = compiler.find_library('rte_net_bond', dirs: libdpdk.get_variable('libdir'))
dpdk = declare_dependency(dependencies: [libdpdk, bonding])
cli11 = dependency('CLI11', include_type: 'system')
systemd = dependency('libsystemd')
microhttpd = dependency('libmicrohttpd')
json = dependency('nlohmann_json', include_type: 'system')
# The sanitizers bring an allocator of their own.
jemalloc = []
if get_option('b_sanitize') == 'none'
  jemalloc = declare_dependency(dependencies: dependency('jemalloc'), compile_args: '-DWEIR_JEMALLOC')
endif

if get_option('b_sanitize').contains('address') and abseil[0].version().version_compare('>= 20230125')
  add_project_arguments('-include' + meson.current_source_dir() / 'test/support/plain_abseil.hpp', language: 'cpp')
endif

thread_edges = []
if get_option('b_sanitize') == 'thread'
  subdir('test/threads')
endif

subdir('lib')
subdir('drivers')
subdir('app')

weir = executable(
  'weir',
  app_sources,
  cpp_args: '-DWEIR_VERSION="@0@"'.format(meson.project_version()),
  dependencies: [weir_drivers, cli11, jemalloc, json, microhttpd, systemd, thread_edges],
  install: true,
)

subdir('packaging')

if get_option('fuzzer')
  subdir('test/fuzz')
elif get_option('tests')
  subdir('test')
endif
