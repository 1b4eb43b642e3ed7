target_query = declare_dependency(
  link_with: static_library('target_query', 'api/target_query.c', dependencies: common), dependencies: common)

# The state, and the plans and views that follow from it: no I/O.
master_state = declare_dependency(
  link_with: static_library('master_state',
    'api/views/cluster_views.c', 'api/views/disk_health.c', 'api/views/gateway_health.c',
    'api/views/group_health.c', 'api/views/move_health.c', 'api/views/health.c',
    'api/views/host_health.c', 'api/views/problems.c', 'api/views/volume_health.c', 'api/views/space_view.c', 'api/views/unit_views.c',
    'api/views/service_views.c', 'api/views/task_views.c', 'api/visible_targets.c', 'state/schedule.c',
    'api/views/survey.c',
    'api/views/archive_health.c', 'api/views/archive_views.c', 'plan/archive_condition.c', 'plan/seals.c',
    'plan/allocation/allocate.c', 'plan/allocation/local_layout.c', 'plan/allocation/new_group.c',
    'plan/allocation/no_space.c', 'plan/allocation/placement.c', 'plan/allocation/request.c',
    'plan/allocation/row_layout.c', 'plan/allocation/row_set.c', 'plan/allocation/space_model.c',
    'plan/capacity.c', 'plan/upkeep/disk_lifecycle.c', 'plan/failover.c', 'plan/upkeep/maintenance.c', 'plan/maintenance_step.c',
    'plan/outdated_records.c', 'plan/power.c', 'plan/power_supply.c', 'plan/rebuild.c', 'plan/relocation.c',
    'plan/rescue.c', 'plan/rescue_selection.c', 'plan/spin_grants.c', 'plan/spreading.c',
    'plan/allocation/move_target.c', 'plan/upkeep/code_change.c', 'plan/upkeep/levelling.c', 'plan/upkeep/local_moves.c',
    'plan/upkeep/move_selection.c', 'plan/upkeep/move_stages.c', 'plan/upkeep/removal.c',
    'plan/switching.c', 'plan/volume_lifecycle.c',
    'state/annotations.c', 'state/assignment.c', 'state/cluster.c', 'state/cluster_disks.c', 'state/cluster_groups.c',
    'state/cluster_volumes.c', 'state/district.c', 'state/events.c', 'state/group_status.c', 'state/host_record.c',
    'state/index.c', 'state/inventory.c', 'state/lease.c', 'state/space.c', 'state/spin_status.c', 'state/status.c',
    'state/gateway_table.c', 'settings/mirroring.c', 'settings/quotas.c',
    'api/views/encryption_view.c', 'plan/encryption.c',
    'state/token_table.c', 'state/reach.c', 'state/unit.c', 'state/volume_status.c',
    dependencies: target_query),
  dependencies: target_query)

subdir('console')

# What decides and words notifications: no I/O.
notifications = declare_dependency(
  link_with: static_library('notifications', 'notify/channel.c', 'notify/incidents.c', 'notify/message.c',
    dependencies: [master_state, rpc_client]),
  dependencies: [master_state, rpc_client])

master_needs = [notifications, master_state, append_wire, rpc_client, rpc_server, zookeeper] + console_needs
master = declare_dependency(
  link_with: static_library('master', 'main_loop.c', 'config/config.c',
    'api/access_operations.c', 'api/authentication.c', 'api/authorization.c', 'api/disk_operations.c',
    'api/failover_routes.c', 'api/group_operations.c', 'api/move_operations.c', 'api/request_parsing.c',
    'api/rescue_operation.c', 'api/routes.c', 'api/volume_operations.c',
    'api/mirror_routes.c', 'api/seal_operations.c', 'control/archive_repair.c', 'control/volume_io.c',
    'api/gateway_routes.c', 'api/list_routes.c', 'api/s3_key_routes.c',
    'control/disk_addition.c', 'control/election.c', 'control/endpoint_commands.c', 'control/fabric_loop.c',
    'control/heartbeats.c', 'control/leadership.c', 'control/maintenance.c', 'control/reconciler.c', 'control/term.c',
    'api/lifecycle_routes.c', 'control/removal.c',
    'control/widening.c', 'api/audit.c', 'api/report_routes.c', 'control/origins.c',
    'notify/delivery.c', 'notify/notifier.c', 'notify/routes.c', 'state/zookeeper/documents.c',
    'api/key_routes.c', 'control/key_loop.c',
    'state/zookeeper/metadata.c', 'state/zookeeper/shards.c',
    'settings/replication.c', 'settings/routes.c',
    dependencies: master_needs),
  dependencies: master_needs)

login = declare_dependency(
  link_with: static_library('login', 'portal/discovery.c', 'portal/login.c', 'portal/pdu.c', dependencies: target_query),
  dependencies: target_query)

master_programs = {
  'coldstore-master': [files('main.c'), master],
  'coldstore-portal': [files('portal/locator.c', 'portal/main.c', 'portal/server.c'), [login, rpc_client]],
}
