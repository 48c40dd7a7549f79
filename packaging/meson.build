prefix = get_option('prefix')
data_dir = get_option('datadir') / 'weir'
doc_dir = get_option('datadir') / 'doc' / 'weir'
config_file = prefix / get_option('sysconfdir') / 'weir' / 'weir.conf'

places = {
  'BINDIR': prefix / get_option('bindir'),
  'CONFIG': config_file,
  'DATADIR': prefix / data_dir,
  'DOCDIR': prefix / doc_dir,
}

default_config = configure_file(input: 'weir.conf.in', output: 'weir.conf', configuration: places)
meson.add_install_script('install-config', default_config, config_file)

configure_file(
  input: 'systemd/weir.service.in',
  output: 'weir.service',
  configuration: places,
  install_dir: get_option('systemd_unit_dir'),
)
install_data('systemd/sysusers.conf', rename: 'weir.conf', install_dir: 'lib/sysusers.d')
install_data(
  'systemd/60-weir-vfio.rules',
  'systemd/af_packet.conf',
  'systemd/mlx5.conf',
  'systemd/vfio.conf',
  install_dir: data_dir,
)

configure_file(
  input: 'keepalived/keepalived.conf.in',
  output: 'keepalived.conf',
  configuration: places,
  install_dir: data_dir,
)
install_data('keepalived/weir-role', install_dir: data_dir, install_mode: 'rwxr-xr-x')

scdoc = find_program('scdoc')
foreach page : ['weir.1', 'weir.conf.5']
  custom_target(
    page,
    input: configure_file(input: 'man' / page + '.scd', output: '@PLAINNAME@', configuration: places),
    output: page,
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
  )
endforeach

install_data(
  'completion.bash',
  rename: 'weir',
  install_dir: get_option('datadir') / 'bash-completion' / 'completions',
)

# As they lie in the source, so that the pages' links hold.
install_data('../README.md', '../CONTRIBUTING.md', install_dir: doc_dir)
install_subdir('../docs', install_dir: doc_dir)
# By their kinds, as trying an example leaves keys and flow records beside it.
examples = run_command(
  'find',
  meson.project_source_root() / 'conf',
  '-regex',
  '.*[.]\\(conf\\|csv\\|patterns\\|yml\\|json\\)',
  check: true,
)
install_data(examples.stdout().strip().split('\n'), install_dir: doc_dir / 'conf')
