# The Controller shares the framing.
protocol = declare_dependency(
  link_with: static_library('protocol', 'frame.c', include_directories: top),
  include_directories: top)

firmware_elf = custom_target('coldstore-firmware.elf',
  input: ['chip.c', 'commands.c', 'frame.c', 'latches.c', 'main.c'],
  depend_files: ['chip.h', 'commands.h', 'latches.h', 'pins.h', 'protocol.h'],
  output: 'coldstore-firmware.elf',
  command: [find_program('avr-gcc'), '-mmcu=atmega2560', '-DF_CPU=16000000UL',
    '-DCS_VERSION="@0@"'.format(meson.project_version()), '-std=gnu11', '-Os',
    '-Wall', '-Wextra', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Werror',
    '-I', meson.project_source_root(), '-o', '@OUTPUT@', '@INPUT@'])
