/* The quotas of services, which are kept in the settings. Pure.
 *
 * A quota limits the sum of the sizes of a service's volumes. A volume takes whole segments, so many tiny
 * ones could still fill the cluster. The space that they take may therefore pass the quota only by a tenth,
 * or by QUOTA_SLACK if that is more. */
#pragma once

#include "common/config/settings.h"
#include "common/records/geometry.h"
#include "common/rpc/caller.h"
#include "master/plan/volume_lifecycle.h"

#define QUOTA_SLACK CS_GIB

/* 0 if the service has none. */
uint64_t quota_of(const struct settings *settings, const char *service);

/* These fail with CS_FULL if the service would have too much. */
int quota_check_creation(const struct settings *settings, const struct cluster *cluster,
                         const struct creation *creation, struct cs_error *error);
int quota_check_growth(const struct settings *settings, const struct cluster *cluster,
                       const struct volume_record *volume, uint64_t size, struct cs_error *error);
/* Makes the volumes of the set smaller, and then fewer, until they fit. */
int quota_fit_row_set(const struct settings *settings, const struct cluster *cluster,
                      struct row_set_creation *creation, struct cs_error *error);

/* "service", "quota" and "used_bytes". */
json_t *view_quota(const struct settings *settings, const struct cluster *cluster, const char *service);
/* An array of those, for the services with a quota that the caller reaches. */
json_t *view_quotas(const struct settings *settings, const struct cluster *cluster,
                    const struct caller *caller);
