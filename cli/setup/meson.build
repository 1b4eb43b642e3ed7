cli_sources += []
