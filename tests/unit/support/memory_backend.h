/* A cluster in memory for one archive: disks that fail, volumes, a lease, and writers that are killed. */
#pragma once

#include "clientlib/archive/backend/backend.h"
#include "common/base/random.h"

enum {
    MEMORY_DISKS_MAX = 512
};

struct memory_volume {
    char name[BACKEND_NAME_SIZE];
    unsigned disk;
    uint64_t row; /* shared by a row set, or 0 */
    uint64_t size;
    uint8_t *bytes;
    uint64_t unreadable;  /* 1 more than the offset of a byte that fails every read of it, or 0 */
    struct cs_ranges rot; /* fails every read until it is written, and is listed as damage */
    uint64_t sealed;
    uint64_t locked_until;
    bool restored;
};

struct memory_cluster {
    /* The caller sets these. */
    unsigned disk_count;
    uint64_t disk_bytes;    /* or 0 for a disk to each volume, whatever its size */
    uint64_t volume_bytes;  /* of every data volume */
    uint64_t segment_bytes; /* or 0 for the real size */
    unsigned row_width;     /* of row sets, whose volumes have `row_segments` each; or 0 for none */
    unsigned row_segments;
    bool widens_early;      /* after one segment */
    uint64_t lost_row_odds; /* one commit in so many finds its rows gone. 0 for none */
    bool dead[MEMORY_DISKS_MAX];
    bool asleep[MEMORY_DISKS_MAX];
    bool one_spins; /* a disk that wakes puts the others to sleep */
    /* After so many more changes the writer is killed: of its writes since the last flush, some are kept,
     * some torn and some dropped, and it does not release its lease. 0 for never. */
    uint64_t steps_to_kill;
    uint64_t read_error_odds; /* one read in so many fails, and may succeed the next time. 0 for none */
    uint64_t clock;           /* no lease gets a lower epoch */
    bool append_only;         /* the token of whoever takes the lease next is */
    struct rng rng;

    unsigned spin_ups[MEMORY_DISKS_MAX];
    unsigned wide_rows; /* that have been committed */
    unsigned lost_rows;
    unsigned link_reads;
    struct memory_volume *volumes;
    size_t volume_count;
    struct service_lease lease;
};

/* A client of it. Its lease is granted at once, and fences the last. */
struct backend *memory_backend_open(struct memory_cluster *cluster);

/* NULL if there is none. */
struct memory_volume *memory_volume_named(const struct memory_cluster *cluster, const char *name);
/* As when a Master starts. */
void memory_cluster_new_term(struct memory_cluster *cluster);
/* Makes `copy` a deep copy. */
void memory_cluster_copy(const struct memory_cluster *cluster, struct memory_cluster *copy);
void memory_cluster_clear(struct memory_cluster *cluster);
