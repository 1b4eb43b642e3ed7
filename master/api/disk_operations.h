/* Requests about a disk. Each returns the reply, and is safe to repeat, here or at a successor. */
#pragma once

#include "master/control/disk_addition.h"

enum retire_action {
    RETIRE,
    RETIRE_PREVIEW,
    RETIRE_CANCEL,
};

/* Returns the disk, with "moves". */
json_t *disk_retire(struct term *term, const char *name, enum retire_action action, struct cs_error *error);

json_t *disk_set_power(struct term *term, const char *name, enum spin_state state, bool wait,
                       struct cs_error *error);
/* Makes the disk expired for good, after which maintenance has its members replaced. */
json_t *disk_fail(struct term *term, const char *name, bool force, struct cs_error *error);
/* Adds a disk, and then has it take the members of the one named: by copying them if that is online, and else
 * by a rebuild. Returns the new disk, with "replaced" and "by". */
json_t *disk_replace(struct term *term, const char *name, struct addition *addition, bool force,
                     struct cs_error *error);

/* Orders an expired disk that holds nothing to be overwritten, and does not wait for that. */
json_t *disk_erase(struct term *term, const char *name, bool dry_run, struct cs_error *error);
