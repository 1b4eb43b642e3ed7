cli_sources += files('contents.c', 'text.c', 'transfer.c', 'maintenance.c', 'context.c')
cli_sources += files('rescue.c')
cli_needs += device_set
