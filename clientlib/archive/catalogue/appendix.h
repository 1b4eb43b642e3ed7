/* The log to which append-only tokens write, since they may not touch the catalogue or its heads.
 *
 * It goes on from one state of the catalogue, whose digest gives it its tag, and is as long as its seals say.
 * It has parts, each on volumes of its own. The next writer with full rights folds it into the catalogue. See
 * docs/internals/seals.md. */
#pragma once

#include "clientlib/archive/state/archive.h"

/* The copies of one part. */
struct appendix_part {
    struct volume *copies[COPIES_MAX]; /* each may be NULL */
    size_t count;
    uint64_t sealed;
    uint64_t size;
};

uint32_t appendix_tag(const struct digest *base);
struct appendix_part appendix_part(const struct coldstore_archive *archive, const struct digest *base,
                                   uint32_t number);
/* The number of the last part that has volumes, or 0. */
uint32_t appendix_last_part(const struct coldstore_archive *archive, const struct digest *base);

/* Takes from the cache how far it has followed the appendix of `head`, which is the cache's. Returns false if
 * the cache has that of another. */
bool appendix_load(struct coldstore_archive *archive, const struct head *head);
/* Below 0 if the seals show more than that, and above 0 if less. It wakes no disk. */
int appendix_compare(const struct coldstore_archive *archive);
/* Whether the volumes have the last frame that the cache has. One that cannot be read passes. */
bool appendix_agrees(struct coldstore_archive *archive);

/* Within a transaction of the cache: applies the rest of it. If it fails, with CS_DAMAGED or CS_UNSUPPORTED,
 * the cache has all that came before the trouble. */
int appendix_follow(struct coldstore_archive *archive, struct cs_error *error);

/* For the holder of an append-only lease, whose packs are durable: makes `frames` of the pending records. It
 * leaves the cache's transaction to the caller. `cuts` has where each frame's records end. */
int appendix_write(struct coldstore_archive *archive, const size_t *cuts, size_t count,
                   struct cs_error *error);
