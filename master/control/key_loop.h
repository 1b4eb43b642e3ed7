/* Follows the Master's key file, and seals the volumes' keys anew after a change of the cluster's key. */
#pragma once

#include "master/control/term.h"

/* Before the term is in use. */
void keys_begin(struct term *term);
int key_loop_start(struct term *term, struct cs_error *error);

/* With no lock. Reads the file now. */
void keys_refresh(struct term *term);
/* With both locks. Stores that this is the cluster's key, and that the operator has a copy. */
int keys_choose(struct term *term, const struct key_id *id, struct cs_error *error);
