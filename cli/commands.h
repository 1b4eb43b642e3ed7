/* Every command of the tool. The table in main.c gives their order in --help. */
#pragma once

#include "cli/command.h"

extern const struct command up_command;
extern const struct command down_command;
extern const struct command rescue_extract_command;
