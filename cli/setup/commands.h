#pragma once

#include "cli/command.h"

extern const struct command init_command;
extern const struct command token_create_command;
extern const struct command token_list_command;
extern const struct command token_rotate_command;
extern const struct command token_revoke_command;
extern const struct command token_whoami_command;

/* Entries for the table in main.c, each followed by a comma. */
#define SETUP_COMMANDS                                                                                       \
    &init_command, &token_create_command, &token_list_command, &token_rotate_command, &token_revoke_command, \
        &token_whoami_command,
