codec_needs = [base, dependency('libisal')]
codec = declare_dependency(
  link_with: static_library('codec', 'codec/code.c', 'codec/signature.c', dependencies: codec_needs),
  dependencies: codec_needs)

store = declare_dependency(
  link_with: static_library('store',
    'store/block.c', 'store/catalog.c', 'store/change.c', 'store/commit.c', 'store/device.c',
    'store/journal.c', 'store/label.c', 'store/layout.c', 'store/map.c', 'store/mirror.c', 'store/overlay.c',
    'store/persist.c', 'store/read.c', 'store/repair.c', 'store/root.c', 'store/scrub.c', 'store/stage.c',
    'store/store.c',
    dependencies: codec),
  dependencies: codec)

drive_needs = [store, dependency('blkid')]
drive = declare_dependency(
  link_with: static_library('drive', 'drive/file_device.c', 'drive/probe.c', 'drive/search.c',
    dependencies: drive_needs),
  dependencies: drive_needs)

group_needs = [store, common]
group = declare_dependency(
  link_with: static_library('group', 'group/claims.c', 'group/disk.c', 'group/local_region.c',
    dependencies: group_needs),
  dependencies: group_needs)

export_needs = [group, fuse]
export = declare_dependency(
  link_with: static_library('export',
    'export/exports.c', 'export/files.c', 'export/fuse_server.c', 'export/target.c', 'export/tgtd.c',
    'export/volume.c',
    dependencies: export_needs),
  dependencies: export_needs)

endpoint_programs = {
  'coldstore-endpoint': [
    files('bay.c', 'bell.c', 'config.c', 'format.c', 'heartbeat.c', 'host.c', 'host_disks.c', 'host_volumes.c',
          'main.c', 'routes.c'),
    [drive, export, rpc_client, rpc_server, zookeeper]],
  'coldstore-keeper': [files('keeper/main.c'), [common]],
  'coldstore-rescue': [files('rescue/extract.c', 'rescue/main.c', 'rescue/shelf.c'), [drive, export]],
}
