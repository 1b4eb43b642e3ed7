object_rescue = declare_dependency(
  link_with: static_library('object_rescue', 'bucket_copy.c', 'device_backend.c', 'key_tree.c',
    dependencies: [object_log, device_set]),
  dependencies: [object_log, device_set])
