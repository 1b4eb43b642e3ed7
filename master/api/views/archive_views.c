#include "master/api/views/archive_views.h"

#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/plan/archive_condition.h"

static json_t *view_repair(const struct archive_repair *repair)
{
    if (repair->volume.kind == ARCHIVE_VOLUME_NONE)
        return json_null();
    return json_pack("{s:s, s:o, s:o}", "volume", archive_volume_name(repair->volume).text, "done_bytes",
                     cs_json_u64(repair->done_bytes), "total_bytes", cs_json_u64(repair->total_bytes));
}

json_t *view_archives(const struct cluster *cluster)
{
    json_t *list = json_array();

    foreach (const struct archive *archive, IN_INDEX(&cluster->archives)) {
        struct archive_condition condition = archive_condition_of(cluster, archive);
        const char *service = archive->record.service;

        json_array_append_new(
            list, json_pack("{s:s, s:s, s:o, s:o, s:o, s:o}", "name", archive_of_service(service), "service",
                            service, "short_bytes", cs_json_u64(condition.short_bytes),
                            "short_catalogue_copies", cs_json_u64(condition.short_logs), "lost_bytes",
                            cs_json_u64(condition.lost_bytes), "repair", view_repair(&archive->repair)));
    }
    return list;
}

json_t *view_mirror(const struct mirror *mirror, uint64_t now)
{
    json_t *json = mirror_to_json(mirror);

    json_object_set_new(
        json, "id", json_sprintf("%s/%s/%s", mirror_kind_names[mirror->kind], mirror->name, mirror->target));
    json_object_set_new(json, "service",
                        mirror->kind == MIRROR_OF_ARCHIVE
                            ? json_sprintf(ARCHIVE_SERVICE_PREFIX "%s", mirror->name)
                            : json_string(GATEWAY_SERVICE));
    json_object_set_new(json, "lag_seconds", cs_json_u64(mirror_lag_seconds(mirror, now)));
    return json;
}

json_t *view_mirrors(const struct cluster *cluster, uint64_t now)
{
    json_t *list = json_array();

    foreach (const struct mirror *mirror, IN_INDEX(&cluster->mirrors))
        json_array_append_new(list, view_mirror(mirror, now));
    return list;
}
