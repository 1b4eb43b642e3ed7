/* What the hosts find on the disks: their answers to POST /v1/inventory. */
#pragma once

#include "common/config/settings.h"
#include "common/records/group_record.h"
#include "common/records/lineage.h"

struct finding {
    char host[CS_NAME_SIZE]; /* that found it */
    bool own;                /* and has had it open */
    struct disk_record disk;
    struct lineage_mark mark;
    struct volume_record *volumes;
    size_t volume_count;
    struct group_record *groups;
    size_t group_count;
};

struct inventory {
    struct finding *findings;
    size_t count;
    struct settings settings; /* of all the disks and the hosts, merged */
};

/* Adds all of a host's answer, or none of it. */
int inventory_add(struct inventory *inventory, const char *host, const json_t *answer,
                  struct cs_error *error);
void inventory_clear(struct inventory *inventory);

/* Both return NULL if there is none. Of several findings of a disk, the newest. */
const struct finding *inventory_disk(const struct inventory *inventory, const struct cs_id *id);
const struct volume_record *finding_volume(const struct finding *finding, const struct cs_id *id);
