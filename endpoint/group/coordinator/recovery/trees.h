/* Members' answers to OP_TREE, side by side. */
#pragma once

#include "endpoint/group/coordinator/members/calls.h"

struct trees {
    struct calls calls;
    const struct reply *of[GROUP_MEMBERS_MAX];
};

/* Sends members an OP_TREE. */
int trees_fetch(struct trees *trees, struct group_state *group, members_t members,
                const struct request *request, struct cs_error *error);
/* The weighted sum of one node over `sources`. */
uint64_t trees_sum(const struct trees *trees, members_t sources, const uint8_t *weights, size_t node);
/* Those of `members` that have lost pages under a node. */
members_t trees_lost(const struct trees *trees, members_t members, size_t node);
/* Whether none of the members has anything, written or lost, under any node. */
bool trees_are_empty(const struct trees *trees);
void trees_clear(struct trees *trees);
