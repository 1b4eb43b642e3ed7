#include "master/state/token_table.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/archive_volume.h"
#include "common/records/records.h"

/* A Master of 0.1 would give a restricted token full rights for ever, so it has to refuse the record. */
enum {
    RESTRICTED_TOKEN_VERSION = 2
};

struct token_table token_table_empty(void)
{
    return (struct token_table){index_by_name(offsetof(struct token_record, caller.name))};
}

void token_table_clear(struct token_table *tokens)
{
    for (size_t i = 0; i < tokens->by_name.count; i++)
        free(tokens->by_name.items[i]);
    index_clear(&tokens->by_name);
}

void token_table_put(struct token_table *tokens, const struct token_record *record)
{
    struct token_record *present = index_find(&tokens->by_name, record->caller.name);

    if (present)
        *present = *record;
    else
        index_add(&tokens->by_name, cs_duplicate(record, 1, sizeof *record));
}

void token_table_remove(struct token_table *tokens, const char *name)
{
    CS_FREED struct token_record *present = index_find(&tokens->by_name, name);

    if (present)
        index_remove(&tokens->by_name, present);
}

static const struct token_record *find_digest(const struct token_table *tokens,
                                              const struct token_digest *digest, uint64_t now)
{
    foreach (const struct token_record *record, IN_INDEX(&tokens->by_name))
        if (token_digest_equal(digest, &record->digest) ||
            (now < record->former_until && token_digest_equal(digest, &record->former)))
            return record;
    return NULL;
}

static bool has_expired(const struct token_record *record, uint64_t now)
{
    return record->expires > 0 && now >= record->expires;
}

const struct token_record *token_table_find(const struct token_table *tokens,
                                            const struct token_digest *digest, uint64_t now)
{
    const struct token_record *record = find_digest(tokens, digest, now);

    return record && !has_expired(record, now) ? record : NULL;
}

const struct token_record *token_table_find_expired(const struct token_table *tokens,
                                                    const struct token_digest *digest, uint64_t now)
{
    const struct token_record *record = find_digest(tokens, digest, now);

    return record && has_expired(record, now) ? record : NULL;
}

bool token_is_restricted(const struct token_record *record)
{
    return record->caller.mode != MODE_FULL || record->expires > 0;
}

static void read_services(struct cs_fields *fields, struct caller *caller)
{
    const json_t *list = cs_field_array(fields, "services", CS_OPTIONAL);
    size_t count = json_array_size(list);

    if (caller->role != ROLE_SERVICE && count > 0)
        cs_field_refuse(fields, "services", "goes only with the role \"service\"");
    if (caller->role == ROLE_SERVICE && (count == 0 || count > CALLER_SERVICES_MAX))
        cs_field_refuse(fields, "services", "must list 1 to %d names", CALLER_SERVICES_MAX);
    for (size_t i = 0; i < count && !fields->failed; i++) {
        const char *name = json_string_value(json_array_get(list, i));

        if (cs_name_check("service", name ? name : "", fields->error) < 0)
            cs_field_blame(fields, "services");
        else
            cs_format(caller->services[caller->service_count++], CS_NAME_SIZE, "%s", name);
    }
}

static void read_mode(struct cs_fields *fields, struct caller *caller)
{
    caller->mode = cs_field_choice(fields, "mode", CS_OPTIONAL, caller_mode_names, MODE_FULL);
    if (caller->mode != MODE_FULL && caller->role != ROLE_SERVICE)
        cs_field_refuse(fields, "mode", "goes only with the role \"service\"");
    for (size_t i = 0; i < caller->service_count && caller->mode == MODE_APPEND_ONLY; i++)
        if (!archive_of_service(caller->services[i]))
            cs_field_refuse(fields, "mode",
                            "can be append-only just for the services of archives, archive.NAME");
}

void token_record_read(struct cs_fields *fields, struct token_record *record)
{
    const char *const roles[] = {[ROLE_ADMIN] = caller_role_names[ROLE_ADMIN],
                                 [ROLE_VIEWER] = caller_role_names[ROLE_VIEWER],
                                 [ROLE_SERVICE] = caller_role_names[ROLE_SERVICE],
                                 [ROLE_DAEMON] = NULL};

    *record = (struct token_record){0};
    cs_field_name(fields, "name", CS_REQUIRED, record->caller.name);
    record->caller.role = cs_field_choice(fields, "role", CS_REQUIRED, roles, ROLE_VIEWER);
    read_services(fields, &record->caller);
    read_mode(fields, &record->caller);
    cs_field_u64(fields, "expires", CS_OPTIONAL, &record->expires);
    cs_field_token_digest(fields, "sha256", CS_REQUIRED, &record->digest);
}

int token_record_from_json(const json_t *json, struct token_record *record, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_version(&fields, RESTRICTED_TOKEN_VERSION);
    token_record_read(&fields, record);
    cs_field_u64(&fields, "issued", CS_REQUIRED, &record->issued);
    cs_field_u64(&fields, "former_until", CS_OPTIONAL, &record->former_until);
    cs_field_token_digest(&fields, "former_sha256", record->former_until ? CS_REQUIRED : CS_OPTIONAL,
                          &record->former);
    return cs_fields_done(&fields);
}

json_t *token_record_to_json(const struct token_record *record)
{
    json_t *json = view_token(record);

    json_object_set_new(
        json, "version",
        json_integer(token_is_restricted(record) ? RESTRICTED_TOKEN_VERSION : CS_RECORD_VERSION));
    json_object_set_new(json, "sha256", json_string(record->digest.text));
    if (record->former_until)
        json_object_set_new(json, "former_sha256", json_string(record->former.text));
    return json;
}

json_t *view_caller(const struct caller *caller)
{
    json_t *services = json_array();

    for (size_t i = 0; i < caller->service_count; i++)
        json_array_append_new(services, json_string(caller->services[i]));
    return json_pack("{s:s, s:s, s:o, s:s}", "name", caller->name, "role", caller_role_names[caller->role],
                     "services", services, "mode", caller_mode_names[caller->mode]);
}

json_t *view_token(const struct token_record *record)
{
    json_t *json = view_caller(&record->caller);

    json_object_set_new(json, "issued", cs_json_u64(record->issued));
    json_object_set_new(json, "former_until", cs_json_u64(record->former_until));
    json_object_set_new(json, "expires", cs_json_u64(record->expires));
    return json;
}
