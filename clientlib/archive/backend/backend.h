/* All that an archive needs of a cluster: its volumes, and the lease that makes one client their writer.
 * One thread at a time calls it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "clientlib/append/link.h"
#include "clientlib/append/service_lease.h"
#include "common/base/id.h"
#include "common/base/name.h"
#include "common/base/ranges.h"
#include "common/records/archive_summary.h"

enum {
    ARCHIVE_NAME_MAX = 40, /* so that the names of its volumes fit */
    BACKEND_NAME_SIZE = ARCHIVE_VOLUME_NAME_SIZE,
    BACKEND_ROW_SIZE = 64 + CS_NAME_SIZE,
};

struct backend_volume {
    char name[BACKEND_NAME_SIZE]; /* within the archive: "d12", "c3-0" */
    uint64_t size;
    char (*disks)[CS_NAME_SIZE]; /* that hold its data: at least one. For the caller to free */
    size_t disk_count;
    size_t parity_count;        /* the further disks that a write needs */
    char row[BACKEND_ROW_SIZE]; /* shared by volumes that can be written in whole rows; or empty */
    bool readable;              /* in part at least */
    bool sound;                 /* fit to be written */
    bool awake;
    struct cs_ranges damage; /* known to be unreadable. With any, it is not sound */
    uint64_t sealed;         /* no byte below this can be changed */
    uint64_t locked_until;   /* nor can it be deleted before then */
    bool restored;           /* the cluster has made it again, with only the blobs that had another copy */
};

struct backend_seal {
    char name[BACKEND_NAME_SIZE];
    uint64_t sealed;
    uint64_t locked_until;
};

struct backend_sealing {
    const struct backend_seal *seals;
    size_t count;
    /* A writer ends with one of these two. */
    const struct archive_summary *summary;
    bool unchanged;       /* the last summary holds on */
    bool added_snapshots; /* which the copies at other sites now lack */
    uint64_t added_bytes;
};

struct backend;

struct backend_ops {
    /* These four wake no disk. */
    /* How many disks may spin at once: SIZE_MAX without a budget, and 1 if it cannot tell. */
    size_t (*budget)(struct backend *backend);
    int (*offers_parity)(struct backend *backend, bool *offers, struct cs_error *error);
    int (*list)(struct backend *backend, struct backend_volume **volumes, size_t *count,
                struct cs_error *error);
    int (*look)(struct backend *backend, struct service_lease *lease, struct cs_error *error);

    /* Fails with CS_BUSY while another writer lives. Once it has succeeded, no former one can change
     * anything, and once another has, this one's changes fail with CS_STALE. `former` is the lease as it was.
     */
    int (*acquire)(struct backend *backend, struct service_lease *former, uint64_t *epoch,
                   struct cs_error *error);
    /* A NULL `note` keeps the last. */
    void (*release)(struct backend *backend, const char *note);

    /* Completes `volume`, which has the name and the size. It reads as zeros, and lies on one disk that is
     * not in `avoid`, which ends with NULL. Fails with CS_FULL if there is none. */
    int (*create)(struct backend *backend, struct backend_volume *volume, bool parity,
                  const char *const *avoid, struct cs_error *error);
    /* The same for a row set with parity. Of `count` volumes with names and one size it completes the first
     * two or more, perhaps with a smaller size, and returns their number. */
    int (*create_row_set)(struct backend *backend, struct backend_volume *volumes, size_t count,
                          struct cs_error *error);
    int (*remove)(struct backend *backend, const char *name, struct cs_error *error);

    /* Fails with CS_DAMAGED if other parts of the volume may yet be read. It sees all earlier writes, and
     * what a link has made durable. */
    int (*read)(struct backend *backend, const char *name, void *bytes, size_t size, uint64_t offset,
                struct cs_error *error);
    /* Frees `bytes`. Writes become durable in any order, and a failure may show only in a later call. */
    int (*write)(struct backend *backend, const char *name, void *bytes, size_t size, uint64_t offset,
                 struct cs_error *error);
    /* Returns once every write is durable, with its parity. */
    int (*flush)(struct backend *backend, struct cs_error *error);

    void (*close)(struct backend *backend);

    /* NULL if it cannot. Has the disks of these volumes spin up, for the first `written` with their parity,
     * and does not wait. Returns how many of the volumes the budget had room for. */
    size_t (*wake)(struct backend *backend, const char *const *names, size_t count, size_t written);

    /* For a writer whose lease `has_seals`. Neither a seal nor a lock ever falls. */
    int (*seal)(struct backend *backend, const struct backend_sealing *sealing, struct cs_error *error);
};

struct backend {
    const struct backend_ops *ops;
    struct linker *linker; /* for packs. It takes the same names, and writes under the same lease */
    char identity[48];     /* tells the caches of namesakes in different clusters apart */
    uint64_t unit;         /* sizes of volumes are multiples of this */
    uint64_t first_volume; /* the size of data volumes, which grows with the archive */
    uint64_t largest_volume;
    uint64_t first_row_volume; /* the least size that is asked for the volumes of a row set */
    bool only_adds;            /* set before acquire(), if an append-only token would do */
    bool is_append_only;       /* set by acquire() */
    bool is_offline;           /* no cluster runs, so it is only read, and has no cache but a temporary one */
};

struct coldstore_cluster;

/* The backend in a real cluster. */
struct backend *cluster_backend_open(struct coldstore_cluster *cluster, const char *archive,
                                     struct cs_error *error);
/* The backend on disks or images. `devices` ends with NULL. */
struct backend *device_backend_open(const char *const *devices, const char *key_file, const char *archive,
                                    struct cs_error *error);
