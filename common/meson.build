# What needs no network: all that the storage engine may use.
base_needs = [threads, dependency('uuid')]
base = declare_dependency(
  link_with: static_library('base',
    'clock.c', 'error.c', 'id.c', 'log.c', 'memory.c', 'ranges.c',
    include_directories: top, dependencies: base_needs, pic: true),
  include_directories: top, dependencies: base_needs)
