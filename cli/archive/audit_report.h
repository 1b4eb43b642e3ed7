/* The Master does not see into an archive, so the commands that change or check one tell it, for `audit` and
 * `checks`. */
#pragma once

#include "cli/framework/command.h"

/* After any command has run. It does nothing for other commands, and never fails the command. */
void audit_report_send(const struct invocation *call, bool failed);
