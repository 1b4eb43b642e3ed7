/* Whether a cluster can take another code, and what that would mean. Pure. */
#pragma once

#include "master/plan/allocation/new_group.h"
#include "master/state/group_status.h"

#define CODE_DOCUMENT "code"

/* The policy as `code set` leaves it. */
struct policy policy_with_code(const struct policy *policy, struct code code);

struct recoding {
    size_t groups;           /* that are outdated */
    uint64_t segments;       /* of volumes in them */
    struct tolerance lowest; /* that any of them is placed for */
    unsigned most_parity;
};

struct recoding recoding_of(const struct index *groups, const struct policy *policy);

struct code_change {
    struct recoding work;
    struct tolerance tolerance; /* of the first new group; all 0 if none has to be formed */
};

/* Fails with CS_BUSY, unless it is `forced`, if a group would come to have fewer parities. */
int code_change_plan(const struct cluster *cluster, struct code code, bool forced, struct code_change *change,
                     struct cs_error *error);
