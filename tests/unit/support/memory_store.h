/* A cluster in memory for the object store: disks that sleep, volumes, a lease, faults, and gateways that are
 * killed or frozen. The data disks come first, and all share the two parity disks that follow them. */
#pragma once

#include "common/base/random.h"
#include "gateway/storage/log/backend.h"

enum {
    STORE_DISKS_MAX = 16,
    STORE_PARITY_DISKS = 2,
};

struct memory_pack {
    struct pack_volume volume;
    uint8_t *bytes;
    bool unreadable;
};

/* One in so many calls meets each. 0 for none. */
struct store_faults {
    uint64_t failed_write; /* any of its pages may land, now or until the writer is fenced */
    uint64_t failed_read;
    uint64_t failed_request; /* to the Master, which may have carried it out */
    uint64_t lost_rows;      /* before their commit */
    uint64_t lost_write;     /* though it is acknowledged, which no store can survive */
};

struct memory_store {
    /* The caller sets these, */
    unsigned data_disks;
    uint64_t disk_bytes;
    uint64_t segment_bytes;
    unsigned second_ms;
    bool makes_rows;
    bool encrypts; /* its volumes have keys, though it stores their bytes as they come */
    size_t budget; /* a disk that wakes beyond it stops the one that was used longest ago. 0 for none */
    struct rng rng;

    pthread_mutex_t lock; /* guards the rest, and the clients */
    pthread_cond_t resumed;
    struct store_faults faults;
    bool holds_io; /* reads and writes wait */
    bool asleep[STORE_DISKS_MAX];
    unsigned spin_ups[STORE_DISKS_MAX];
    uint64_t used_at[STORE_DISKS_MAX];
    uint64_t reads, writes, rows, deleted_packs, held_calls;

    struct memory_pack *packs;
    size_t pack_count;
    struct late_write *late_writes;
    size_t late_count;
    struct service_lease lease;
    struct cs_id holder; /* or zero */
    const struct store_client *holding;
    int64_t lease_until_ms;
    uint64_t note_serial;
};

struct store_client {
    struct store_backend backend; /* closing it does nothing */
    struct linker linker;
    struct memory_store *cluster;
    struct cs_id holder;
    bool dead;              /* all its calls fail, and its lease is over */
    bool frozen;            /* they wait */
    uint64_t steps_to_stop; /* after so many more changes it dies, or freezes. 0 for never */
    bool stops_frozen;
};

void memory_store_init(struct memory_store *cluster);
void memory_store_clear(struct memory_store *cluster);
void store_client_init(struct store_client *client, struct memory_store *cluster);

/* These take the lock. */

/* Sets a flag that calls may be waiting for. */
void memory_store_set(struct memory_store *cluster, bool *flag, bool value);
uint64_t memory_store_figure(struct memory_store *cluster, const uint64_t *figure);
/* Of all disks. It also resets the counts of spin-ups. */
void memory_store_set_asleep(struct memory_store *cluster, bool asleep);
unsigned memory_store_spin_ups(struct memory_store *cluster);
uint64_t memory_store_taken_bytes(struct memory_store *cluster);
/* Changes a byte of the first place that has these, and returns its pack; or NULL. */
struct memory_pack *memory_store_corrupt(struct memory_store *cluster, const void *bytes, size_t size);

/* These are called with the lock, or while no gateway runs. */

struct memory_pack *memory_store_find(struct memory_store *cluster, const char *name);
struct memory_pack *memory_store_add(struct memory_store *cluster, const char *name, uint64_t size,
                                     unsigned disk);
