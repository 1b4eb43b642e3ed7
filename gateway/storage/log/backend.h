/* All that the object store needs of a cluster: its volumes, the state of the disks, and the lease. Any
 * thread may call it. */
#pragma once

#include <stdatomic.h>

#include "clientlib/append/link.h"
#include "clientlib/append/service_lease.h"
#include "gateway/index/secret.h"

enum {
    PACK_NAME_SIZE = 16,
    WRITE_SET_MAX = 16,
};

/* The disks that a write to a volume needs: its data disk, and then those of its parity. A disk is named by a
 * number of the backend's. */
struct write_set {
    uint64_t disks[WRITE_SET_MAX];
    size_t count;
};

struct pack_volume {
    char name[PACK_NAME_SIZE]; /* within the service */
    struct cs_id id;
    uint64_t size;
    struct write_set disks;
    uint64_t row; /* shared by volumes that can be written in whole rows; or 0 */
    bool sound;   /* fit to be written */
};

struct volume_survey {
    struct pack_volume *volumes;
    size_t count;
    struct write_set *write_sets; /* of all volumes with parity, whoever has them */
    size_t write_set_count;
};

struct power_survey {
    uint64_t *asleep;
    size_t asleep_count;
    size_t budget; /* SIZE_MAX if there is none */
    uint64_t capacity_bytes;
    uint64_t free_bytes;
    bool room_is_away; /* `free_bytes` lacks disks that may be back soon, as after a start */
};

struct store_backend;

struct store_backend_ops {
    /* These two wake no disk. The caller frees the lists. */
    int (*list)(struct store_backend *backend, struct volume_survey *survey, struct cs_error *error);
    int (*look_at_power)(struct store_backend *backend, struct power_survey *survey, struct cs_error *error);

    /* The store's key that goes with this volume, which is not read for it. It is not set in a cluster that
     * is not encrypted. In any other, it fails with CS_NOT_FOUND if there is no such volume. */
    int (*find_key)(struct store_backend *backend, const char *name, struct secret *key,
                    struct cs_error *error);

    /* A segment at most. Returns a message, as a link does. It rides through a failover. */
    uint8_t *(*read)(struct store_backend *backend, const char *name, struct cs_range range,
                     struct cs_error *error);

    /* Completes `volume`, which has the name and the size. It reads as zeros, and lies on one of these data
     * disks, or with none on any. Fails with CS_FULL if there is no room. */
    int (*create)(struct store_backend *backend, struct pack_volume *volume, const uint64_t *disks,
                  size_t count, struct cs_error *error);
    /* Completes the first two or more, perhaps with a smaller size, and returns their number. */
    int (*create_row_set)(struct store_backend *backend, struct pack_volume *volumes, size_t count,
                          struct cs_error *error);
    int (*remove)(struct store_backend *backend, const struct pack_volume *volume, struct cs_error *error);

    /* As in service_lease.h. */
    int (*look_at_lease)(struct store_backend *backend, struct service_lease *lease, struct cs_error *error);
    int (*ask_for_lease)(struct store_backend *backend, const struct lease_request *request,
                         struct service_lease *lease, struct cs_error *error);
    void (*release_lease)(struct store_backend *backend, const struct cs_id *holder, const char *note);
    /* From now on reads and changes are this holder's. None is under way. */
    void (*act_for)(struct store_backend *backend, const struct cs_id *holder);

    void (*close)(struct store_backend *backend);
};

struct store_backend {
    const struct store_backend_ops *ops;
    struct linker *linker; /* for writing. It takes the same names */
    unsigned second_ms;    /* the unit of the store's pauses and of its lease: 1000, unless time is scaled */
    atomic_bool giving_up; /* reads are not tried again */
};

struct coldstore_cluster;

struct store_backend *cluster_store_backend(struct coldstore_cluster *cluster);
