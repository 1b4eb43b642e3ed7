cli_sources += files('init.c', 'keys.c', 'kit.c', 'site.c', 'token.c')
