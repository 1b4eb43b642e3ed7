/* A set of parts. It is a plain value, and a zeroed one is empty. */
#pragma once

#include <assert.h>

#include "common/fabric/fabric.h"

struct fabric_set {
    uint64_t words[FABRIC_PARTS_MAX / 64];
};

static inline bool fabric_set_has(const struct fabric_set *set, int part)
{
    assert(part >= 0);
    return set->words[part / 64] >> part % 64 & 1;
}

static inline void fabric_set_put(struct fabric_set *set, int part, bool member)
{
    assert(part >= 0);

    uint64_t bit = UINT64_C(1) << part % 64;

    set->words[part / 64] = member ? set->words[part / 64] | bit : set->words[part / 64] & ~bit;
}

static inline void fabric_set_add(struct fabric_set *set, int part)
{
    fabric_set_put(set, part, true);
}

void fabric_set_merge(struct fabric_set *set, const struct fabric_set *more);
unsigned fabric_set_count(const struct fabric_set *set);

struct fabric_names {
    char text[256];
};

/* For messages: "d5, d6 and d7", or "d1, d2 and 40 more" if they do not all fit. */
struct fabric_names fabric_set_names(const struct fabric *fabric, const struct fabric_set *set);
