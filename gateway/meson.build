subdir('cluster')
subdir('protocol')

gateway_programs = {}
if is_variable('object_store')
  gateway_programs = {'coldstore-gateway': [files('main.c', 'reporting.c'), [s3_server, object_store]]}
endif
