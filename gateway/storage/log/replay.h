/* Brings an index up to the end of the log, by reading the tails of the log packs that it knows to be open
 * and of those that it does not know. It only reads the disks. */
#pragma once

#include "gateway/storage/log/format.h"

struct log_reader {
    struct store_backend *backend;
    const struct volume_survey *survey;
    bool salvages; /* it keeps a last commit that it cannot be sure of */
    /* After a replay that has succeeded: the header of each commit that was cut short. */
    struct commit_header *torn;
    size_t torn_count;
};

/* Returns NULL if there is no such volume. */
const struct pack_volume *survey_find_pack(const struct volume_survey *survey, uint64_t number);
void volume_survey_clear(struct volume_survey *survey);
/* Any number of bytes, added to `bytes`. */
int log_read(const struct log_reader *reader, uint64_t pack, struct cs_range range, struct buffer *bytes,
             struct cs_error *error);

/* Fails unless it is sure to have reached the end: with CS_NOT_FOUND if the log has a gap, and with CS_STALE
 * if the index is not of this log. The index then has all the commits that are known to count. */
int log_replay(struct log_reader *reader, struct index *index, struct cs_error *error);
