cli_sources += files('ensemble.c', 'ensemble_file.c', 'ensemble_probe.c', 'init.c', 'cluster_key.c', 'keys.c', 'machine_files.c', 'site.c')
