foreach name : ['cluster', 'replies', 'scrub_job', 'io/diagnosis']
  unit_tests += {'clientlib' / name + '_test': [client_core]}
endforeach
unit_tests += {'clientlib/append/appender_test': [client_core, support]}
unit_tests += {'clientlib/io/pipeline_test': [client_core, support]}

memory_backend = declare_dependency(
  link_with: static_library('memory_backend', '../support/memory_backend.c', dependencies: archives),
  dependencies: archives)
archive_rig = declare_dependency(
  link_with: static_library('archive_rig', '../support/archive_rig.c', dependencies: [memory_backend, cmocka]),
  dependencies: [memory_backend, support])
foreach name : ['base/path_set', 'base/pattern', 'get/restorer', 'maintenance/password', 'maintenance/retention',
                'catalogue/appendix', 'catalogue/locked_view', 'maintenance/second_site', 'get/get', 'get/stream_sink',
                'redundancy/gc_room', 'search/find',
                'catalogue/freshness', 'catalogue/transaction', 'format/format', 'kill', 'maintenance/check',
                'packs/damage', 'packs/packer', 'put/put', 'simulation']
  unit_tests += {'clientlib/archive' / name + '_test': [archive_rig]}
endforeach
