client_file = declare_dependency(
  link_with: static_library('client_file', 'client_file.c', dependencies: common, pic: true),
  dependencies: common)

# Reading disks with no cluster. `rescue list` uses it beside the library.
device_set = declare_dependency(
  link_with: static_library('device_set', 'rescue/device_set.c', dependencies: common, pic: true),
  dependencies: common)

# The library's insides, which its unit tests link directly.
client_core_needs = [client_file, device_set, rpc_client, append_wire, dependency('libiscsi')]
client_core_archive = static_library('client_core',
  'append/appender.c', 'append/cluster_link.c', 'append/row_set.c', 'append/service_lease.c',
  'background.c', 'cluster.c', 'manage.c', 'replies.c', 'result.c', 'scrub.c', 'scrub_job.c', 'verify.c',
  'watch.c', 'io/connection.c', 'io/diagnosis.c', 'io/pipeline.c', 'io/iscsi_session.c', 'io/volume.c',
  dependencies: client_core_needs, pic: true)
client_core = declare_dependency(link_with: client_core_archive, dependencies: client_core_needs)

subdir('archive')

libcoldstore = shared_library('coldstore',
  link_whole: [client_core_archive, archives_library],
  dependencies: client_core_needs + archives_needs,
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'coldstore.map',
  link_depends: 'coldstore.map',
  version: meson.project_version(),
  install: true)
coldstore = declare_dependency(link_with: libcoldstore, include_directories: top)
install_headers('coldstore.h')

import('pkgconfig').generate(libcoldstore,
  description: 'Manages a coldstore cluster, and reads and writes its volumes')

attach = declare_dependency(
  link_with: static_library('attach', 'attach/attach.c', 'attach/attachment.c', 'attach/loop.c',
    dependencies: client_file),
  dependencies: client_file)

client_programs = {
  'coldstore-attach': [files('attach/main.c', 'attach/volume_file.c'), [attach, coldstore, fuse]],
  'coldstore-mount': [
    files('archive/mount/file_reader.c', 'archive/mount/file_system.c', 'archive/mount/main.c',
      'archive/mount/mounted_snapshots.c', 'archive/mount/snapshot_index.c'),
    [archives, libfuse]],
}
