# Reading the log, which a rescue needs too.
object_log = declare_dependency(
  link_with: static_library('object_log', 'log/format.c', 'log/recovery.c', 'log/replay.c', 'log/store_keys.c',
    dependencies: object_index),
  dependencies: object_index)

object_store_needs = [object_log, client_core]
object_store = declare_dependency(
  link_with: static_library('object_store',
    'bucket_requests.c', 'mirroring.c', 'object_requests.c', 'ownership.c', 'reader.c', 'succession.c', 'writer.c',
    'log/cluster_backend.c', 'log/lease_keeper.c', 'log/log_writer.c',
    'traffic/committer.c', 'traffic/delivery.c', 'traffic/fetcher.c', 'traffic/packs.c', 'traffic/placement.c',
    'traffic/row_sets.c', 'traffic/row_writer.c',
    'upkeep/checkpoint.c', 'upkeep/compaction_plan.c', 'upkeep/compactor.c', 'upkeep/expirer.c',
    'upkeep/flash_cipher.c', 'upkeep/key_rotation.c', 'upkeep/pack_deletion.c', 'upkeep/restorer.c',
    'upkeep/upkeep.c',
    dependencies: object_store_needs),
  dependencies: object_store_needs)
