# Declared for scripts/lint; the benchmark compiles them itself, for the machine that it runs on.
executable(
  'ceiling',
  'ceiling.cpp',
  cpp_args: '-march=icelake-server', # or the VAES loop would be left out
  dependencies: hyperscan,
  build_by_default: false,
  override_options: 'unity=off',
)
executable('edges', 'edges.cpp', build_by_default: false, override_options: 'unity=off')
