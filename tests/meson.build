subdir('unit')
subdir('bench')

# The system tests build this through pkg-config. It is declared here for the linters.
executable('library_user', 'system/library_user.c',
  include_directories: '../clientlib', dependencies: [coldstore, threads], build_by_default: false)
