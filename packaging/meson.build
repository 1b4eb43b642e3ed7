pages = []
page_directories = []
foreach name : programs.keys()
  pages += name + '.1'
  page_directories += get_option('mandir') / 'man1'
endforeach
custom_target('manual',
  input: executables,
  depend_files: ['manual.py', 'coldstore.bash.in'],
  output: pages + ['coldstore'],
  command: [find_program('/usr/bin/python3', 'python3'), files('manual.py'), meson.project_version(), '@OUTDIR@', '@INPUT@'],
  env: {'ASAN_OPTIONS': 'detect_leaks=0'},
  install: true,
  install_dir: page_directories + [get_option('datadir') / 'bash-completion/completions'])

# systemd and udev look in /usr/lib and /usr/local/lib, whatever the directory of libraries is.
unit_settings = {
  'bindir': get_option('prefix') / get_option('bindir'),
  'docdir': get_option('prefix') / get_option('datadir') / 'doc/coldstore/docs',
  'common': import('fs').read('systemd/common.conf').strip(),
  'archive': import('fs').read('systemd/archive.conf').strip(),
}
foreach daemon : ['controller', 'endpoint', 'gateway', 'master', 'portal', 'zookeeper']
  configure_file(input: 'systemd/coldstore-@0@.service.in'.format(daemon), output: '@BASENAME@',
    configuration: unit_settings, install_dir: 'lib/systemd/system')
endforeach
foreach job : ['prune', 'put']
  configure_file(input: 'systemd/coldstore-' + job + '@.service.in', output: '@BASENAME@',
    configuration: unit_settings, install_dir: 'lib/systemd/system')
endforeach
install_data('systemd/coldstore.target', 'systemd/coldstore-put@.timer', install_dir: 'lib/systemd/system')
install_data('systemd/sysusers.conf', rename: 'coldstore.conf', install_dir: 'lib/sysusers.d')
install_data('systemd/tmpfiles.conf', rename: 'coldstore.conf', install_dir: 'lib/tmpfiles.d')
install_data('udev/60-coldstore.rules', 'udev/60-coldstore-volume.rules', install_dir: 'lib/udev/rules.d')

manual_directory = get_option('datadir') / 'doc/coldstore'
install_data('../README.md', '../CONTRIBUTING.md', install_dir: manual_directory)
install_data('../hw/wiring.md', '../hw/first-day.md', install_dir: manual_directory / 'hw')
install_data('../firmware-arduino/README.md', install_dir: manual_directory / 'firmware-arduino')
install_subdir(meson.project_source_root() / 'docs', install_dir: manual_directory)
install_subdir(meson.project_source_root() / 'examples', install_dir: manual_directory, exclude_files: 'meson.build')
