/* Disks and volumes as the Master records them in ZooKeeper and hands them to endpoints. Each disk also
 * keeps the records of the volumes that it holds. Every record carries its version. */
#pragma once

#include <jansson.h>

#include "common/base/error.h"
#include "common/base/id.h"
#include "common/base/name.h"
#include "common/base/ranges.h"
#include "common/config/secret.h"
#include "common/records/allow_list.h"
#include "common/records/volume_key.h"

enum {
    CS_RECORD_VERSION = 1,
    /* Of an encrypted volume's record, so that version 0.1 refuses it and never takes its bytes for plain. */
    CS_ENCRYPTED_RECORD_VERSION = 2,
    CS_MOVING_RECORD_VERSION = 2, /* of a volume's record with a move, which version 0.1 would misread */
    CS_EXTENTS_MAX = 1024,        /* of one volume */
    CS_STRIPE_MAX = 31,
    CS_DEVICE_PATH_SIZE = 1024,
};

enum disk_state {
    DISK_PENDING,
    DISK_CONTRIBUTING,
    DISK_EXPIRED,
};

/* Once it has been ordered, the disk's store is never opened again. */
enum erasure_state {
    ERASURE_NONE,
    ERASURE_ORDERED,
    ERASURE_DONE, /* but for the labels, which its host overwrites when it hears this */
};

struct disk_record {
    struct cs_id id; /* the UUID in its label */
    char name[CS_NAME_SIZE];
    char host[CS_NAME_SIZE];
    char path[CS_DEVICE_PATH_SIZE]; /* where it was added: only where to look first */
    char unit[CS_NAME_SIZE];        /* these two are empty unless it is in a fabric */
    char bay[CS_NAME_SIZE];
    enum disk_state state;
    uint64_t owner_epoch; /* rises whenever the disk is given to another host */
    uint64_t size;        /* of the device */
    uint64_t segments;    /* that can be allocated, numbered from 0 */
    unsigned local_parity;
    unsigned burn_in; /* seconds for which a pending disk is still to be tested, or 0 */
    uint64_t written; /* a copy of it that has not got so far lacks acknowledged writes */
    uint64_t vouched; /* see lineage_voucher() */
    enum erasure_state erasure;
    uint64_t unerased_bytes; /* that could not be overwritten */
};

/* A run of whole segments. A local volume's lie directly on a disk, and any other's in a data slot of a
 * group. */
struct extent {
    struct cs_id disk;  /* zero in a group */
    struct cs_id group; /* zero on a disk */
    unsigned slot;
    uint64_t start; /* on the disk, or in the slot */
    uint64_t segments;
    bool fresh; /* not yet known to be cleared and claimed on its disk; never served */
};

enum protection {
    PROTECT_LOCAL,
    PROTECT_DEFERRED,
    PROTECT_SYNC,
};

#define SEALED_FOR_GOOD UINT64_MAX

/* See docs/internals/moves.md. Reads always go to the volume's own extents. */
enum move_stage {
    MOVE_NONE,
    MOVE_CLEARING,  /* the other extent is fresh */
    MOVE_COPYING,   /* writes go to both, and the exporter copies the rest */
    MOVE_SWITCHED,  /* the two have changed places; writes go to both until the disks know that */
    MOVE_RELEASING, /* the other extent is no longer used */
};

/* The move of one piece of a volume: a stretch of one extent, as long as `other`. */
struct volume_move {
    enum move_stage stage;
    uint64_t since; /* the revision with which the stage began */
    unsigned column;
    uint64_t depth; /* the segments of that column that come before the piece */
    struct extent other;
};

struct volume_record {
    struct cs_id id;
    char name[CS_NAME_SIZE];
    char service[CS_NAME_SIZE]; /* may be empty */
    char host[CS_NAME_SIZE];    /* that exports it */
    uint64_t size;              /* its extents may hold up to a segment more for each column */
    uint64_t former_size;       /* while it grows into fresh extents, its size before; else 0 */
    uint64_t created;           /* seconds since 1970 */
    uint64_t revision;          /* rises with every change, so the newest copy can be told */
    unsigned target_id;         /* tgt's number for it: from 1, unique in the cluster */
    struct cs_id login;         /* zero, or a salt with which its CHAP secret has been changed */
    struct allow_list allowed;
    uint64_t accepted; /* the revision with which an operator last took what old copies of its disks hold */
    /* See docs/internals/seals.md. */
    uint64_t sealed;       /* no byte below this may be changed */
    uint64_t locked_until; /* nor may it be deleted before then, in seconds since 1970 */
    bool has_readers;      /* it is also exported read-only */
    struct cs_id appender; /* zero, or the salt of its export to the holder of an append-only lease */
    bool restored;         /* the Master has made it from the copies of a volume of the same name */
    enum protection protect;
    struct sealed_key key; /* see volume_record_is_encrypted() */
    /* The extents come in rows of this many, of equal length, over which the bytes go round in units of
     * CS_STRIPE_UNIT. 1 if the volume is not striped. */
    unsigned stripe;
    /* No longer listed or served; its space is free once its disks have let go. It keeps only the extents
     * that are still to be released, which need not form rows, and may be none. */
    bool deleting;
    struct extent *extents; /* in the volume's order; fresh ones come last */
    size_t extent_count;
    struct volume_move move;
    uint64_t moved;          /* the revision with which a piece last changed places, or 0 */
    struct cs_id moved_from; /* the disk that had its data */
};

/* NULL-terminated, in the order of their enums. */
extern const char *const disk_state_names[];
extern const char *const erasure_state_names[];
extern const char *const protection_names[];

json_t *disk_record_to_json(const struct disk_record *disk);
int disk_record_from_json(const json_t *json, struct disk_record *disk, struct cs_error *error);

json_t *volume_record_to_json(const struct volume_record *volume);
int volume_record_from_json(const json_t *json, struct volume_record *volume, struct cs_error *error);
struct volume_record volume_record_copy(const struct volume_record *volume);
void volume_record_clear(struct volume_record *volume);

struct cs_login volume_record_login(const struct volume_record *volume, const struct cs_secret *secret);

/* A volume loses its key when it is deleted. */
static inline bool volume_record_is_encrypted(const struct volume_record *volume)
{
    return sealed_key_is_set(&volume->key) && !volume->deleting;
}

static inline bool extent_is_in_group(const struct extent *extent)
{
    return !cs_id_is_zero(&extent->group);
}

/* All the space that it takes: its extents, and after them the other one of a move. */
static inline size_t volume_record_places(const struct volume_record *volume)
{
    return volume->extent_count + (volume->move.stage != MOVE_NONE);
}

static inline const struct extent *volume_record_place(const struct volume_record *volume, size_t index)
{
    return index < volume->extent_count ? &volume->extents[index] : &volume->move.other;
}

/* How many of those places have the record on their disks. After a switch the old place keeps it, until the
 * new one is known to have it. */
static inline size_t volume_record_described(const struct volume_record *volume)
{
    return volume->extent_count + (volume->move.stage == MOVE_SWITCHED);
}

static inline bool move_is_mirrored(const struct volume_move *move)
{
    return move->stage == MOVE_COPYING || move->stage == MOVE_SWITCHED;
}

/* The index of the extent that has this segment of a column, or the number of extents if none does. `offset`
 * gets the segments of the extent that come before it. */
size_t volume_record_extent_at(const struct volume_record *volume, unsigned column, uint64_t depth,
                               uint64_t *offset);
/* Where the volume itself has the piece that is being moved. */
struct extent volume_record_piece(const struct volume_record *volume);

/* Adds to `ranges` where bytes [offset, offset + length) of extent number `index` lie in the volume. */
void volume_record_locate(const struct volume_record *volume, size_t index, uint64_t offset, uint64_t length,
                          struct cs_ranges *ranges);

bool volume_record_has_fresh(const struct volume_record *volume);
/* How much of the volume is served: its size, or its former size, and never a fresh extent. */
uint64_t volume_record_served_size(const struct volume_record *volume);
/* Takes back a grow that is under way. The first extent must not be fresh. */
void volume_record_drop_fresh(struct volume_record *volume);
