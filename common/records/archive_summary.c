#include "common/records/archive_summary.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/json/message.h"

static json_t *set_to_json(const struct summary_set *set)
{
    json_t *volumes = json_array();

    for (size_t i = 0; i < set->count; i++)
        json_array_append_new(volumes, json_integer(set->volumes[i]));
    return json_pack("{s:o, s:o}", "volumes", volumes, "bytes", cs_json_u64(set->bytes));
}

static json_t *map_to_json(const struct map_place *map)
{
    if (map->log.kind == ARCHIVE_VOLUME_NONE)
        return NULL;
    return json_pack("{s:s, s:o, s:o, s:o}", "volume", archive_volume_name(map->log).text, "offset",
                     cs_json_u64(map->offset), "length", cs_json_u64(map->length), "checksum",
                     cs_json_u64(map->checksum));
}

json_t *archive_summary_to_json(const struct archive_summary *summary)
{
    json_t *sets = json_array();

    foreach (const struct summary_set *set, IN_ARRAY(summary->sets, summary->set_count))
        json_array_append_new(sets, set_to_json(set));
    return json_pack("{s:i, s:b, s:o, s:o, s:o, s:o*}", "least_copies", (int)summary->least_copies,
                     "complete", summary->complete, "sets", sets, "lost_bytes",
                     cs_json_u64(summary->lost_bytes), "lost_files", cs_json_u64(summary->lost_files), "map",
                     map_to_json(&summary->map));
}

static int parse_set(const json_t *json, void *item, struct cs_error *error)
{
    struct summary_set *set = item;
    struct cs_fields fields = cs_fields_of(json, error);
    const json_t *volumes = cs_field_array(&fields, "volumes", CS_REQUIRED);

    foreach (const json_t *volume, IN_JSON(volumes)) {
        json_int_t number = json_integer_value(volume);

        if (set->count == ARCHIVE_PLACES_MAX || number > INT32_MAX ||
            number <= (set->count ? set->volumes[set->count - 1] : 0))
            break;
        set->volumes[set->count++] = (uint32_t)number;
    }
    if (set->count == 0 || set->count != json_array_size(volumes))
        cs_field_refuse(&fields, "volumes", "must have 1 to %d rising numbers", ARCHIVE_PLACES_MAX);
    cs_field_u64(&fields, "bytes", CS_REQUIRED, &set->bytes);
    return cs_fields_done(&fields);
}

static int parse_map(const json_t *json, void *item, struct cs_error *error)
{
    struct map_place *map = item;
    struct cs_fields fields = cs_fields_of(json, error);
    char name[ARCHIVE_VOLUME_NAME_SIZE] = "";

    cs_field_text(&fields, "volume", CS_REQUIRED, name, sizeof name);
    cs_field_u64(&fields, "offset", CS_REQUIRED, &map->offset);
    cs_field_u64(&fields, "length", CS_REQUIRED, &map->length);
    cs_field_u64(&fields, "checksum", CS_REQUIRED, &map->checksum);
    map->log = archive_volume_parse(name);
    if (!archive_volume_is_log(map->log))
        cs_field_refuse(&fields, "volume", "must name a copy of a catalogue or an appendix");
    if (map->length > COPY_MAP_BYTES_MAX)
        cs_field_refuse(&fields, "length", "is more than 1 GiB");
    return cs_fields_done(&fields);
}

int archive_summary_from_json(const json_t *json, void *item, struct cs_error *error)
{
    struct archive_summary *summary = item;
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_uint(&fields, "least_copies", CS_REQUIRED, 1, ARCHIVE_COPIES_MAX, &summary->least_copies);
    cs_field_bool(&fields, "complete", CS_REQUIRED, &summary->complete);
    summary->sets = cs_field_items(&fields, "sets", SUMMARY_SETS_MAX, parse_set, sizeof *summary->sets,
                                   &summary->set_count);
    cs_field_u64(&fields, "lost_bytes", CS_OPTIONAL, &summary->lost_bytes);
    cs_field_u64(&fields, "lost_files", CS_OPTIONAL, &summary->lost_files);
    cs_field_nested(&fields, "map", parse_map, &summary->map);
    return cs_fields_done(&fields);
}

struct archive_summary archive_summary_copy(const struct archive_summary *summary)
{
    struct archive_summary copy = *summary;

    copy.sets =
        summary->set_count ? cs_duplicate(summary->sets, summary->set_count, sizeof *copy.sets) : NULL;
    return copy;
}

void archive_summary_clear(struct archive_summary *summary)
{
    free(summary->sets);
    *summary = (struct archive_summary){0};
}

bool summary_set_has(const struct summary_set *set, uint32_t volume)
{
    for (size_t i = 0; i < set->count; i++)
        if (set->volumes[i] == volume)
            return true;
    return false;
}
