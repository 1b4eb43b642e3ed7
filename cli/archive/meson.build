cli_sources += files('contents.c', 'text.c', 'transfer.c', 'upkeep.c', 'visit.c')
