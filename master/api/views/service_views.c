#include "master/api/views/service_views.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "master/api/views/cluster_views.h"
#include "master/plan/allocation/allocate.h"
#include "master/state/status.h"

enum {
    DAY = 24 * 60 * 60,
    LEAST_SPAN = 60, /* seconds, from which growth is told */
    CENTURY_DAYS = 36500,
};

struct service {
    char name[CS_NAME_SIZE];
    uint64_t volumes;
    uint64_t bytes;
    double raw_bytes;   /* with its share of the parity */
    struct index disks; /* with its data or parity */
};

struct services {
    struct index by_name;
};

static void services_clear(struct services *services)
{
    foreach (struct service *service, IN_INDEX(&services->by_name)) {
        index_clear(&service->disks);
        free(service);
    }
    index_clear(&services->by_name);
}

static void add_extent(const struct cluster *cluster, const struct extent *extent, struct service *service)
{
    const struct group *group = cluster_group_of(cluster, extent);
    uint64_t bytes = extent->segments * CS_SEGMENT_BYTES;

    service->bytes += bytes;
    service->raw_bytes +=
        (double)bytes * (group ? (double)group_width(&group->record) / group->record.data : 1);
    index_include(&service->disks, cluster_disk_of(cluster, extent));
    for (unsigned parity = 0; group && parity < group->record.parity; parity++)
        index_include(&service->disks, group->disks[group->record.data + parity]);
}

static struct services services_of(const struct cluster *cluster)
{
    struct services services = {index_by_name(offsetof(struct service, name))};

    foreach (const struct volume *volume, IN_INDEX(&cluster->volumes)) {
        struct service *service = index_find(&services.by_name, volume->record.service);

        if (!service) {
            service = cs_alloc(1, sizeof *service);
            CS_COPY(service->name, volume->record.service);
            service->disks = index_like(&cluster->disks);
            index_add(&services.by_name, service);
        }
        service->volumes++;
        foreach (const struct extent *extent, IN_ARRAY(volume->record.extents, volume->record.extent_count))
            add_extent(cluster, extent, service);
    }
    return services;
}

/* Use */

static uint64_t used_bytes(const struct cluster *cluster)
{
    uint64_t segments = 0;

    foreach (const struct volume *volume, IN_INDEX(&cluster->volumes))
        for (size_t i = 0; i < volume->record.extent_count; i++)
            segments += volume->record.extents[i].segments;
    return segments * CS_SEGMENT_BYTES;
}

static uint64_t sample_part(const json_t *sample, size_t index)
{
    return (uint64_t)json_integer_value(json_array_get(sample, index));
}

json_t *usage_samples_next(const struct cluster *cluster, const json_t *samples, uint64_t now)
{
    const json_t *last = json_array_get(samples, json_array_size(samples) - 1);

    if (last && sample_part(last, 0) <= now && now - sample_part(last, 0) < DAY)
        return NULL;

    json_t *next = json_array();

    foreach (const json_t *sample, IN_JSON(samples))
        if (sample_part(sample, 0) <= now && now - sample_part(sample, 0) <= (uint64_t)USAGE_DAYS * DAY)
            json_array_append_new(next, json_deep_copy(sample));
    json_array_append_new(next, json_pack("[o, o]", cs_json_u64(now), cs_json_u64(used_bytes(cluster))));
    return next;
}

static void set_forecast(json_t *json, const json_t *oldest, uint64_t used, uint64_t room, uint64_t now)
{
    uint64_t span = oldest && sample_part(oldest, 0) < now ? now - sample_part(oldest, 0) : 0;
    double a_day =
        span < LEAST_SPAN ? 0 : ((double)used - (double)sample_part(oldest, 1)) * DAY / (double)span;
    bool fills = a_day > 0 && (double)room / a_day < CENTURY_DAYS;

    json_object_set_new(json, "measured_seconds", cs_json_u64(span));
    json_object_set_new(json, "growth_bytes_per_day",
                        span < LEAST_SPAN ? json_null() : json_integer(cs_saturate(a_day)));
    json_object_set_new(json, "full_at",
                        fills ? cs_json_u64(now + (uint64_t)((double)room / a_day * DAY)) : json_null());
}

json_t *view_usage(const struct cluster *cluster, const json_t *samples, uint64_t now)
{
    CS_AUTO(services) services = services_of(cluster);
    uint64_t used = used_bytes(cluster);
    uint64_t room = forecast_of(cluster).segments * CS_SEGMENT_BYTES;
    json_t *list = json_array();
    json_t *json = json_pack("{s:o, s:o, s:o}", "services", list, "used_bytes", cs_json_u64(used),
                             "free_bytes", cs_json_u64(room));

    foreach (const struct service *service, IN_INDEX(&services.by_name))
        json_array_append_new(list,
                              json_pack("{s:s, s:o, s:o, s:o}", "service", service->name, "volumes",
                                        cs_json_u64(service->volumes), "bytes", cs_json_u64(service->bytes),
                                        "raw_bytes", json_integer(cs_saturate(service->raw_bytes))));
    set_forecast(json, json_array_get(samples, 0), used, room, now);
    return json;
}

/* Checks */

/* As of the oldest of its disks' last scrubs. Blocks that were repaired or lost there may be another
 * service's. */
static json_t *view_scrubs_of(const struct service *service)
{
    uint64_t oldest = UINT64_MAX;
    struct scrub_outcome sum = {0};

    foreach (const struct disk *disk, IN_INDEX(&service->disks)) {
        if (cs_id_is_zero(&disk->annotations.scrub))
            return json_null();
        oldest = cs_min(oldest, disk->annotations.scrubbed);
        sum.checked_bytes += disk->annotations.found.checked_bytes;
        sum.repaired_blocks += disk->annotations.found.repaired_blocks;
        sum.lost_blocks += disk->annotations.found.lost_blocks;
    }
    return view_scrub_outcome(oldest, &sum);
}

json_t *view_checks(const struct cluster *cluster, const json_t *checks)
{
    CS_AUTO(services) services = services_of(cluster);
    json_t *disks = json_array();
    json_t *list = json_array();

    foreach (const struct disk *disk, IN_INDEX(&cluster->disks))
        if (!disk_is_gone(disk))
            json_array_append_new(disks, json_pack("{s:s, s:o}", "name", disk->record.name, "last_scrub",
                                                   view_last_scrub(disk)));
    foreach (const struct service *service, IN_INDEX(&services.by_name))
        json_array_append_new(list, json_pack("{s:s, s:o, s:o?}", "service", service->name, "last_scrub",
                                              view_scrubs_of(service), "last_check",
                                              json_deep_copy(json_object_get(checks, service->name))));
    return json_pack("{s:o, s:o}", "disks", disks, "services", list);
}
