#pragma once

#include "cli/command.h"

/* Entries for the table in main.c, each followed by a comma. */
#define SETUP_COMMANDS
