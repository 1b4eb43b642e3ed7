# What reads requests and their documents: no I/O, and no store.
s3_parsers_needs = [common, dependency('expat'), dependency('libisal')]
s3_parsers = declare_dependency(
  link_with: static_library('s3_parsers',
    'base/buffer.c', 'base/checksum.c', 'base/crc.c', 'base/dates.c', 'base/encoding.c', 'base/md5.c', 'base/s3_error.c',
    'documents/batches.c', 'documents/cors.c', 'documents/lifecycle.c', 'documents/retention.c',
    'documents/settings.c', 'documents/tags.c', 'documents/xml_reader.c', 'documents/xml_writer.c',
    'request/chunked.c', 'request/conditions.c', 'request/payload.c', 'request/request.c', 'request/signature.c',
    dependencies: s3_parsers_needs),
  dependencies: s3_parsers_needs)

s3_server_needs = [s3_parsers, gateway_cluster, rpc_server]
s3_server = declare_dependency(
  link_with: static_library('s3_server',
    'access_log.c', 'connection_timer.c', 'exchange.c', 'handler.c', 'late_reply.c', 'relay.c', 'server.c',
    'operations/access.c', 'operations/attributes.c', 'operations/bucket_settings.c', 'operations/buckets.c',
    'operations/call.c', 'operations/copies.c', 'operations/deletions.c', 'operations/listings.c',
    'operations/object_settings.c', 'operations/puts.c', 'operations/reads.c', 'operations/routes.c',
    'operations/uploads.c',
    dependencies: s3_server_needs),
  dependencies: s3_server_needs)
