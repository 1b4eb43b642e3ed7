cli_needs += [fabric, rpc_client]
cli_sources += files('daemon.c', 'description.c', 'directory.c', 'disks.c', 'down.c', 'files.c', 'holder.c',
  'keys.c', 'options.c', 'port.c', 'sim.c', 'simulator.c', 'start.c', 'up.c', 'zookeeper.c')
