/* Which snapshots a prune keeps, by borg's rules. Pure, but for the local time zone.
 *
 * The rules apply in order. Each goes through its periods from the newest, and keeps the last snapshot of
 * each, until it has kept its number. A period whose last snapshot an earlier rule keeps does not count. A
 * rule that runs out of periods keeps the oldest snapshot too, unless its number is RETENTION_ALL. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define RETENTION_ALL UINT32_MAX

enum retention_rule {
    KEEP_LAST,
    KEEP_HOURLY,
    KEEP_DAILY,
    KEEP_WEEKLY,
    KEEP_MONTHLY,
    KEEP_YEARLY,
    RETENTION_RULES,
};

struct retained {
    uint64_t created; /* the caller sets this, and zeroes the rest */
    const char *rule; /* that keeps it: "daily"; or NULL */
    uint32_t number;  /* among those that the rule keeps, from 1 */
    bool as_oldest;
};

/* `snapshots` are oldest first. */
void retention_decide(const uint32_t counts[RETENTION_RULES], struct retained *snapshots, size_t count);
