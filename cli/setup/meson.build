cli_sources += files('keys.c', 'token.c')
