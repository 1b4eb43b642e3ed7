subdir('index')
subdir('storage')
subdir('rescue')
subdir('cluster')
subdir('protocol')

gateway_programs = {'coldstore-gateway': [files('main.c', 'reporting.c'), [s3_server, object_store]]}
