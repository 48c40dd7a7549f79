fuzz_sources = files(
  'support/chains.cpp',
  'support/mediation.cpp',
  'support/routes.cpp',
  'support/samples.cpp',
  'support/script.cpp',
  'support/strict_json.cpp',
  'support/strict_reader.cpp',
  'support/target.cpp',
  'support/verdicts.cpp',
  'targets/bmp.cpp',
  'targets/config.cpp',
  'targets/csv_table.cpp',
  'targets/element_file.cpp',
  'targets/filter.cpp',
  'targets/flow_file.cpp',
  'targets/frame.cpp',
  'targets/host.cpp',
  'targets/ipfix.cpp',
  'targets/list_file.cpp',
  'targets/mrt.cpp',
  'targets/netflow.cpp',
  'targets/packet_header.cpp',
  'targets/pipeline.cpp',
  'targets/reassembly.cpp',
  'targets/sflow.cpp',
  'targets/spool.cpp',
  'targets/state.cpp',
)

if get_option('fuzzer')
  executable(
    'fuzzer',
    'fuzzer.cpp',
    fuzz_sources,
    dependencies: [weir_drivers, dpdk],
    link_args: '-fsanitize=fuzzer',
  )
else
  # In a unity build they make one file, so that their headers are read once.
  fuzz_tests = static_library(
    'fuzz_tests',
    'fuzz_test.cpp',
    fuzz_sources,
    cpp_args: '-DWEIR_FUZZ_FINDINGS="@0@"'.format(meson.current_source_dir() / 'findings'),
    dependencies: [weir_drivers, dependency('gtest')],
    override_options: 'unity_size=100',
  )
endif
