foreach name : [
  'base/checksum', 'base/dates', 'base/encoding',
  'documents/batches', 'documents/cors', 'documents/lifecycle', 'documents/retention', 'documents/settings',
  'documents/tags', 'documents/xml_reader',
  'request/conditions', 'request/payload', 'request/request', 'request/signature',
]
  unit_tests += {'gateway/protocol' / name + '_test': [s3_parsers]}
endforeach
unit_tests += {'gateway/cluster/config_test': [gateway_cluster]}
foreach name : ['access_log', 'late_reply']
  unit_tests += {'gateway/protocol' / name + '_test': [s3_server]}
endforeach
