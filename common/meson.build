# What needs no network: all that the storage engine may use.
base_needs = [threads, dependency('uuid')]
base = declare_dependency(
  link_with: static_library('base',
    'clock.c', 'error.c', 'id.c', 'log.c', 'memory.c', 'ranges.c',
    include_directories: top, dependencies: base_needs, pic: true),
  include_directories: top, dependencies: base_needs)

# Text, files, processes, secrets and JSON: what every program uses.
common_needs = [base, dependency('jansson'), dependency('libcrypto')]
common = declare_dependency(
  link_with: static_library('common',
    'config.c', 'file.c', 'json.c', 'name.c', 'process.c', 'quote.c', 'secret.c', 'size.c',
    dependencies: common_needs, pic: true),
  dependencies: common_needs)
