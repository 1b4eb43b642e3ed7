# The state, and the decisions that follow from it: no I/O.
master_state = declare_dependency(
  link_with: static_library('master_state',
    'allocate.c', 'cluster.c', 'health.c', 'host_record.c', 'index.c', 'revise.c', 'space.c', 'status.c',
    'views.c',
    dependencies: common),
  dependencies: common)

master_needs = [master_state, rpc_client, rpc_server, zookeeper]
master = declare_dependency(
  link_with: static_library('master',
    'config.c', 'disk_orders.c', 'election.c', 'hosts.c', 'metadata.c', 'office.c', 'reconcile.c', 'routes.c',
    'seat.c', 'term.c', 'volume_orders.c',
    dependencies: master_needs),
  dependencies: master_needs)

master_programs = {'coldstore-master': [files('main.c'), master]}
