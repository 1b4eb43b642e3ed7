/* The patterns of --exclude and --exclude-from. */
#pragma once

#include "cli/framework/command.h"

/* Zeroed, it is empty. */
struct exclusions {
    char **patterns; /* in the order of the command line, and then NULL */
    size_t count;
};

int exclusions_read(struct exclusions *exclusions, const struct invocation *call, struct cs_error *error);
void exclusions_clear(struct exclusions *exclusions);
