/* What an archive's last writer has told the Master, which cannot read the catalogue. */
#pragma once

#include "common/json/json.h"
#include "common/records/archive_volume.h"

enum {
    ARCHIVE_PLACES_MAX = 12, /* of one blob */
    SUMMARY_SETS_MAX = 4096,
    COPY_MAP_BYTES_MAX = 1 << 30,
};

/* Blobs that snapshots need, and that have a copy on each of these data volumes and on no other. */
struct summary_set {
    uint32_t volumes[ARCHIVE_PLACES_MAX]; /* rising */
    size_t count;
    uint64_t bytes;
};

/* Where each copy of a log has the copy map: see copy_map.h. */
struct map_place {
    struct archive_volume log; /* ARCHIVE_VOLUME_NONE if there is no map */
    uint64_t offset;
    uint64_t length;
    uint64_t checksum;
};

struct archive_summary {
    unsigned least_copies;
    bool complete; /* `sets` has them all */
    struct summary_set *sets;
    size_t set_count;
    uint64_t lost_bytes; /* that are in no set, since the writer knew that they cannot be read */
    uint64_t lost_files;
    struct map_place map;
};

json_t *archive_summary_to_json(const struct archive_summary *summary);
/* Into a zeroed struct archive_summary, which the caller clears in any case. */
int archive_summary_from_json(const json_t *json, void *item, struct cs_error *error);
struct archive_summary archive_summary_copy(const struct archive_summary *summary);
void archive_summary_clear(struct archive_summary *summary);

bool summary_set_has(const struct summary_set *set, uint32_t volume);
