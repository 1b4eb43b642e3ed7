/* The cluster as the API shows it: see docs/reference/api.md. */
#pragma once

#include "master/config/config.h"
#include "master/state/cluster.h"

/* Of the structs in an index by name. */
json_t *view_names(const struct index *index);

json_t *view_volume(const struct cluster *cluster, const struct volume *volume, const char *unit);
json_t *view_volumes(const struct cluster *cluster, const char *unit);
/* This holds the volume's own secret. */
json_t *view_access(const struct volume *volume, const struct master_config *config);

json_t *view_disk(const struct disk *disk);
json_t *view_scrub_outcome(uint64_t time, const struct scrub_outcome *found);
json_t *view_last_scrub(const struct disk *disk);
json_t *view_disks(const struct cluster *cluster);

json_t *view_group(const struct cluster *cluster, const struct group *group);
json_t *view_groups(const struct cluster *cluster);

/* `masters` names every Master that runs, this one included. */
json_t *view_status(const struct cluster *cluster, const char *master, char *const *masters,
                    size_t master_count, int64_t now_ms);
