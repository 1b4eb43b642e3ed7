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

object_rig = declare_dependency(
  link_whole: static_library('object_rig', '../support/memory_store.c', '../support/object_rig.c',
    '../support/random.c', dependencies: object_store),
  dependencies: [object_store, object_rescue])
foreach name : [
  'index/database', 'index/lifecycle', 'index/listing', 'index/versions', 'rescue/bucket_copy',
  'storage/log/recovery', 'storage/simulation', 'storage/store', 'storage/upkeep/key_rotation',
  'storage/upkeep/upkeep',
]
  unit_tests += {'gateway' / name + '_test': [object_rig]}
endforeach
unit_tests += {'gateway/index/backlog_test': [object_index]}
