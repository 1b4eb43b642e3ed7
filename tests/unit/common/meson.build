foreach name : [
  'base/concurrent', 'base/file', 'base/linear_hash', 'base/name', 'base/process', 'base/quote', 'base/ranges',
  'base/size', 'base/timestamp',
  'config/config', 'config/key_ring', 'config/secret', 'json/json', 'rpc/paging',
  'records/archive_volume', 'config/bucket_mirror', 'records/group_record', 'records/records', 'records/spin', 'records/unit_report',
  'reliability/default_code', 'reliability/mttdl',
]
  unit_tests += {'common' / name + '_test': [common]}
endforeach
unit_tests += {'common/rpc/rpc_test': [rpc_client, rpc_server]}
unit_tests += {'common/config/settings_test': [common], 'common/rpc/login_throttle_test': [rpc_server]}
