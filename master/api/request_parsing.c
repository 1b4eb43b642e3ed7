#include "master/api/request_parsing.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "common/records/restricted_export.h"
#include "master/api/rescue_operation.h"

enum {
    AVOIDED_MAX = 4096
};

void read_random_id(struct cs_fields *fields, const char *key, struct cs_id *id)
{
    cs_field_id(fields, key, CS_REQUIRED, id);
    if (!fields->failed && cs_id_is_zero(id))
        cs_field_refuse(fields, key, "must not be the nil UUID");
    if (!fields->failed && is_id_of_restricted_export(id))
        cs_field_refuse(fields, key, "must be a random UUID");
}

uint64_t read_size(struct cs_fields *fields)
{
    uint64_t size = 0;

    cs_field_u64(fields, "size", CS_REQUIRED, &size);
    if (size == 0)
        cs_field_refuse(fields, "size", "is 0, and a volume cannot be empty");
    return cs_round_up(size, CS_VOLUME_UNIT);
}

static int parse_name(const char *kind, const json_t *json, char *name, struct cs_error *error)
{
    const char *text = json_is_string(json) ? json_string_value(json) : "";

    cs_format(name, CS_NAME_SIZE, "%s", text);
    return cs_name_check(kind, text, error);
}

static int parse_disk_name(const json_t *json, void *name, struct cs_error *error)
{
    return parse_name("disk", json, name, error);
}

static int parse_volume_name(const json_t *json, void *name, struct cs_error *error)
{
    return parse_name("volume", json, name, error);
}

void creation_clear(struct creation *creation)
{
    free(creation->exclusions.disks);
}

/* The fields that a volume and a row set share. */
static void read_creation(struct cs_fields *fields, struct creation *creation)
{
    *creation = (struct creation){.stripe = 1, .time = (uint64_t)time(NULL)};
    read_random_id(fields, "request", &creation->id);
    creation->size = read_size(fields);
    cs_field_name(fields, "service", CS_OPTIONAL, creation->service);
    cs_field_text(fields, "near_host", CS_OPTIONAL, creation->near_host, sizeof creation->near_host);
    cs_field_name(fields, "near_rack", CS_OPTIONAL, creation->near_rack);
    if (cs_field_array(fields, "avoid_disks", CS_OPTIONAL))
        creation->exclusions.disks = cs_field_items(fields, "avoid_disks", AVOIDED_MAX, parse_disk_name,
                                                    CS_NAME_SIZE, &creation->exclusions.count);
    cs_field_id(fields, "if_holder", CS_OPTIONAL, &creation->holder);
}

int parse_creation(const json_t *body, struct creation *creation, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);

    read_creation(&fields, creation);
    cs_field_name(&fields, "name", CS_REQUIRED, creation->name);
    creation->protect = cs_field_choice(&fields, "protect", CS_OPTIONAL, protection_names, PROTECT_LOCAL);
    creation->protect_given = json_is_string(json_object_get(body, "protect"));
    cs_field_uint(&fields, "stripe", CS_OPTIONAL, 1, CS_STRIPE_MAX, &creation->stripe);
    cs_field_bool(&fields, "one_disk", CS_OPTIONAL, &creation->exclusions.one_disk);
    if (creation->exclusions.one_disk && creation->stripe > 1)
        cs_field_refuse(&fields, "one_disk", "cannot go with \"stripe\"");
    return cs_fields_done(&fields);
}

void row_set_creation_clear(struct row_set_creation *creation)
{
    creation_clear(&creation->each);
    free(creation->names);
}

int parse_row_set(const json_t *body, struct row_set_creation *creation, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);

    *creation = (struct row_set_creation){0};
    read_creation(&fields, &creation->each);
    creation->each.protect = PROTECT_SYNC;
    creation->each.protect_given = true;
    cs_field_u64(&fields, "min_size", CS_OPTIONAL, &creation->least_size);
    if (creation->least_size > creation->each.size)
        cs_field_refuse(&fields, "min_size", "is more than \"size\"");
    creation->names = cs_field_items(&fields, "names", ROW_SET_WIDTH_MAX, parse_volume_name, CS_NAME_SIZE,
                                     &creation->count);
    if (creation->count < ROW_SET_WIDTH_MIN)
        cs_field_refuse(&fields, "names", "must have %d to %d names", ROW_SET_WIDTH_MIN, ROW_SET_WIDTH_MAX);
    for (size_t i = 0; i < creation->count && !fields.failed; i++)
        for (size_t j = 0; j < i; j++)
            if (strcmp(creation->names[i], creation->names[j]) == 0)
                cs_field_refuse(&fields, "names", "has %s twice", creation->names[i]);
    return cs_fields_done(&fields);
}

int parse_addition(const json_t *body, const struct policy *policy, struct addition *addition,
                   struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);
    struct disk_record *disk = &addition->disk;

    *addition = (struct addition){0};
    read_random_id(&fields, "request", &disk->id);
    cs_field_name(&fields, "bay", CS_OPTIONAL, disk->bay);
    cs_field_name(&fields, "unit", CS_OPTIONAL, disk->unit);
    cs_field_text(&fields, "path", *disk->bay ? CS_OPTIONAL : CS_REQUIRED, disk->path, sizeof disk->path);
    if (*disk->bay && *disk->path)
        cs_field_refuse(&fields, "path", "cannot go with \"bay\"");
    if (!*disk->bay && disk->path[0] != '/')
        cs_field_refuse(&fields, "path", "must be an absolute path on the disk's host");
    cs_field_name(&fields, "host", CS_OPTIONAL, disk->host);
    cs_field_name(&fields, "name", CS_OPTIONAL, disk->name);
    cs_field_bool(&fields, "wipe", CS_OPTIONAL, &addition->wipe);
    cs_field_bool(&fields, "dry_run", CS_OPTIONAL, &addition->dry_run);
    cs_field_name(&fields, "batch", CS_OPTIONAL, addition->annotations.batch);
    cs_field_uint(&fields, "milliwatts", CS_OPTIONAL, 0, 100000, &addition->annotations.milliwatts);
    disk->state = cs_field_choice(&fields, "state", CS_OPTIONAL,
                                  (const char *const[]){"pending", "contributing", NULL}, DISK_PENDING);
    disk->burn_in = policy->burn_in;
    cs_field_uint(&fields, "burn_in", CS_OPTIONAL, 0, BURN_IN_MAX, &disk->burn_in);
    if (disk->state == DISK_CONTRIBUTING)
        disk->burn_in = 0;
    return cs_fields_done(&fields);
}

int parse_proposal(const struct rpc_request *request, struct group_record *proposal, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(request->body, error);
    const json_t *record = cs_field_object(&fields, "record", CS_REQUIRED);
    struct cs_id id;

    if (cs_fields_done(&fields) < 0)
        return -1;
    if (group_record_from_json(record, proposal, error) < 0)
        return cs_wrap(error, "record");
    if (!cs_id_parse(request->name, &id) || !cs_id_equal(&id, &proposal->id))
        return cs_fail(error, CS_INVALID, "the path must name the record's group by its id");
    return 0;
}

json_t *parse_devices(const json_t *body, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);
    const json_t *devices = cs_field_array(&fields, "devices", CS_OPTIONAL);

    if (json_array_size(devices) > RESCUE_DEVICES_MAX)
        cs_field_refuse(&fields, "devices", "has more than %d paths", RESCUE_DEVICES_MAX);
    foreach (const json_t *path, IN_JSON(devices))
        if (!json_is_string(path) || json_string_value(path)[0] != '/' ||
            json_string_length(path) >= CS_DEVICE_PATH_SIZE)
            cs_field_refuse(&fields, "devices", "must hold absolute paths of less than %d bytes",
                            CS_DEVICE_PATH_SIZE);
    if (cs_fields_done(&fields) < 0)
        return NULL;
    return devices ? json_deep_copy(devices) : json_array();
}
