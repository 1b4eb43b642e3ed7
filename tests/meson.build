subdir('unit')
subdir('bench')
subdir('fuzz')

# The system tests build this through pkg-config. It is declared here for the linters.
executable('library_user', 'system/library_user.c',
  include_directories: '../clientlib', dependencies: [coldstore, threads], build_by_default: false)

# What the simulator's tests run as the processes of a host.
executable('usb_watcher', 'system/usb_watcher.c', dependencies: usb)
executable('board_user', 'system/board_user.c', dependencies: [board, planner])
