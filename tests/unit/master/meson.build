foreach name : ['api/views/health', 'api/views/survey',
                'plan/allocation/allocate', 'plan/allocation/new_group', 'plan/allocation/placement',
                'plan/allocation/row_layout', 'plan/allocation/row_set',
                'plan/capacity', 'plan/upkeep/disk_lifecycle', 'plan/failover', 'plan/upkeep/maintenance',
                'plan/power_supply', 'plan/rebuild', 'plan/rescue', 'plan/spin_grants', 'plan/spreading', 'state/reach',
                'plan/archive_condition', 'plan/encryption', 'plan/seals', 'plan/volume_lifecycle',
                'plan/upkeep/move_selection', 'plan/upkeep/removal',
                'state/assignment', 'state/cluster', 'state/gateway_table', 'state/group_status', 'state/unit']
  unit_tests += {'master' / name + '_test': [master_state, support]}
endforeach
foreach name : ['config/hook_config', 'console/alerts', 'console/history', 'console/metrics']
  unit_tests += {'master' / name + '_test': [monitoring]}
endforeach
foreach name : ['api/views/service_views', 'api/views/task_views', 'notify/incidents', 'notify/message', 'state/schedule']
  unit_tests += {'master' / name + '_test': [notifications, support]}
endforeach
records_rig = declare_dependency(sources: files('../support/records_rig.c'), dependencies: [master_state, group, support])
unit_tests += {
  'master/api/authorization_test': [master],
  'master/config/config_test': [master],
  'master/plan/outdated_records_test': [records_rig],
  'master/plan/upkeep/move_stages_test': [records_rig],
  'master/portal/login_test': [login],
}
foreach name : ['settings/mirroring', 'settings/quotas']
  unit_tests += {'master' / name + '_test': [master_state, support]}
endforeach
