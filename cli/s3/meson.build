cli_sources += files('bucket.c', 'gateway.c', 'key.c')
