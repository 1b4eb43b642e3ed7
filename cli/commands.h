/* Every command of the tool. The table in main.c gives their order in --help. */
#pragma once

#include "cli/command.h"

extern const struct command up_command;
extern const struct command down_command;
extern const struct command status_command;
extern const struct command wait_command;
extern const struct command events_command;
extern const struct command volume_create_command;
extern const struct command volume_show_command;
extern const struct command volume_list_command;
extern const struct command volume_url_command;
extern const struct command volume_write_command;
extern const struct command volume_read_command;
extern const struct command volume_attach_command;
extern const struct command volume_detach_command;
extern const struct command volume_grow_command;
extern const struct command volume_delete_command;
extern const struct command volume_accept_command;
extern const struct command volume_rotate_command;
extern const struct command volume_allow_command;
extern const struct command disk_show_command;
extern const struct command disk_list_command;
extern const struct command disk_add_command;
extern const struct command disk_retire_command;
extern const struct command disk_fail_command;
extern const struct command disk_sleep_command;
extern const struct command disk_wake_command;
extern const struct command disk_off_command;
extern const struct command disk_move_command;
extern const struct command host_drain_command;
extern const struct command host_failover_command;
extern const struct command host_restore_command;
extern const struct command master_failover_command;
extern const struct command controller_failover_command;
extern const struct command fabric_show_command;
extern const struct command group_list_command;
extern const struct command verify_command;
extern const struct command scrub_command;
extern const struct command rescue_extract_command;
extern const struct command rescue_metadata_command;
extern const struct command sim_crash_command;
extern const struct command sim_boot_command;
extern const struct command sim_break_command;
extern const struct command sim_mend_command;
extern const struct command sim_stats_command;

extern const struct command plan_reliability_command;
extern const struct command plan_power_command;
extern const struct command plan_cost_command;
