console_page = custom_target('console_page.h', output: 'console_page.h',
  input: files('page/index.html', 'page/style.css', 'page/icon.svg', 'page/access-orders.js', 'page/access.js',
    'page/api.js', 'page/chart.js', 'page/details.js', 'page/dialog.js', 'page/disk-orders.js', 'page/dom.js',
    'page/format.js', 'page/health.js', 'page/host-orders.js', 'page/key-orders.js', 'page/lists.js', 'page/main.js', 'page/orders.js',
    'page/picture.js', 'page/readings.js', 'page/services.js', 'page/storage.js', 'page/task-orders.js',
    'page/tasks.js', 'page/tree.js', 'page/volume-orders.js'),
  command: [find_program('python3'), files('embed.py'), '@OUTPUT@', '@INPUT@'])

# What needs no Master around it.
monitoring = declare_dependency(
  link_with: static_library('monitoring', 'alerts.c', 'history.c', '../config/hook_config.c', 'metrics.c', dependencies: common),
  dependencies: common)

console_needs = [monitoring, declare_dependency(
  link_with: static_library('console', 'listener.c', 'monitor.c', 'routes.c', 'sessions.c', console_page,
    dependencies: [monitoring, master_state, rpc_client, rpc_server, zookeeper]))]
