test_sources = []
subdir('core')
subdir('net')
subdir('ipfix')
subdir('record')
subdir('collect')
subdir('routes')
subdir('process/common')
subdir('process/anonymize')
subdir('process/select')
subdir('process/aggregate')
subdir('process/correlate')
subdir('export')
subdir('deliver')
subdir('runtime')
subdir('drivers')
subdir('process/at_least')
subdir('fuzz')
subdir('bench/ceilings')

unit_tests = executable(
  'unit_tests',
  test_sources,
  link_whole: fuzz_tests,
  dependencies: [weir_drivers, dpdk, dependency('gtest_main'), dependency('gmock')],
)
test('unit', unit_tests, timeout: 300)

# These are built in other ways. As a target they are known to clang-tidy and to editors.
static_library(
  'built_elsewhere',
  'e2e/support/hanging_calls.cpp',
  'e2e/support/shifted_clock.cpp',
  'fuzz/fuzzer.cpp',
  'threads/c11_threads.cpp',
  'threads/dpdk_edges.cpp',
  'threads/rwlocks.cpp',
  dependencies: [weir_drivers, dpdk],
  override_options: 'unity=off',
  build_by_default: false,
)
