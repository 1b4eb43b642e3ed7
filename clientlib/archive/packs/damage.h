/* What is known against a chunk, so that no new snapshot rests on it.
 *
 * The backend lists the volumes and ranges that it cannot read, and the catalogue marks chunks as lost. A
 * command may find more. It need not hold the lease, so it leaves that in the cache, for the next put to
 * record. */
#pragma once

#include "clientlib/archive/state/archive.h"

/* The chunks that a command has failed to read from volumes in service. */
struct damage {
    struct coldstore_archive *archive;
    uint64_t *chunks;
    size_t count;
};

/* The fewest copies that count of the chunk or one of its bases: 0 if it is believed lost. */
size_t damage_copies_left(struct cache *cache, const struct volume_set *volumes, const struct chunk *chunk);
/* Whether every chunk of a file has so many left. */
bool damage_leaves_copies(struct cache *cache, const struct volume_set *volumes, struct cs_reader runs,
                          size_t copies);

/* This command has failed to read it from any address. */
void damage_note(struct damage *damage, const struct chunk *chunk);
/* Leaves the notes in the cache, outside a transaction. */
void damage_save(struct damage *damage);
/* Takes over those of earlier commands. */
void damage_load(struct damage *damage);
/* Marks the noted chunks as lost, and returns whether there were any. */
bool damage_record(struct damage *damage);
/* Drops the notes of this command. */
void damage_drop_notes(struct damage *damage);
/* And those of earlier ones too. */
void damage_forget(struct damage *damage);
