/* The checks of a description that need the whole graph. For description.c only. */
#pragma once

#include "common/fabric/fabric.h"

/* Also fills in each part's `below` and `island`. */
int fabric_check(struct fabric *fabric, struct cs_error *error);
