/* What the Master wants of one host: PUT /v1/assignment on its endpoint, answered with a host_report.
 *
 * An assignment is complete, so sending it again, or only the latest, is always enough. Being left out
 * stops a volume's export and closes a disk, and never erases anything: only `deleting` does. */
#pragma once

#include "common/json.h"
#include "common/records.h"

/* Orders are ordered by epoch, then by serial. An endpoint refuses an older one with CS_STALE. */
struct order_stamp {
    uint64_t epoch;  /* of the Master */
    uint64_t serial; /* rises within the epoch whenever the host's assignment changes */
};

/* In a message the stamp is the fields "epoch" and "serial". */
void order_stamp_read(struct cs_fields *fields, struct order_stamp *stamp);

struct assignment {
    struct order_stamp stamp;
    struct disk_record *disks;
    size_t disk_count;
    struct volume_record *volumes;
    size_t volume_count;
};

json_t *assignment_to_json(const struct assignment *assignment);
int assignment_from_json(const json_t *json, struct assignment *assignment, struct cs_error *error);
void assignment_clear(struct assignment *assignment);
