#include "common/records/gateway_report.h"

#include "common/base/memory.h"
#include "common/json/message.h"

const char *const gateway_role_names[] = {"standby", "owner", NULL};

static const struct counter {
    const char *key;
    size_t offset;
} counters[] = {
    {"buckets", offsetof(struct gateway_report, buckets)},
    {"objects", offsetof(struct gateway_report, objects)},
    {"bytes", offsetof(struct gateway_report, bytes)},
    {"volume_bytes", offsetof(struct gateway_report, volume_bytes)},
    {"garbage_bytes", offsetof(struct gateway_report, garbage_bytes)},
    {"waiting_reads", offsetof(struct gateway_report, waiting_reads)},
    {"waiting_restores", offsetof(struct gateway_report, waiting_restores)},
    {"requests", offsetof(struct gateway_report, requests)},
    {"client_errors", offsetof(struct gateway_report, client_errors)},
    {"server_errors", offsetof(struct gateway_report, server_errors)},
    {"slow_downs", offsetof(struct gateway_report, slow_downs)},
    {"received_bytes", offsetof(struct gateway_report, received_bytes)},
    {"sent_bytes", offsetof(struct gateway_report, sent_bytes)},
    {"pid", offsetof(struct gateway_report, pid)},
    {"certificate_expiry", offsetof(struct gateway_report, certificate_expiry)},
};

struct cs_secret gateway_token(const struct cs_secret *secret, const char *admin_sha256)
{
    CS_FREED char *purpose = cs_sprintf("gateway token %s", admin_sha256);

    return cs_secret_derive(secret, purpose);
}

int gateway_address_from_json(const json_t *json, void *address, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    struct gateway_address *read = address;

    *read = (struct gateway_address){0};
    cs_field_name(&fields, "name", CS_REQUIRED, read->name);
    cs_field_text(&fields, "url", CS_REQUIRED, read->url, sizeof read->url);
    cs_field_text(&fields, "peer_url", CS_REQUIRED, read->peer_url, sizeof read->peer_url);
    cs_field_name(&fields, "region", CS_REQUIRED, read->region);
    cs_field_text(&fields, "pin", CS_OPTIONAL, read->pin, sizeof read->pin);
    cs_field_bool(&fields, "cluster_ca", CS_OPTIONAL, &read->cluster_ca);
    return cs_fields_done(&fields);
}

json_t *gateway_address_to_json(const struct gateway_address *address)
{
    return json_pack("{s:s, s:s, s:s, s:s, s:s, s:b}", "name", address->name, "url", address->url, "peer_url",
                     address->peer_url, "region", address->region, "pin", address->pin, "cluster_ca",
                     address->cluster_ca);
}

int gateway_report_from_json(const json_t *json, void *report, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    struct gateway_report *read = report;

    *read = (struct gateway_report){0};
    read->role = cs_field_choice(&fields, "role", CS_REQUIRED, gateway_role_names, GATEWAY_STANDBY);
    cs_field_text(&fields, "problem", CS_OPTIONAL, read->problem, sizeof read->problem);
    for (size_t i = 0; i < CS_COUNT(counters); i++)
        cs_field_u64(&fields, counters[i].key, CS_OPTIONAL, (uint64_t *)((char *)read + counters[i].offset));
    return cs_fields_done(&fields);
}

json_t *gateway_report_to_json(const struct gateway_report *report)
{
    json_t *json = json_pack("{s:s, s:o}", "role", gateway_role_names[report->role], "problem",
                             cs_json_text(report->problem));

    for (size_t i = 0; i < CS_COUNT(counters); i++)
        json_object_set_new(json, counters[i].key,
                            cs_json_u64(*(const uint64_t *)((const char *)report + counters[i].offset)));
    return json;
}

json_t *bucket_report_to_json(const struct bucket_report *bucket)
{
    return json_pack("{s:s, s:s, s:o, s:o, s:o, s:o, s:s, s:b}", "name", bucket->name, "owner", bucket->owner,
                     "created", cs_json_u64(bucket->created), "objects", cs_json_u64(bucket->objects),
                     "bytes", cs_json_u64(bucket->bytes), "quota", cs_json_u64(bucket->quota), "versioning",
                     bucket->versioning, "object_lock", bucket->object_lock);
}

static const char *const mirrors_order_names[] = {"none", "list", "add", "remove", NULL};

int bucket_order_from_json(const json_t *json, void *order, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    struct bucket_order *read = order;

    *read = (struct bucket_order){.sets_quota = json_object_get(json, "quota") != NULL};
    cs_field_id(&fields, "id", CS_REQUIRED, &read->id);
    cs_field_name(&fields, "bucket", CS_OPTIONAL, read->bucket);
    cs_field_name(&fields, "after", CS_OPTIONAL, read->after);
    cs_field_u64(&fields, "quota", CS_OPTIONAL, &read->quota);
    read->mirrors = cs_field_choice(&fields, "mirrors", CS_OPTIONAL, mirrors_order_names, MIRRORS_NONE);
    cs_field_nested(&fields, "mirror", bucket_mirror_from_json, &read->mirror);
    return cs_fields_done(&fields);
}

json_t *bucket_order_to_json(const struct bucket_order *order)
{
    return json_pack("{s:o, s:s, s:s, s:o*, s:s, s:o*}", "id", cs_json_id(&order->id), "bucket",
                     order->bucket, "after", order->after, "quota",
                     order->sets_quota ? cs_json_u64(order->quota) : NULL, "mirrors",
                     mirrors_order_names[order->mirrors], "mirror",
                     order->mirrors == MIRRORS_ADD ? bucket_mirror_to_json(&order->mirror) : NULL);
}
