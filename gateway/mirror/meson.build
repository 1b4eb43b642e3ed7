bucket_mirrors_needs = [s3_server, object_store]
bucket_mirrors = declare_dependency(
  link_with: static_library('bucket_mirrors', 'mirrors.c', 'sender.c', 'source_range.c', 'target.c', 'transfer.c',
    dependencies: bucket_mirrors_needs),
  dependencies: bucket_mirrors_needs)
