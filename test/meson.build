test_sources = []
subdir('core')
subdir('net')
subdir('ipfix')
subdir('collect')
subdir('process/common')
subdir('process/anonymize')
subdir('process/select')
subdir('process/aggregate')
subdir('export')
subdir('deliver')
subdir('runtime')
subdir('drivers')
subdir('app')
subdir('process/at_least')
subdir('fuzz')

unit_tests = executable(
  'unit_tests',
  test_sources,
  link_whole: fuzz_tests,
  dependencies: [weir_drivers, dpdk, dependency('gtest_main'), dependency('gmock')],
)
test('unit', unit_tests, timeout: 300)
