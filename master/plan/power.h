/* Disks' motors and power across the cluster: spin grants for endpoints, relays for Controllers, and what
 * status says of both. Pure. A budget is shared by the disks of a unit, or of a host that is in none. */
#pragma once

#include "master/state/district.h"

/* Takes in what a heartbeat says of the host's motors, unless a later one has. */
void power_hear(const struct cluster *cluster, struct host *host, const struct host_report *report);
/* Updates the grants of the host's budget, and gives the host's part. Returns whether anybody waits. */
bool power_answer(const struct cluster *cluster, struct host *host, int64_t now_ms,
                  struct spin_orders *orders);

/* Arrays of the names of the bays whose relays are to move. */
struct relay_plan {
    json_t *on;
    json_t *off;
    json_t *vacant; /* those of `on` that have no disk on record, and so start last */
};

struct relay_plan power_plan_relays(const struct cluster *cluster, struct unit *unit,
                                    const struct unit_report *view);
void relay_plan_clear(struct relay_plan *plan);

struct power_sums {
    size_t spinning;
    size_t waiting;
    uint64_t milliwatts;
};

struct power_sums power_sums_of(const struct index *disks);
/* Adds "spinning", "max_spinning", "watts" and "waiting" to the status. */
void power_describe(const struct cluster *cluster, const struct status_scope *scope, json_t *status);
