/* The Master's record of an archive. The disks do not have it: the archive's next writer makes it again. */
#pragma once

#include "common/records/archive_summary.h"
#include "common/records/records.h"

enum {
    DELETED_VOLUMES_MAX = 1024
};

/* One that was deleted by other means than the archive's own commands. */
struct deleted_volume {
    struct archive_volume volume;
    uint64_t size; /* 0 if it is not known */
    enum protection protect;
};

struct archive_record {
    char service[CS_NAME_SIZE];
    struct archive_summary summary; /* with `least_copies` of 0 if no writer has given one */
    bool by_appender;               /* it is from an append-only token, and may be a lie */
    struct deleted_volume *deleted;
    size_t deleted_count;
};

json_t *archive_record_to_json(const struct archive_record *record);
/* Into a zeroed struct archive_record, which the caller clears in any case. */
int archive_record_from_json(const json_t *json, void *item, struct cs_error *error);
struct archive_record archive_record_copy(const struct archive_record *record);
void archive_record_clear(struct archive_record *record);

/* Unless it is listed already, or the list is full. */
void archive_record_add_deleted(struct archive_record *record, const struct deleted_volume *deleted);
/* NULL if it is not listed. */
const struct deleted_volume *archive_record_deleted(const struct archive_record *record,
                                                    struct archive_volume volume);
