/* Appends blobs to data volumes, staying with one volume for as long as it can, and takes more as they fill.
 * New chunks that come faster than one disk takes them go to a row set instead. */
#pragma once

#include "clientlib/append/appender.h"
#include "clientlib/archive/state/archive.h"

/* Starts as `{.archive = archive}`. */
struct packer {
    struct coldstore_archive *archive;
    struct appender *appender; /* or NULL */
    struct volume *volume;     /* for blobs that go to no row set; or NULL */
    struct row_set target;     /* what the appender is aimed at: that one, a row set, or nothing */
    bool is_fast;              /* the new chunks have outrun one disk */
    bool lacks_row_set;        /* and none can be had */
    uint64_t written;          /* since the last commit */
    struct cs_table full;      /* the copy sets that no disk has room beside */
};

/* Writes one more copy of the chunk's blob, on a disk that has none, and adds it to the chunk's addresses.
 * Fails with CS_FULL if no such disk has room. */
int packer_add(struct packer *packer, struct chunk *chunk, const uint8_t *blob, struct cs_error *error);
/* The same for the first copy of a chunk that is being put. */
int packer_add_new(struct packer *packer, struct chunk *chunk, const uint8_t *blob, struct cs_error *error);
/* Says that so many bytes came in so long, and that `repeats` times as many will follow. If they would outrun
 * one disk, they go to a row set from the start. */
void packer_expect(struct packer *packer, uint64_t bytes, int64_t took_ms, uint64_t repeats);
/* Chooses the volume for new chunks ahead of its use. */
int packer_prepare(struct packer *packer, struct cs_error *error);
/* Makes the next data volume: of the size that `wanted` has, or on a full cluster as large as it can, down to
 * `least`. */
struct volume *packer_create_volume(struct coldstore_archive *archive, struct volume wanted, size_t least,
                                    const struct copy_set *copies, struct cs_error *error);
/* How many more bytes a data volume can take. */
uint64_t packer_room_in(const struct coldstore_archive *archive, struct volume *volume);
/* As the backend's read, but it sees all that was added. */
int packer_read(struct packer *packer, const struct volume *volume, uint8_t *bytes, struct cs_range range,
                struct cs_error *error);
/* Has all that was added sent, and records how far the volumes are filled. */
void packer_finish(struct packer *packer);
/* Returns once all that is durable, with its parity. */
int packer_flush(struct packer *packer, struct cs_error *error);
/* No write of its own is under way when it returns. */
void packer_clear(struct packer *packer);
