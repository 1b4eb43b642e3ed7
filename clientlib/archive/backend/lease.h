/* Holds a service's lease at the Master, and renews it from a thread. */
#pragma once

#include "clientlib/archive/backend/backend.h"
#include "clientlib/background.h"
#include "clientlib/cluster.h"

struct held_lease {
    struct coldstore_cluster *cluster;
    const char *service;
    struct cs_id holder; /* zero while it is not held */
    uint64_t epoch;
    bool only_adds; /* see struct backend */
    bool is_append_only;
    struct periodic renewal;
};

int lease_look(const struct held_lease *held, struct service_lease *lease, struct cs_error *error);
/* Waits for as long as the lease of a writer that has died can run. */
int lease_acquire(struct held_lease *held, struct service_lease *former, struct cs_error *error);
/* Without `release` the lease is left to run out. */
void lease_end(struct held_lease *held, const char *note, bool release);
