up_description = declare_dependency(
  link_with: static_library('up_description',
    'daemon.c', 'description.c', 'directory.c', 'pid_file.c', 'port.c', 'zookeeper.c', '../setup/generated_file.c',
    dependencies: [cli_frame, fabric]),
  dependencies: [cli_frame, fabric])

cli_needs += [up_description, rpc_client]
cli_sources += files('disks.c', 'down.c', 'files.c', 'keys.c', 'options.c', 'recovery.c', 'sim.c',
  'simulator.c', 'start.c', 'up.c')
