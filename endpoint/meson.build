codec_needs = [base, dependency('libisal')]
codec = declare_dependency(
  link_with: static_library('codec', 'codec/code.c', 'codec/condense.c', 'codec/gfni.c', 'codec/signature.c', dependencies: codec_needs),
  dependencies: codec_needs)

store_needs = [codec, dependency('libxxhash')]
store = declare_dependency(
  link_with: static_library('store',
    'store/checkpoint.c', 'store/commit/batch.c', 'store/commit/commit.c', 'store/commit/coverage.c',
    'store/commit/journal_cost.c', 'store/commit/prefetch.c', 'store/commit/stage.c', 'store/commit/stage_blocks.c',
    'store/commit/stage_bytes.c', 'store/derive.c', 'store/format/block.c', 'store/format/catalog.c',
    'store/format/change.c', 'store/format/journal.c', 'store/format/label.c', 'store/format/layout.c',
    'store/format/map.c', 'store/format/mirror.c', 'store/format/root.c', 'store/io/device.c', 'store/io/elevator.c',
    'store/overlay.c', 'store/persist.c', 'store/prewrite.c', 'store/read.c', 'store/repair.c', 'store/replay.c',
    'store/purge.c', 'store/scrub.c', 'store/span.c', 'store/status.c', 'store/store.c',
    dependencies: store_needs),
  dependencies: store_needs)

drive_needs = [store, dependency('blkid'), common, cc.find_library('aio', has_headers: 'libaio.h'),
  cc.find_library('sgutils2', has_headers: 'scsi/sg_pt.h')]
drive = declare_dependency(
  link_with: static_library('drive',
    'drive/async_io.c', 'drive/discovery.c', 'drive/durability.c', 'drive/erasure.c', 'drive/file_device.c', 'drive/log_page.c',
    'drive/path_watch.c', 'drive/power/idle_timer.c', 'drive/power/io_gate.c', 'drive/power/motor.c',
    'drive/power/spindle.c', 'drive/power/spindle_state.c', 'drive/probe.c', 'drive/quirks.c', 'drive/read_cache.c', 'drive/scratch_device.c',
    'drive/device_links.c', 'drive/scsi.c', 'drive/smart.c', 'drive/sysfs_disk.c',
    dependencies: drive_needs),
  dependencies: drive_needs)

group_needs = [store, common]
group = declare_dependency(
  link_with: static_library('group',
    'group/coordinator/background.c', 'group/coordinator/coordinator.c', 'group/coordinator/members/calls.c',
    'group/coordinator/members/change.c', 'group/coordinator/members/decode.c', 'group/coordinator/members/drain.c',
    'group/coordinator/members/find_data.c', 'group/coordinator/members/freed.c',
    'group/coordinator/members/gather.c', 'group/coordinator/members/membership.c',
    'group/coordinator/members/read_errors.c', 'group/coordinator/members/row_recovery.c',
    'group/coordinator/members/view.c', 'group/coordinator/members/wake.c', 'group/coordinator/recovery/migration.c',
    'group/coordinator/recovery/missed_blocks.c', 'group/coordinator/recovery/progress.c',
    'group/coordinator/recovery/rebuild.c', 'group/coordinator/recovery/rebuild_step.c',
    'group/coordinator/recovery/trees.c', 'group/coordinator/recovery/verify.c', 'group/coordinator/serve.c',
    'group/coordinator/status.c', 'group/coordinator/update/deferred.c', 'group/coordinator/update/exporters.c',
    'group/coordinator/update/lag.c', 'group/coordinator/update/lost_pages.c', 'group/coordinator/update/pipeline.c',
    'group/coordinator/update/reclaim.c', 'group/coordinator/update/rows.c', 'group/coordinator/update/surrogate.c',
    'group/coordinator/update/two_phase.c', 'group/coordinator/update/update.c',
    'group/coordinator/update/write_queue.c', 'group/dispatcher.c', 'group/member/apply.c',
    'group/member/assignment_check.c', 'group/member/claims.c', 'group/member/delta_log.c', 'group/member/disk.c',
    'group/member/disk_marks.c', 'group/member/freed_map.c', 'group/member/ledger.c', 'group/member/member.c',
    'group/member/parked_writes.c', 'group/member/prepared.c', 'group/member/query.c', 'group/protocol/message.c',
    'group/protocol/pieces.c', 'group/protocol/session.c', 'group/protocol/wire.c', 'group/protocol/write_history.c',
    'group/route.c', 'volume/columns.c', 'volume/extent_server.c', 'volume/group_region.c', 'volume/local_region.c',
    'volume/region.c', 'volume/row.c', 'volume/stripe_region.c', 'volume/volume.c', 'volume/volume_map.c',
    'volume/mirror_region.c', 'volume/move.c', 'volume/waking.c',
    'volume/cipher.c', 'volume/encrypted_io.c',
    dependencies: group_needs),
  dependencies: group_needs)

usb_needs = [fabric, dependency('libusb-1.0'), dependency('libudev')]
usb = declare_dependency(
  link_with: static_library('usb_monitor', 'drive/usb.c', dependencies: usb_needs),
  dependencies: usb_needs)

export_needs = [group, fuse, append_wire]
export = declare_dependency(
  link_with: static_library('export',
    'export/append_server.c', 'export/exports.c', 'export/files.c', 'export/fuse_server.c', 'export/target.c', 'export/tgtd.c',
    dependencies: export_needs),
  dependencies: export_needs)

tgt_shim_sources = files('export/watchdog/shim.c', 'export/watchdog/shim_connections.c', 'export/watchdog/shim_reservations.c',
  'export/watchdog/shim_threads.c')

endpoint_programs = {
  'coldstore-endpoint': [
    files('config.c', 'host/disk/bay_map.c', 'host/disk/flash_marks.c', 'host/disk/format.c', 'host/disk/hosted_disk.c',
          'host/disk/lineage.c', 'host/disk/maintenance.c', 'host/disk/offline_disk.c', 'host/disks.c',
          'host/disk/settings_copy.c',
          'host/extent_clearing.c', 'host/group_workers.c', 'host/groups.c', 'host/heartbeat.c', 'host/host.c',
          'host/inventory.c', 'host/lineage_check.c', 'host/main.c', 'host/network.c', 'host/regions.c',
          'host/claim_updates.c', 'host/mover.c',
          'host/heap.c', 'host/routes.c', 'host/spin_orders.c', 'host/state.c', 'host/volumes.c', 'rescue/standalone_disks.c'),
    [drive, export, rpc_client, rpc_server, usb, zookeeper]],
  'coldstore-keeper': [
    files('export/watchdog/main.c'),
    [common, dependency('dl'), declare_dependency(compile_args: '-DCS_LIBDIR="@0@"'.format(get_option('libdir')))]],
  'coldstore-rescue': [
    files('rescue/assembly.c', 'rescue/extract.c', 'rescue/inventory.c', 'rescue/main.c', 'rescue/serve.c',
          'rescue/identify.c', 'rescue/keys.c', 'rescue/lost_region.c', 'rescue/standalone_disks.c'),
    [drive, export]],
}
