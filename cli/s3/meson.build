cli_sources += files('bucket.c', 'gateway.c', 'key.c')
cli_sources += files('rescue.c')
cli_needs += object_rescue
