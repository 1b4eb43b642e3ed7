support = declare_dependency(
  link_with: static_library('support',
    '../support/dice.c', '../support/memory_disk.c', '../support/store_rig.c',
    dependencies: [store, cmocka]),
  dependencies: store)

unit_tests += {
  'endpoint/codec/code_test': [support],
  'endpoint/codec/signature_test': [support],
  'endpoint/store/commit_test': [support],
  'endpoint/store/crash_test': [support],
  'endpoint/store/metadata_test': [support],
  'endpoint/store/repair_test': [support, drive],
  'endpoint/store/store_test': [support],
}
