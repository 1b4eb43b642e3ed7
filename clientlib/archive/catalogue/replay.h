/* Reads the catalogue from its volumes. */
#pragma once

#include "clientlib/archive/catalogue/freshness.h"
#include "clientlib/archive/state/archive.h"

/* A catalogue volume has a head at either end. */
uint64_t catalogue_head_offset(const struct volume *volume, unsigned end);

/* Finds the newest authentic head, and unlocks the archive with it. It looks no further once it has found the
 * serial `enough`. Fails with CS_NOT_FOUND if no generation was ever finished. It always fills `heads`. */
int catalogue_find_head(struct coldstore_archive *archive, uint64_t enough, struct heads *heads,
                        struct cs_error *error);

/* Compares `head` with those of one sound copy, which without `wake` has to be on a disk that spins. */
enum comparison {
    HEAD_UNSEEN,
    HEAD_SAME,
    HEAD_DIFFERENT,
};

enum comparison catalogue_compare_head(struct coldstore_archive *archive, const struct head *head, bool wake);

/* Applies the frames from `position` to the head's end to the cache, each from any copy that has it whole.
 * Sets `broken` if some copy lacks one. */
int catalogue_replay(struct coldstore_archive *archive, const struct head *head, struct log_position position,
                     bool *broken, struct cs_error *error);

/* Whether this copy has every frame. */
bool catalogue_copy_is_whole(struct coldstore_archive *archive, struct volume *volume);

/* The highest of the seals of its copies. */
uint64_t catalogue_seal(const struct coldstore_archive *archive, uint32_t generation);
/* For heads that are out of date: moves the newest on along the sealed log, to the head that the note names.
 * If it does not get there it changes nothing, unless `to_the_seal`. */
void catalogue_roll_forward(struct coldstore_archive *archive, struct heads *heads, const struct note *note,
                            bool to_the_seal);
