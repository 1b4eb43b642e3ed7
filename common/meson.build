# What needs no network: all that the storage engine may use.
base_needs = [threads, cc.find_library('m'), dependency('uuid')]
base = declare_dependency(
  link_with: static_library('base',
    'base/clock.c', 'base/concurrent.c', 'base/random.c', 'base/error.c', 'base/id.c', 'base/linear_hash.c', 'base/log.c', 'base/memory.c', 'base/ranges.c', 'base/table.c', 'base/wakeup.c',
    'base/fair_lock.c',
    include_directories: top, dependencies: base_needs, pic: true),
  include_directories: top, dependencies: base_needs)

# Text, files, processes, secrets and JSON: what every program uses.
common_needs = [base, dependency('jansson'), dependency('libcrypto')]
common = declare_dependency(
  link_with: static_library('common',
    'records/allow_list.c', 'records/assignment.c', 'config/authority.c', 'rpc/caller.c', 'config/config.c', 'config/credentials.c', 'config/daemon.c',
    'records/discrepancy.c', 'base/file.c', 'base/text_file.c', 'base/timestamp.c', 'records/group_record.c', 'records/lineage.c',
    'json/json.c', 'json/json_line.c', 'json/message.c', 'base/mount.c', 'base/name.c', 'config/pem.c', 'base/process.c', 'base/quote.c',
    'records/records.c', 'records/host_report.c', 'config/secret.c', 'base/size.c', 'records/spin.c',
    'records/bucket_change.c', 'config/bucket_mirror.c', 'records/task_kind.c', 'records/unit_report.c',
    'records/assignment_change.c', 'rpc/paging.c',
    'config/certificate.c', 'config/identity.c', 'config/settings.c',
    'records/gateway_report.c', 'records/s3_key.c',
    'rpc/rescue_wire.c', 'records/archive_record.c', 'records/archive_summary.c', 'records/archive_volume.c',
    'records/copy_map.c', 'records/mirror.c', 'records/restricted_export.c',
    'config/hexadecimal.c', 'config/key_ring.c', 'config/key_wrap.c', 'records/volume_key.c',
    'reliability/default_code.c', 'reliability/mttdl.c',
    dependencies: common_needs, pic: true),
  dependencies: common_needs)

# These are apart so that the client library links neither an HTTP server nor ZooKeeper.
rpc_client_needs = [common, dependency('libcurl'), dependency('libssl')]
rpc_client = declare_dependency(
  link_with: static_library('rpc_client', 'rpc/master_link.c', 'rpc/client.c', 'rpc/connection_pool.c',
    dependencies: rpc_client_needs, pic: true),
  dependencies: rpc_client_needs)

append_wire_needs = [common, dependency('libisal')]
append_wire = declare_dependency(
  link_with: static_library('append_wire', 'rpc/append_wire.c', dependencies: append_wire_needs, pic: true),
  dependencies: append_wire_needs)

rpc_server_needs = [common, dependency('libmicrohttpd'), dependency('gnutls')]
rpc_server = declare_dependency(
  link_with: static_library('rpc_server', 'rpc/authentication.c', 'rpc/listener.c', 'rpc/reply.c', 'rpc/server.c',
    'rpc/login_throttle.c', 'rpc/server_certificate.c',
    dependencies: rpc_server_needs),
  dependencies: rpc_server_needs)

zookeeper_needs = [common, cc.find_library('zookeeper_mt', has_headers: 'zookeeper/zookeeper.h')]
zookeeper = declare_dependency(
  link_with: static_library('zookeeper', 'zookeeper/presence.c', 'zookeeper/client.c', 'zookeeper/read_ahead.c', 'zookeeper/session.c',
    c_args: '-DTHREADED', dependencies: zookeeper_needs),
  dependencies: zookeeper_needs)

libfuse = dependency('fuse3')
fuse = declare_dependency(
  link_with: static_library('fuse_open', 'base/fuse_open.c', include_directories: top, dependencies: libfuse),
  include_directories: top, dependencies: libfuse)

fabric = declare_dependency(
  link_with: static_library('fabric',
    'fabric/check.c', 'fabric/description.c', 'fabric/fabric.c', 'fabric/generate.c', 'fabric/limits.c',
    'fabric/root_hub.c', 'fabric/route.c', 'fabric/search.c', 'fabric/set.c', 'fabric/spread.c',
    dependencies: common),
  dependencies: common)
