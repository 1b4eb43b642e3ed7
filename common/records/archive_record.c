#include "common/records/archive_record.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/json/message.h"

json_t *archive_record_to_json(const struct archive_record *record)
{
    json_t *deleted = json_array();

    foreach (const struct deleted_volume *each, IN_ARRAY(record->deleted, record->deleted_count))
        json_array_append_new(
            deleted, json_pack("{s:s, s:o, s:s}", "name", archive_volume_name(each->volume).text, "size",
                               cs_json_u64(each->size), "protect", protection_names[each->protect]));
    return json_pack("{s:s, s:o*, s:b, s:o}", "service", record->service, "summary",
                     record->summary.least_copies ? archive_summary_to_json(&record->summary) : NULL,
                     "by_appender", record->by_appender, "deleted", deleted);
}

static int parse_deleted(const json_t *json, void *item, struct cs_error *error)
{
    struct deleted_volume *deleted = item;
    struct cs_fields fields = cs_fields_of(json, error);
    char name[ARCHIVE_VOLUME_NAME_SIZE] = "";

    cs_field_text(&fields, "name", CS_REQUIRED, name, sizeof name);
    cs_field_u64(&fields, "size", CS_REQUIRED, &deleted->size);
    deleted->protect = cs_field_choice(&fields, "protect", CS_REQUIRED, protection_names, PROTECT_LOCAL);
    deleted->volume = archive_volume_parse(name);
    return cs_fields_done(&fields);
}

int archive_record_from_json(const json_t *json, void *item, struct cs_error *error)
{
    struct archive_record *record = item;
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_name(&fields, "service", CS_REQUIRED, record->service);
    cs_field_nested(&fields, "summary", archive_summary_from_json, &record->summary);
    cs_field_bool(&fields, "by_appender", CS_OPTIONAL, &record->by_appender);
    record->deleted = cs_field_items(&fields, "deleted", DELETED_VOLUMES_MAX, parse_deleted,
                                     sizeof *record->deleted, &record->deleted_count);
    return cs_fields_done(&fields);
}

struct archive_record archive_record_copy(const struct archive_record *record)
{
    struct archive_record copy = *record;

    copy.summary = archive_summary_copy(&record->summary);
    copy.deleted = record->deleted_count
                       ? cs_duplicate(record->deleted, record->deleted_count, sizeof *copy.deleted)
                       : NULL;
    return copy;
}

void archive_record_clear(struct archive_record *record)
{
    archive_summary_clear(&record->summary);
    free(record->deleted);
    *record = (struct archive_record){0};
}

void archive_record_add_deleted(struct archive_record *record, const struct deleted_volume *deleted)
{
    if (record->deleted_count == DELETED_VOLUMES_MAX || archive_record_deleted(record, deleted->volume))
        return;
    record->deleted = cs_resize(record->deleted, record->deleted_count + 1, sizeof *deleted);
    record->deleted[record->deleted_count++] = *deleted;
}

const struct deleted_volume *archive_record_deleted(const struct archive_record *record,
                                                    struct archive_volume volume)
{
    foreach (const struct deleted_volume *each, IN_ARRAY(record->deleted, record->deleted_count))
        if (archive_volumes_are_copies(each->volume, volume) && each->volume.copy == volume.copy)
            return each;
    return NULL;
}
