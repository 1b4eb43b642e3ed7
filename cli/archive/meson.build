cli_sources += files('contents.c', 'text.c', 'get.c', 'maintenance.c', 'context.c', 'exclusions.c', 'prune.c',
  'mount.c', 'put.c', 'search.c')
cli_sources += files('audit_report.c', 'copy.c', 'disk_contents.c', 'rescue.c')
cli_needs += device_set
