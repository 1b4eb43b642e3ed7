#include "cli/up/description.h"

#include <stdlib.h>

#include "cli/setup/generated_file.h"
#include "common/base/memory.h"
#include "common/config/config.h"
#include "common/fabric/fabric.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "common/records/group_record.h"

void description_clear(struct description *description)
{
    free(description->devices);
    free(description->daemons);
}

void description_list_daemons(struct description *description)
{
    const unsigned counts[] = {
        [DAEMON_ZOOKEEPER] = 1,
        [DAEMON_SIM] = description->sim.on,
        [DAEMON_MASTER] = description->masters,
        [DAEMON_PORTAL] = description->masters,
        [DAEMON_CONTROLLER] =
            description->sim.on ? (unsigned)cs_min(description->hosts, FABRIC_BOARDS_MAX) : 0,
        [DAEMON_ENDPOINT] = description->hosts,
        [DAEMON_TGTD] = description->hosts,
        [DAEMON_GATEWAY] = description->gateways,
    };

    for (enum daemon_kind kind = DAEMON_ZOOKEEPER; kind <= DAEMON_GATEWAY; kind++)
        for (unsigned number = 1; number <= counts[kind]; number++)
            *CS_APPEND(description->daemons, description->daemon_count) = daemon_of(kind, number);
}

void description_add_gateways(struct description *description, unsigned count)
{
    while (description->gateways < count)
        *CS_APPEND(description->daemons, description->daemon_count) =
            daemon_of(DAEMON_GATEWAY, ++description->gateways);
}

const struct daemon *description_daemon(const struct description *description, enum daemon_kind kind,
                                        unsigned number)
{
    const struct daemon *first = description->daemons;

    while (first->kind != kind)
        first++;
    return first + number - 1;
}

static void read_devices(struct cs_fields *fields, struct description *description)
{
    const json_t *list =
        cs_field_array(fields, "devices", description->disk_size ? CS_OPTIONAL : CS_REQUIRED);

    if (!list)
        return;
    description->devices = cs_alloc(description->disks, sizeof *description->devices);
    for (unsigned i = 0; i < description->disks; i++) {
        const char *path = json_string_value(json_array_get(list, i));

        if (!path || !CS_COPY(description->devices[i].text, path))
            cs_field_refuse(fields, "devices", "must list a path for each disk");
    }
}

static void read_ports(struct cs_fields *fields, struct description *description)
{
    const json_t *ports = cs_field_object(fields, "ports", CS_REQUIRED);

    description_list_daemons(description);
    for (size_t i = 0; i < description->daemon_count && !fields->failed; i++) {
        struct daemon *daemon = &description->daemons[i];
        struct cs_fields inner = cs_fields_of(ports, fields->error);

        cs_field_uint(&inner, daemon->name, CS_OPTIONAL, 0, UINT16_MAX, &daemon->port);
        if (cs_fields_done(&inner) < 0)
            cs_field_blame(fields, "ports");
    }
}

static void read_simulation(struct cs_fields *fields, struct simulation *sim)
{
    const json_t *object = cs_field_object(fields, "sim", CS_OPTIONAL);

    sim->on = object != NULL;
    sim->slowdown = 1;
    if (!object)
        return;

    struct cs_fields inner = cs_fields_of(object, fields->error);

    cs_field_uint(&inner, "spin_up_ms", CS_REQUIRED, 0, UP_DELAY_MAX_MS, &sim->spin_up_ms);
    cs_field_uint(&inner, "enumeration_ms", CS_REQUIRED, 0, UP_DELAY_MAX_MS, &sim->enumeration_ms);
    cs_field_bool(&inner, "disk_speed", CS_REQUIRED, &sim->disk_speed);
    cs_field_uint(&inner, "slowdown", CS_OPTIONAL, 1, UP_SLOWDOWN_MAX, &sim->slowdown);
    cs_field_bool(&inner, "realistic", CS_OPTIONAL, &sim->realistic);
    if (cs_fields_done_strictly(&inner) < 0)
        cs_field_blame(fields, "sim");
}

/* The slowdown is left out unless there is one, as older versions refuse a key that they do not know. */
static json_t *timing_to_json(const struct simulation *sim)
{
    return json_pack("{s:i, s:i, s:b, s:o*}", "spin_up_ms", sim->spin_up_ms, "enumeration_ms",
                     sim->enumeration_ms, "disk_speed", sim->disk_speed, "slowdown",
                     sim->slowdown > 1 ? json_integer(sim->slowdown) : NULL);
}

json_t *simulation_to_json(const struct simulation *sim)
{
    json_t *json = timing_to_json(sim);

    if (sim->realistic)
        json_object_update_new(json, json_pack("{s:b, s:[sssss]}", "real_bootloader", true, "drives", "sata",
                                               "uas", "sas", "seagate", "no-cache-page"));
    return json;
}

static void parse(struct cs_fields *fields, const char *path, void *config)
{
    struct description *description = config;

    (void)path;
    cs_field_id(fields, "cluster", CS_REQUIRED, &description->id);
    cs_field_text(fields, "home", CS_REQUIRED, description->home, sizeof description->home);
    cs_field_bool(fields, "complete", CS_REQUIRED, &description->complete);
    cs_field_uint(fields, "hosts", CS_REQUIRED, 1, UP_HOSTS_MAX, &description->hosts);
    cs_field_uint(fields, "masters", CS_REQUIRED, 1, CS_MASTERS_MAX, &description->masters);
    cs_field_uint(fields, "gateways", CS_OPTIONAL, 0, UP_GATEWAYS_MAX, &description->gateways);
    cs_field_bool(fields, "s3_tls", CS_OPTIONAL, &description->s3_tls);
    cs_field_text(fields, "key_file", CS_OPTIONAL, description->key_file, sizeof description->key_file);
    cs_field_uint(fields, "disks", CS_REQUIRED, 1, UP_DISKS_MAX, &description->disks);
    cs_field_uint(fields, "local_parity", CS_REQUIRED, 0, CS_LOCAL_PARITY_MAX, &description->local_parity);
    cs_field_text(fields, "code", CS_OPTIONAL, description->code, sizeof description->code);
    cs_field_uint(fields, "max_data", CS_OPTIONAL, 0, GROUP_SLOTS_MAX, &description->max_data);
    cs_field_u64(fields, "disk_size", CS_OPTIONAL, &description->disk_size);
    read_devices(fields, description);
    read_simulation(fields, &description->sim);
    read_ports(fields, description);
}

int description_load(const char *path, struct description *description, struct cs_error *error)
{
    return cs_config_load(path, parse, description, error);
}

int description_save(const struct description *description, struct cs_error *error)
{
    json_t *ports = json_object();
    json_t *devices = description->devices ? json_array() : NULL;

    for (size_t i = 0; i < description->daemon_count; i++)
        json_object_set_new(ports, description->daemons[i].name, json_integer(description->daemons[i].port));
    for (unsigned i = 0; devices && i < description->disks; i++)
        json_array_append_new(devices, json_string(description->devices[i].text));

    json_auto_t *json = json_pack(
        "{s:i, s:o, s:o, s:b, s:i, s:i, s:i, s:i, s:s*, s:o*, s:o*, s:o}", "version", CS_CONFIG_VERSION,
        "cluster", cs_json_id(&description->id), "home", cs_json_text(description->home), "complete",
        description->complete, "hosts", description->hosts, "masters", description->masters, "disks",
        description->disks, "local_parity", description->local_parity, "code",
        description->code[0] ? description->code : NULL, "disk_size",
        devices ? NULL : cs_json_u64(description->disk_size), "devices", devices, "ports", ports);

    json_object_set_new(json, "max_data", json_integer(description->max_data));
    if (description->gateways > 0)
        json_object_update_new(
            json, json_pack("{s:i, s:b}", "gateways", description->gateways, "s3_tls", description->s3_tls));
    if (*description->key_file)
        json_object_set_new(json, "key_file", json_string(description->key_file));
    if (description->sim.on)
        json_object_set_new(json, "sim", timing_to_json(&description->sim));
    if (description->sim.realistic)
        json_object_set_new(json_object_get(json, "sim"), "realistic", json_true());
    return generated_file_write_json(DESCRIPTION_FILE, json, error);
}
