/* An assignment as a change of an earlier one: PATCH /v1/assignment. It has only the disks, volumes, groups
 * and peers that are new or differ, with those volumes' keys, and names those that are gone. Pure. */
#pragma once

#include "common/records/assignment.h"

/* What the Master remembers of an assignment that a host has taken. Zeroed, it stands for none. */
struct assignment_digest {
    struct order_stamp stamp;
    struct record_version *versions; /* by id */
    size_t count;
};

struct assignment_digest assignment_digest_of(const struct assignment *whole);
void assignment_digest_clear(struct assignment_digest *digest);

/* Leaves out of a whole assignment, whose digest is `now`, what the host has since `before`. */
void assignment_reduce(struct assignment *whole, const struct assignment_digest *before,
                       const struct assignment_digest *now);

/* Makes a change whole again. Fails with CS_NOT_FOUND if it is not a change of `before`. */
int assignment_complete(struct assignment *change, const struct assignment *before, struct cs_error *error);
