object_index_needs = [common, dependency('libisal'), dependency('sqlite3')]
object_index = declare_dependency(
  link_with: static_library('object_index',
    'backlog.c', 'bucket_keys.c', 'buckets.c', 'contents.c', 'database.c', 'entries.c', 'lifecycle.c', 'listing.c', 'objects.c',
    'page_checksums.c', 'secret.c', 'transaction.c', 'uploads.c', 'versions.c',
    '../../clientlib/archive/base/buffer.c',
    dependencies: object_index_needs),
  dependencies: object_index_needs)
