#include "common/records/mirror.h"

#include <string.h>
#include <uuid/uuid.h>

#include "common/base/memory.h"
#include "common/json/message.h"

const char *const mirror_kind_names[] = {"archive", "bucket", NULL};

void mirror_read_identity(struct cs_fields *fields, struct mirror *mirror)
{
    mirror->kind = cs_field_choice(fields, "kind", CS_REQUIRED, mirror_kind_names, MIRROR_OF_ARCHIVE);
    cs_field_name(fields, "name", CS_REQUIRED, mirror->name);
    cs_field_name(fields, "target", CS_REQUIRED, mirror->target);

    CS_FREED char *identity =
        cs_sprintf("%s/%s/%s", mirror_kind_names[mirror->kind], mirror->name, mirror->target);
    struct cs_id key;

    uuid_generate_sha1(key.bytes, (struct cs_id){0}.bytes, identity, strlen(identity));
    CS_COPY(mirror->key, cs_id_text(&key).text);
}

json_t *mirror_to_json(const struct mirror *mirror)
{
    return json_pack("{s:s, s:s, s:s, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "kind",
                     mirror_kind_names[mirror->kind], "name", mirror->name, "target", mirror->target, "label",
                     cs_json_text(mirror->label), "max_lag_seconds", cs_json_u64(mirror->max_lag),
                     "behind_since", cs_json_u64(mirror->behind_since), "lag_bytes",
                     cs_json_u64(mirror->lag_bytes), "copied", cs_json_u64(mirror->copied), "changes",
                     cs_json_u64(mirror->changes), "problem", cs_json_text(mirror->problem));
}

int mirror_from_json(const json_t *json, void *item, struct cs_error *error)
{
    struct mirror *mirror = item;
    struct cs_fields fields = cs_fields_of(json, error);

    *mirror = (struct mirror){0};
    mirror_read_identity(&fields, mirror);
    cs_field_text(&fields, "label", CS_OPTIONAL, mirror->label, sizeof mirror->label);
    cs_field_u64(&fields, "max_lag_seconds", CS_REQUIRED, &mirror->max_lag);
    cs_field_u64(&fields, "behind_since", CS_REQUIRED, &mirror->behind_since);
    cs_field_u64(&fields, "lag_bytes", CS_REQUIRED, &mirror->lag_bytes);
    cs_field_u64(&fields, "copied", CS_REQUIRED, &mirror->copied);
    cs_field_u64(&fields, "changes", CS_REQUIRED, &mirror->changes);
    cs_field_text(&fields, "problem", CS_OPTIONAL, mirror->problem, sizeof mirror->problem);
    return cs_fields_done(&fields);
}
