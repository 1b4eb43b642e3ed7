#include "master/state/gateway_table.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

struct gateway_table gateway_table_empty(void)
{
    return (struct gateway_table){
        .gateways = index_by_name(offsetof(struct gateway, address.name)),
        .keys = index_by_name(offsetof(struct s3_key, name)),
        .serial = 1,
    };
}

static void free_all(struct index *index)
{
    for (size_t i = 0; i < index->count; i++)
        free(index->items[i]);
    index_clear(index);
}

void gateway_table_clear(struct gateway_table *table)
{
    free_all(&table->gateways);
    free_all(&table->keys);
}

/* A NULL `item` only removes. */
static void replace(struct index *index, const char *name, const void *item, size_t size)
{
    CS_FREED void *former = index_find(index, name);

    if (former)
        index_remove(index, former);
    if (item)
        index_add(index, cs_duplicate(item, 1, size));
}

void gateway_table_put(struct gateway_table *table, const char *name, const struct gateway_address *address,
                       int64_t now_ms)
{
    replace(&table->gateways, name,
            address ? &(struct gateway){.address = *address, .heard_ms = now_ms} : NULL,
            sizeof(struct gateway));
    table->serial++;
}

void gateway_table_put_key(struct gateway_table *table, const char *name, const struct s3_key *key)
{
    replace(&table->keys, name, key, sizeof *key);
    table->serial++;
}

bool gateway_is_up(const struct gateway *gateway, int64_t now_ms)
{
    return now_ms - gateway->heard_ms < GATEWAY_SILENCE_MS;
}

void gateway_take_report(struct gateway *gateway, const struct gateway_report *report, int64_t now_ms)
{
    if (report->role != GATEWAY_STANDBY && report->role != gateway->report.role)
        gateway->claimed_ms = now_ms;
    gateway->report = *report;
    gateway->reported = true;
    gateway->heard_ms = now_ms;
}

const struct gateway *gateway_table_owner(const struct gateway_table *table, int64_t now_ms)
{
    const struct gateway *owner = NULL;

    foreach (const struct gateway *gateway, IN_INDEX(&table->gateways))
        if (gateway_is_up(gateway, now_ms) && gateway->report.role != GATEWAY_STANDBY &&
            (!owner || gateway->claimed_ms > owner->claimed_ms))
            owner = gateway;
    return owner;
}

void gateway_table_review(struct gateway_table *table, int64_t now_ms)
{
    const struct gateway *owner = gateway_table_owner(table, now_ms);
    const char *name = owner ? owner->address.name : "";

    if (strcmp(name, table->owner) == 0)
        return;
    CS_COPY(table->owner, name);
    table->serial++;
}

bool gateway_table_has_spread(const struct gateway_table *table, uint64_t serial, int64_t now_ms)
{
    foreach (const struct gateway *gateway, IN_INDEX(&table->gateways))
        if (gateway_is_up(gateway, now_ms) && gateway->serial < serial)
            return false;
    return true;
}

const struct gateway *gateway_table_first(const struct gateway_table *table, int64_t now_ms)
{
    foreach (const struct gateway *gateway, IN_INDEX(&table->gateways))
        if (gateway_is_up(gateway, now_ms))
            return gateway;
    return table->gateways.count > 0 ? table->gateways.items[0] : NULL;
}

bool gateway_table_guards(const struct gateway_table *table, const char *service)
{
    return table->gateways.count > 0 && strcmp(service, GATEWAY_SERVICE) == 0;
}

json_t *view_gateways(const struct gateway_table *table, int64_t now_ms)
{
    const struct gateway *owner = gateway_table_owner(table, now_ms);
    json_t *list = json_array();

    foreach (const struct gateway *gateway, IN_INDEX(&table->gateways)) {
        struct gateway_report report = gateway->report;

        if (gateway != owner) {
            report.role = GATEWAY_STANDBY;
            report.buckets = report.objects = report.bytes = report.volume_bytes = report.garbage_bytes = 0;
        }

        json_t *json = gateway_report_to_json(&report);

        json_object_update_new(json, json_pack("{s:s, s:s, s:s, s:b}", "name", gateway->address.name, "url",
                                               gateway->address.url, "region", gateway->address.region, "up",
                                               gateway_is_up(gateway, now_ms)));
        json_array_append_new(list, json);
    }
    return list;
}
