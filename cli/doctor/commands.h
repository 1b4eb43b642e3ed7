#pragma once

#include "cli/command.h"

extern const struct command doctor_command;

/* Entries for the table in main.c, each followed by a comma. */
#define DOCTOR_COMMANDS &doctor_command,
