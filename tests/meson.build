subdir('unit')
subdir('bench')
subdir('fuzz')

# The system tests build these themselves. They are declared here for the linters.
foreach name : ['archive_user', 'library_user']
  executable(name, 'system' / name + '.c',
    include_directories: '../clientlib', dependencies: [coldstore, threads], build_by_default: false)
endforeach

# What the simulator's tests run as the processes of a host.
executable('usb_watcher', 'system/usb_watcher.c', dependencies: usb)
executable('board_user', 'system/board_user.c', dependencies: [board, planner])

# For the chaos test.
shared_module('clock_shim', 'system/clock_shim.c', name_prefix: '', gnu_symbol_visibility: 'default',
  override_options: ['b_sanitize=none'], dependencies: dependency('dl'))
