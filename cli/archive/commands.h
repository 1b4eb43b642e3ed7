#pragma once

#include "cli/command.h"

extern const struct command archive_create_command;
extern const struct command archive_put_command;
extern const struct command archive_get_command;
extern const struct command archive_ls_command;
extern const struct command archive_stats_command;
extern const struct command archive_lock_command;
extern const struct command archive_rm_command;
extern const struct command archive_gc_command;
extern const struct command archive_check_command;
extern const struct command archive_delete_command;

/* Entries for the table in main.c, each followed by a comma. */
#define ARCHIVE_COMMANDS                                                                         \
    &archive_create_command, &archive_put_command, &archive_get_command, &archive_ls_command,    \
        &archive_stats_command, &archive_lock_command, &archive_rm_command, &archive_gc_command, \
        &archive_check_command, &archive_delete_command,
