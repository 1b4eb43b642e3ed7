support = declare_dependency(
  link_with: static_library('support',
    '../support/random.c', '../support/memory_disk.c', '../support/store_rig.c',
    dependencies: [store, cmocka]),
  dependencies: store)

sim = declare_dependency(
  link_with: static_library('sim', '../support/scene.c', '../support/sim.c', '../support/sim_bulk.c', '../support/sim_faults.c', '../support/sim_model.c',
    '../support/sim_network.c',
    dependencies: [group, support, cmocka]),
  dependencies: [group, support])

append_rig = declare_dependency(
  link_with: static_library('append_rig', '../support/append_rig.c', dependencies: export),
  dependencies: export)

unit_tests += {
  'endpoint/export/append_server_test': [append_rig],
  'endpoint/codec/code_test': [support],
  'endpoint/codec/signature_test': [support],
  'endpoint/drive/async_io_test': [drive],
  'endpoint/drive/power/idle_timer_test': [drive],
  'endpoint/drive/device_links_test': [drive],
  'endpoint/drive/read_cache_test': [drive, support],
  'endpoint/drive/scsi_test': [drive],
  'endpoint/drive/erasure_test': [support, drive],
  'endpoint/store/purge_test': [support, group],
  'endpoint/volume/encrypted_io_test': [support, group],
  'endpoint/volume/move_test': [sim],
  'endpoint/volume/region_test': [support, export],
  'endpoint/volume/volume_test': [support, export],
  'endpoint/group/coordinator/coordinator_test': [sim],
  'endpoint/group/coordinator/update/pipeline_test': [sim],
  'endpoint/group/coordinator/update/reclaim_test': [sim],
  'endpoint/group/coordinator/update/rows_test': [sim],
  'endpoint/group/member/member_test': [sim],
  'endpoint/group/coordinator/recovery/missed_blocks_test': [sim],
  'endpoint/group/coordinator/members/read_errors_test': [sim],
  'endpoint/group/simulation_test': [sim],
  'endpoint/group/protocol/wire_test': [sim],
  'endpoint/store/commit/batch_test': [support],
  'endpoint/store/commit/commit_test': [support],
  'endpoint/store/crash_test': [support],
  'endpoint/store/derive_test': [support],
  'endpoint/store/io_error_test': [support],
  'endpoint/store/metadata_test': [support],
  'endpoint/store/prewrite_test': [support],
  'endpoint/store/repair_test': [support, drive],
  'endpoint/store/store_test': [support],
  'endpoint/store/io/elevator_test': [store],
}
