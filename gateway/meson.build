subdir('index')
subdir('storage')
subdir('rescue')
subdir('cluster')
subdir('protocol')
subdir('mirror')

gateway_programs = {'coldstore-gateway': [files('main.c', 'reporting.c'), [bucket_mirrors]]}
