/* What the files of a volume share. */
#pragma once

#include "common/records/geometry.h"
#include "endpoint/volume/cipher.h"
#include "endpoint/volume/volume.h"

enum {
    STALL_MS = 50 /* after which a transfer may be waiting for a motor */
};

/* One read or write, from when it comes until it is answered. */
struct transfer {
    uint64_t number;
    struct cs_range range;
    bool is_write;
    const atomic_bool *cancelled; /* or NULL; once it is set, the transfer does not wait for its turn */
    int64_t held_since_ms;        /* 0 until it has failed once */
    int64_t suspect_ms;           /* when to see whether it has stalled */
    struct volume *volume;
    struct transfer *earlier;
};

/* Transfers that follow each other, give or take those that are in flight together. */
struct stream {
    uint64_t start;
    uint64_t end;
    int64_t began_ms;
    int64_t looked_ms;
    uint64_t bytes;
};

struct volume_map {
    atomic_uint references;
    uint64_t size; /* the regions may hold more */
    struct volume_record record;
    struct region **extents;
    struct region **regions; /* one for each row of extents, which it owns */
    size_t count;
    bool has_key;
    struct volume_key key;
    atomic_uint *siblings; /* the volume's count of its maps */

    /* Of a move, or else NULL. */
    struct region *own; /* the extent that has the piece, from `piece_start` on */
    uint64_t piece_start;
    struct region *other;
    struct region *mirror; /* stands for `own` in its row, and owns both; NULL unless writes go to both */
};

struct volume_name {
    char text[CS_NAME_SIZE];
};

struct volume {
    atomic_uint references;
    atomic_uint map_count;       /* the current one, and earlier ones that I/O still uses */
    const atomic_bool *orphaned; /* these two are NULL unless it is patient */
    const struct spin_times *times;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct volume_name name;
    struct volume_map *current;
    struct sealed_key unlocked; /* whose `key` this is, for the next map; or not set */
    struct volume_key key;
    struct transfer *latest;
    uint64_t next_number;
    uint64_t first_wanted;
    struct stream stream;
    _Atomic int64_t row_ms; /* when a row last began in it */
    struct wake_policy policy;
    pthread_t watcher; /* runs while there are transfers */
    bool has_watcher;  /* that is yet to be joined */
    bool is_watched;
};

/* volume_map.c */

struct map_use {
    struct volume_map *map;
};

/* The part of a range that lies in one region. */
struct piece {
    struct region *region;
    uint64_t offset; /* in the region */
    uint64_t size;
    size_t row;
};

/* It changes when the volume is renamed. */
struct volume_name name_of(const struct volume *volume);
void drop_map(struct volume_map *map);
struct map_use use_map(struct volume *volume);
void map_use_clear(struct map_use *use);
struct piece piece_at(const struct volume_map *map, uint64_t offset, uint64_t size);
int check_range(const struct volume *volume, const struct volume_map *map, uint64_t size, uint64_t offset,
                struct cs_error *error);
/* Puts the volume and the bytes before an error's message, and returns -1. */
int name_range(const struct volume *volume, const char *verb, uint64_t size, uint64_t offset,
               struct cs_error *error);

/* These move the bytes as they are stored. The range has been checked. */
int stored_read(const struct volume *volume, const struct volume_map *map, void *buffer, uint64_t size,
                uint64_t offset, struct cs_error *error);
int stored_write(const struct volume *volume, const struct volume_map *map, const void *data, uint64_t size,
                 uint64_t offset, struct cs_error *error);

/* encrypted_io.c */

/* As cipher_apply(). It fails if the volume has not been given its key. */
int map_apply_cipher(const struct volume_map *map, enum cipher_direction direction, uint8_t *to,
                     const uint8_t *from, struct cs_range range, struct cs_error *error);
int encrypted_read(const struct volume *volume, const struct volume_map *map, void *buffer, uint64_t size,
                   uint64_t offset, struct cs_error *error);
int encrypted_write(const struct volume *volume, const struct volume_map *map, const void *data,
                    uint64_t size, uint64_t offset, struct cs_error *error);

/* waking.c */

void wake_ahead(struct volume *volume, const struct transfer *transfer);
void watch_transfer(struct volume *volume, const struct transfer *transfer);

/* volume.c */

/* A write waits here for earlier ones with which it shares a sector. */
void transfer_begin(struct transfer *transfer, struct volume *volume);
void transfer_clear(struct transfer *transfer);
int try_write(struct volume *volume, const void *data, uint64_t size, uint64_t offset,
              struct cs_error *error);
