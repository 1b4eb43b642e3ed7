project('coldstore', 'c',
  version: '0.1.0',
  meson_version: '>=1.0',
  default_options: ['c_std=c11', 'warning_level=2', 'werror=true', 'buildtype=debugoptimized'])

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64', '-DCS_VERSION="@0@"'.format(meson.project_version()),
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla', '-Wformat=2', '-Wundef',
  language: 'c')

# Every include is written from the top of the tree: "common/base/error.h".
top = include_directories('.')
threads = dependency('threads')
private_directory = get_option('prefix') / get_option('libdir') / 'coldstore'

subdir('common')
subdir('endpoint')
subdir('master')
subdir('clientlib')
subdir('gateway')
subdir('cli')
subdir('firmware-arduino')
subdir('controller')
subdir('hw')

# The programs are declared here so that they land side by side at the top of the build directory.
# Each entry of `programs` is name: [main source, dependencies].
programs = endpoint_programs + master_programs + controller_programs + client_programs + cli_programs + hw_programs
programs += gateway_programs
executables = []
foreach name, program : programs
  executables += executable(name, program[0], dependencies: program[1], install: true,
    install_rpath: get_option('prefix') == '/usr' ? '' : get_option('prefix') / get_option('libdir'))
endforeach

# The watchdog preloads this into tgtd, which has no sanitizer.
shared_module('coldstore-tgt-shim', tgt_shim_sources, name_prefix: '', dependencies: [dependency('dl'), threads],
  override_options: ['b_sanitize=none'], install: true, install_dir: private_directory)

# The simulator looks for these two beside itself, and then where they are installed.
firmware = custom_target('coldstore-firmware.hex', input: firmware_elf, output: 'coldstore-firmware.hex',
  command: [find_program('avr-objcopy'), '-O', 'ihex', '-j', '.text', '-j', '.data', '@INPUT@', '@OUTPUT@'],
  install: true, install_dir: private_directory)
shim = shared_module('coldstore-sim-shim', 'hw/shim/nodes.c', name_prefix: '', dependencies: serial_shim,
  override_options: ['b_sanitize=none'], install: true, install_dir: private_directory)

subdir('packaging')
if get_option('tests')
  subdir('examples')
  subdir('tests')
endif
