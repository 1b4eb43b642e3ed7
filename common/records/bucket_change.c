#include "common/records/bucket_change.h"

#include "common/json/message.h"

json_t *bucket_change_to_json(const struct bucket_change *change)
{
    return json_pack("{s:o, s:s, s:s, s:o, s:s, s:o}", "time", cs_json_u64(change->time), "request",
                     change->request, "key", change->key, "address", cs_json_text(change->address),
                     "operation", change->operation, "bucket", cs_json_text(change->bucket));
}

int bucket_change_from_json(const json_t *json, struct bucket_change *change, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    *change = (struct bucket_change){0};
    cs_field_u64(&fields, "time", CS_REQUIRED, &change->time);
    cs_field_name(&fields, "request", CS_REQUIRED, change->request);
    cs_field_name(&fields, "key", CS_REQUIRED, change->key);
    cs_field_text(&fields, "address", CS_REQUIRED, change->address, sizeof change->address);
    cs_field_name(&fields, "operation", CS_REQUIRED, change->operation);
    cs_field_name(&fields, "bucket", CS_REQUIRED, change->bucket);
    return cs_fields_done(&fields);
}
