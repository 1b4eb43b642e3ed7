archives_needs = [dependency('libisal'), dependency('libzstd'), dependency('sqlite3')]
archives_library = static_library('archives',
  'base/path_set.c', 'base/pattern.c', 'format/description.c', 'maintenance/password.c', 'maintenance/prune.c',
  'maintenance/retention.c', 'put/producer.c', 'put/request.c', 'put/selection.c', 'search/diff.c', 'search/find.c',
  'tree/snapshot_list.c', 'format/acl.c', 'format/tar.c', 'get/attributes.c', 'get/checksum_sink.c',
  'get/existing_file.c', 'get/hard_links.c', 'get/resume_file.c', 'get/stream_sink.c',
  'maintenance/verified.c', 'redundancy/gc_room.c',
  'backend/cluster_backend.c', 'backend/lease.c', 'backend/volume_set.c', 'backend/wake.c', 'base/buffer.c',
  'base/parallel.c', 'catalogue/commit.c', 'catalogue/freshness.c', 'catalogue/replay.c', 'catalogue/transaction.c',
  'format/blob.c', 'format/chunker.c', 'format/entry.c', 'format/head.c', 'format/keys.c', 'format/policy.c',
  'format/record.c', 'get/get.c', 'get/restore_plan.c', 'get/restorer.c', 'listing.c', 'maintenance/check.c',
  'maintenance/create_remove.c', 'maintenance/gc.c', 'packs/damage.c', 'packs/fetch.c', 'packs/loader.c',
  'packs/packer.c', 'packs/read_ahead.c', 'put/ingest.c', 'put/put.c', 'put/source.c', 'redundancy/copies.c',
  'tree/reference_counts.c', 'state/archive.c', 'state/cache.c', 'state/catalogue_tables.c',
  'tree/directory_walker.c', 'tree/tree.c',
  'backend/device_backend.c',
  dependencies: archives_needs + [client_core], pic: true)
archives = declare_dependency(link_with: archives_library, dependencies: archives_needs + [client_core])
