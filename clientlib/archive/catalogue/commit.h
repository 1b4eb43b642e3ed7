/* Writes the catalogue to its volumes.
 *
 * A commit makes the packs durable, then the new frames on every member, then the head at the front of each,
 * then the head at the back, and last commits the cache. So whichever head a reader finds, all that it covers
 * is on every member. A new generation is written the same way, and the old one is deleted only after it. */
#pragma once

#include "clientlib/archive/packs/packer.h"

struct catalogue_writer {
    struct coldstore_archive *archive;
    struct packer *packer;            /* whose blobs each commit covers */
    struct cs_id term;                /* of the Master that granted the lease */
    char note[NOTE_SIZE];             /* for the lease, or empty */
    bool log_is_broken;               /* a copy of it seems to lack a frame */
    struct cs_error appendix_trouble; /* that has kept the cache from following all of it */
    bool in_doubt;                    /* the volumes may have another head than the archive's `head` */
};

/* Makes all that has been recorded durable. */
int catalogue_commit(struct catalogue_writer *writer, struct cs_error *error);
/* The same once so much has gathered that it should neither be kept in memory nor be lost to a kill. */
int catalogue_commit_if_due(struct catalogue_writer *writer, struct cs_error *error);
bool catalogue_commit_is_due(const struct catalogue_writer *writer);

/* Commits by writing the whole catalogue to a new generation, with as many copies as the disks allow. Fails
 * with CS_FULL, having changed nothing, if those are fewer than `least`. */
int catalogue_rewrite(struct catalogue_writer *writer, unsigned least, struct cs_error *error);

/* For a new writer, before it writes anything else: makes sure that no head but its own can ever count, and
 * replaces copies that are out of service or lack frames. `agreed` is as from catalogue_find_head(). */
int catalogue_take_over(struct catalogue_writer *writer, bool agreed, struct cs_error *error);

/* After that: makes what append-only tokens have added a part of the catalogue, and deletes the appendices.
 * With `rewrite` it starts a new generation, so that no cache keeps what could not be read. */
int catalogue_fold(struct catalogue_writer *writer, bool rewrite, struct cs_error *error);

/* The members that are in service, each on a disk of its own. */
struct copy_set catalogue_copies(const struct coldstore_archive *archive);
bool catalogue_is_locked(const struct coldstore_archive *archive);
/* What a rewrite would write at most. */
uint64_t catalogue_live_bytes(struct coldstore_archive *archive);
