/* Hosts and units as the API shows them: see docs/reference/api.md. */
#pragma once

#include "master/state/district.h"

/* Those that `host restore` would give a disk or a volume back to. The caller clears the index. */
struct index hosts_with_claims(const struct cluster *cluster, const struct status_scope *scope);
struct disk_counts host_count_disks(const struct host *host);

/* Both return an array of all. */
json_t *view_hosts(const struct cluster *cluster, const struct status_scope *scope);
json_t *view_units(const struct cluster *cluster, int64_t now_ms);

/* `parts` is the array that the primary Controller gave, or NULL. */
json_t *view_fabric(const struct cluster *cluster, const struct unit *unit, const json_t *parts,
                    int64_t now_ms);
