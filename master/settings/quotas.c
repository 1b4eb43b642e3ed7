#include "master/settings/quotas.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

/* What a service may still add. */
struct allowance {
    const char *service;
    uint64_t quota; /* 0 for none */
    uint64_t used;
    uint64_t bytes;
    uint64_t segments;
};

uint64_t quota_of(const struct settings *settings, const char *service)
{
    json_int_t bytes =
        json_integer_value(json_object_get(settings_value(settings, SETTING_QUOTA, service), "bytes"));

    return bytes > 0 ? (uint64_t)bytes : 0;
}

static uint64_t segments_of(const struct volume_record *volume)
{
    uint64_t segments = 0;

    for (size_t i = 0; i < volume->extent_count; i++)
        segments += volume->extents[i].segments;
    return segments;
}

static struct allowance allowance_of(const struct settings *settings, const struct cluster *cluster,
                                     const char *service)
{
    uint64_t quota = quota_of(settings, service);
    uint64_t most_segments = (quota + cs_max(quota / 10, QUOTA_SLACK)) / CS_SEGMENT_BYTES;
    uint64_t used = 0;
    uint64_t segments = 0;

    if (quota == 0)
        return (struct allowance){service, 0, 0, UINT64_MAX, UINT64_MAX};
    foreach (const struct volume *volume, IN_INDEX(&cluster->volumes)) {
        if (strcmp(volume->record.service, service) == 0) {
            used += volume->record.size;
            segments += segments_of(&volume->record);
        }
    }
    return (struct allowance){service, quota, used, quota - cs_min(used, quota),
                              most_segments - cs_min(segments, most_segments)};
}

static int check(const struct allowance *allowance, uint64_t bytes, uint64_t segments, struct cs_error *error)
{
    if (bytes > allowance->bytes)
        cs_error_set(error, CS_FULL, 0,
                     "service %s has used %s of its quota of %s, which leaves no room for %s more",
                     allowance->service, cs_size_text(allowance->used).text,
                     cs_size_text(allowance->quota).text, cs_size_text(bytes).text);
    else if (segments > allowance->segments)
        cs_error_set(error, CS_FULL, 0,
                     "service %s has too many small volumes for its quota of %s, as each takes %s or more",
                     allowance->service, cs_size_text(allowance->quota).text,
                     cs_size_text(CS_SEGMENT_BYTES).text);
    else
        return 0;
    return cs_hint(error, "free some of its space, or have an administrator run: coldstore quota set %s SIZE",
                   allowance->service);
}

static uint64_t segments_for(uint64_t size, unsigned stripe)
{
    return cs_round_up(cs_divide_up(size, CS_SEGMENT_BYTES), cs_max(stripe, 1));
}

int quota_check_creation(const struct settings *settings, const struct cluster *cluster,
                         const struct creation *creation, struct cs_error *error)
{
    struct allowance allowance = allowance_of(settings, cluster, creation->service);

    return check(&allowance, creation->size, segments_for(creation->size, creation->stripe), error);
}

int quota_check_growth(const struct settings *settings, const struct cluster *cluster,
                       const struct volume_record *volume, uint64_t size, struct cs_error *error)
{
    struct allowance allowance = allowance_of(settings, cluster, volume->service);
    uint64_t segments = segments_for(size, volume->stripe);

    return check(&allowance, size - cs_min(size, volume->size),
                 segments - cs_min(segments, segments_of(volume)), error);
}

int quota_fit_row_set(const struct settings *settings, const struct cluster *cluster,
                      struct row_set_creation *creation, struct cs_error *error)
{
    struct allowance allowance = allowance_of(settings, cluster, creation->each.service);
    uint64_t least =
        cs_round_up(cs_max(cs_min(creation->least_size, creation->each.size), 1), CS_VOLUME_UNIT);
    uint64_t fitting = cs_min(allowance.bytes / least, allowance.segments / segments_for(least, 1));

    if (allowance.quota == 0)
        return 0;
    if (fitting < ROW_SET_WIDTH_MIN)
        return check(&allowance, cs_min(least, INT64_MAX) * ROW_SET_WIDTH_MIN,
                     segments_for(least, 1) * ROW_SET_WIDTH_MIN, error);
    creation->count = cs_min(creation->count, fitting);

    uint64_t most =
        cs_min(allowance.bytes / creation->count, allowance.segments / creation->count * CS_SEGMENT_BYTES);
    uint64_t whole = most - most % CS_SEGMENT_BYTES; /* rows are written in whole segments */

    creation->each.size = cs_min(creation->each.size, whole >= least ? whole : least);
    return 0;
}

static json_t *describe(const struct settings *settings, const char *service, uint64_t used)
{
    return json_pack("{s:s, s:o, s:o}", "service", service, "quota", cs_json_u64(quota_of(settings, service)),
                     "used_bytes", cs_json_u64(used));
}

/* The bytes by service. */
static json_t *use_of(const struct cluster *cluster)
{
    json_t *use = json_object();

    foreach (const struct volume *volume, IN_INDEX(&cluster->volumes)) {
        json_t *sum = json_object_get(use, volume->record.service);

        if (sum)
            json_integer_set(sum, json_integer_value(sum) + (json_int_t)volume->record.size);
        else
            json_object_set_new(use, volume->record.service, cs_json_u64(volume->record.size));
    }
    return use;
}

json_t *view_quota(const struct settings *settings, const struct cluster *cluster, const char *service)
{
    json_auto_t *use = use_of(cluster);

    return describe(settings, service, (uint64_t)json_integer_value(json_object_get(use, service)));
}

json_t *view_quotas(const struct settings *settings, const struct cluster *cluster,
                    const struct caller *caller)
{
    json_auto_t *services = settings_names(settings, SETTING_QUOTA);
    json_auto_t *use = json_array_size(services) > 0 ? use_of(cluster) : NULL;
    json_t *list = json_array();

    foreach (const json_t *listed, IN_JSON(services)) {
        const char *service = json_string_value(listed);

        if (caller_reaches(caller, service))
            json_array_append_new(
                list,
                describe(settings, service, (uint64_t)json_integer_value(json_object_get(use, service))));
    }
    return list;
}
