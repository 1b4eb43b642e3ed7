gateway_cluster = declare_dependency(
  link_with: static_library('gateway_cluster', 'audit_queue.c', 'config.c', 'link.c', dependencies: client_core),
  dependencies: client_core)
