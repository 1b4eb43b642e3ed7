# What every command stands on: the parser, the help and the output.
cli_frame = declare_dependency(
  link_with: static_library('cli_frame',
    'command.c', 'destination.c', 'help.c', 'output.c', 'spelling.c', 'table.c', dependencies: common),
  dependencies: common)

reliability = declare_dependency(
  link_with: static_library('reliability', 'plan/reliability.c', dependencies: base), dependencies: base)

cli_needs = [cli_frame, reliability, coldstore, attach]
cli_sources = files('admission.c', 'attach.c', 'client.c', 'disk.c', 'fabric.c', 'failover.c', 'group.c', 'life.c',
  'main.c', 'plan/plan.c', 'power.c', 'rescue.c', 'scrub.c', 'status.c', 'transfer.c', 'volume.c', 'window.c')

subdir('up')
subdir('setup')
subdir('doctor')
subdir('archive')

cli_programs = {'coldstore': [cli_sources, cli_needs]}
