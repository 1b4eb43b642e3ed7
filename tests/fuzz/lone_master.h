/* A real Master with no network, no threads of its own, and a clock that skips every wait. Its ZooKeeper is
 * in memory. Its hosts h1 to h3 have the disks d1 to d3, of which d2 is in bay b1 of unit u1.
 * They report that they have done what they are told. */
#pragma once

#include "master/console/monitor.h"
#include "master/control/leadership.h"
#include "tests/fuzz/memory_zookeeper.h"

/* Of the cluster, and of its volume "v" of service "s". */
#define LONE_ID "00000001-0000-4000-8000-000000000000"

/* Only one runs at a time. */
struct lone_master {
    struct leadership lead;
    struct monitor monitor;
    struct term *term;
    const json_t *host_reply; /* to any order; with NULL no host answers */
};

/* With the records of that cluster. */
struct zk lone_master_records(void);

/* Fails if it refuses the records. */
int lone_master_start(struct lone_master *master, struct zk *zk, struct cs_error *error);
/* What the Master's threads do with its documents. It also merges in `settings`, unless that is NULL. */
void lone_master_keep_documents(struct lone_master *master, const struct settings *settings);
/* The next heartbeat of h1. */
json_t *lone_master_heartbeat(struct lone_master *master);
void lone_master_clear(struct lone_master *master);
