console_page = custom_target('console_page.h', output: 'console_page.h',
  input: files('page/index.html', 'page/style.css', 'page/icon.svg', 'page/actions.js', 'page/api.js', 'page/chart.js',
    'page/details.js', 'page/dom.js', 'page/format.js', 'page/health.js', 'page/lists.js', 'page/main.js',
    'page/picture.js', 'page/tree.js'),
  command: [find_program('python3'), files('embed.py'), '@OUTPUT@', '@INPUT@'])

# What needs no Master around it.
monitoring = declare_dependency(
  link_with: static_library('monitoring', 'alerts.c', 'history.c', '../config/hook_config.c', 'metrics.c', dependencies: common),
  dependencies: common)

console_needs = [monitoring, declare_dependency(
  link_with: static_library('console', 'listener.c', 'monitor.c', 'routes.c', 'sessions.c', console_page,
    dependencies: [monitoring, master_state, rpc_client, rpc_server, zookeeper]))]
