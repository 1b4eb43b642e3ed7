/* An archive's volumes, as the backend lists them and the catalogue knows them. */
#pragma once

#include "clientlib/archive/backend/backend.h"
#include "clientlib/archive/format/record.h"
#include "common/base/table.h"

struct read_ahead;

/* "d12" holds packs, and "c3-0" is copy 0 of the catalogue's generation 3. */
struct volume {
    struct backend_volume at;
    uint32_t generation; /* 0 for a data volume */
    uint32_t number;
    bool is_appendix; /* then it is copy `number` of part `generation` of the appendix with this tag */
    uint32_t tag;
    uint64_t needed_until; /* by a locked snapshot, as far as this writer has looked */
    struct volume_usage usage;
    bool recorded; /* a data volume that the catalogue knows of */
    bool changed;  /* its usage has yet to be recorded */
    bool draining; /* it is to be emptied, so nothing is added */
    bool leaving;  /* its copies no longer count */
    bool crowded;  /* it is emptied on a full cluster, where a copy beyond the least may be given up */
    bool planned;  /* it is read in preference to others */
    int spool;     /* a local file with some of its bytes at their own offsets, or -1 */
    struct read_ahead *ahead; /* that may have some of its bytes, or NULL */
};

struct volume_set {
    struct volume **all; /* by generation and number */
    size_t count;
    struct cs_table data;       /* by number */
    struct volume **appendices; /* which are not among `all` */
    size_t appendix_count;
};

int volumes_list(struct volume_set *volumes, struct backend *backend, struct cs_error *error);
void volume_set_clear(struct volume_set *volumes);
/* What is known now of the data volumes, for another thread to read. */
struct volume_set volumes_copy(const struct volume_set *volumes);
/* Adds the damage that the backend has learnt of since the listing, if it can be asked. */
void volumes_refresh_damage(struct volume_set *volumes, struct backend *backend);
/* Whether less of some data volume can be read than in `before`. */
bool volumes_have_worsened(const struct volume_set *volumes, const struct volume_set *before);

/* Whether its only copy is on a volume that the cluster has made again, which lacks such blobs. */
bool volumes_repair_dropped(const struct volume_set *volumes, const struct chunk *chunk);

bool volume_is_locked(const struct volume *volume);
/* Whether some of these bytes are known to be unreadable. */
bool volume_is_damaged_at(const struct volume *volume, uint64_t offset, uint64_t size);

/* NULL if it has been deleted. */
struct volume *volumes_data(const struct volume_set *volumes, uint32_t number);
struct volume *volumes_catalogue(const struct volume_set *volumes, uint32_t generation, uint32_t number);
uint32_t volumes_newest_generation(const struct volume_set *volumes);

/* Volumes that a new copy must share no disk with. */
struct copy_set {
    const struct volume *volumes[ADDRESSES_MAX];
    size_t count;
};

bool copy_set_admits(const struct copy_set *copies, const struct volume *volume);
/* The copies of a chunk that count: readable, undamaged, staying, and each on a disk of its own. */
struct copy_set volumes_copies_of(const struct volume_set *volumes, const struct chunk *chunk);
/* One that is readable and undamaged. With `awake`, only a copy whose disk spins will do. */
bool volumes_have_copy(const struct volume_set *volumes, const struct chunk *chunk, bool awake);

/* This one is in use, so its disk spins, for all the volumes that are there. */
void volumes_note_awake(const struct volume_set *volumes, const struct volume *volume);

/* `wanted` has the generation, the number and the size. */
struct volume *volumes_create(struct volume_set *volumes, struct backend *backend, struct volume wanted,
                              bool parity, const struct copy_set *copies, struct cs_error *error);

/* Data volumes that lie side by side. They are sealed from the start, so that only whole rows are added. */
struct row_set {
    struct volume *volumes[APPEND_COLUMNS_MAX];
    size_t count;
};

/* The row set that a volume is in, by number; or else just that volume. */
struct row_set volumes_row_set_of(const struct volume_set *volumes, struct volume *volume);
/* `wanted` has the first number and the size of each. */
int volumes_create_row_set(struct volume_set *volumes, struct backend *backend, struct volume wanted,
                           struct row_set *set, struct cs_error *error);

/* Frees `volume` if it succeeds. */
int volumes_remove(struct volume_set *volumes, struct backend *backend, struct volume *volume,
                   struct cs_error *error);
