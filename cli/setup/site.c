#include "cli/setup/site.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "cli/setup/keys.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/fabric/fabric.h"

#define DIGITS "0123456789"

enum {
    MACHINES_MAX = 8192,
    DNS_NAME_MAX = 253,
};

const char *const site_daemon_names[SITE_DAEMONS] = {"master",     "portal",  "endpoint",
                                                     "controller", "gateway", "zookeeper"};

static const struct {
    const char *key;
    unsigned usual;
} ports[SITE_PORTS] = {
    {"master", 7400},     {"portal", 3260},    {"endpoint", 7401},         {"iscsi", 3261},
    {"controller", 7402}, {"zookeeper", 2181}, {"zookeeper_quorum", 2888}, {"zookeeper_election", 3888},
    {"gateway", 9000},
};

/* Digits and dots alone are a mistyped IP address, and no name. */
static bool is_host(const char *text)
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-" DIGITS;
    struct in6_addr number = {0};

    if (inet_pton(AF_INET, text, &number) || inet_pton(AF_INET6, text, &number))
        return !IN6_IS_ADDR_UNSPECIFIED(&number);
    return isalnum((unsigned char)text[0]) && !text[strspn(text, letters)] &&
           text[strspn(text, DIGITS ".")] && !strstr(text, "..") && strlen(text) <= DNS_NAME_MAX;
}

static const char *check_host(struct cs_fields *fields, const char *key, const json_t *value)
{
    const char *text = json_is_string(value) ? json_string_value(value) : "";

    if (!is_host(text))
        cs_field_refuse(fields, key,
                        "has %s where a machine's IP address or DNS name is needed, with no port",
                        cs_quote(text).text);
    return text;
}

static void read_addresses(struct cs_fields *fields, struct site_machine *machine)
{
    char address[CS_ADDRESS_SIZE];

    cs_field_text(fields, "address", CS_REQUIRED, address, sizeof address);
    machine->addresses[0] = check_host(fields, "address", json_object_get(fields->object, "address"));

    const json_t *aliases = cs_field_array(fields, "aliases", CS_OPTIONAL);

    if (json_array_size(aliases) > SITE_ALIASES_MAX)
        cs_field_refuse(fields, "aliases", "has more than %d entries", SITE_ALIASES_MAX);
    for (size_t i = 0; i < json_array_size(aliases) && !fields->failed; i++)
        machine->addresses[i + 1] = check_host(fields, "aliases", json_array_get(aliases, i));
}

static void read_roles(struct cs_fields *fields, struct site_machine *machine)
{
    const json_t *roles = cs_field_array(fields, "roles", CS_REQUIRED);

    foreach (const json_t *item, IN_JSON(roles)) {
        const char *role = json_is_string(item) ? json_string_value(item) : "";

        if (strcmp(role, "master") == 0)
            machine->runs[SITE_MASTER] = machine->runs[SITE_PORTAL] = true;
        else if (strcmp(role, "endpoint") == 0)
            machine->runs[SITE_ENDPOINT] = true;
        else if (strcmp(role, "zookeeper") == 0)
            machine->runs[SITE_ZOOKEEPER] = true;
        else if (strcmp(role, "gateway") == 0)
            machine->runs[SITE_GATEWAY] = true;
        else
            cs_field_refuse(fields, "roles",
                            "has %s, and may have only: master, zookeeper, endpoint, gateway",
                            cs_quote(role).text);
    }
}

/* A host that has one of its unit's boards runs a Controller. */
static void read_unit(struct cs_fields *fields, const char *path, struct site_machine *machine)
{
    char file[PATH_MAX] = "";
    CS_AUTO(fabric) fabric = {0};
    int host = FABRIC_NONE;

    cs_config_path(fields, path, "unit", CS_OPTIONAL, file);
    if (*file && !machine->runs[SITE_ENDPOINT])
        cs_field_refuse(fields, "unit", "goes only with the role \"endpoint\"");
    if (!*file || fields->failed)
        return;
    if (fabric_load(file, &fabric, fields->error) < 0 ||
        (host = fabric_find_kind(&fabric, FABRIC_HOST, machine->name, fields->error)) < 0 ||
        !(machine->unit = cs_json_load(file, fields->error)))
        cs_field_blame(fields, "unit");
    for (int part = 0; part < fabric.count; part++)
        if (fabric.parts[part].kind == FABRIC_BOARD && fabric.parts[part].host == host)
            machine->runs[SITE_CONTROLLER] = true;
}

static void check_distinct(struct cs_fields *fields, const struct site *site,
                           const struct site_machine *machine)
{
    for (const struct site_machine *other = site->machines; other < machine && !fields->failed; other++) {
        if (strcasecmp(other->name, machine->name) == 0)
            cs_field_refuse(fields, "name", "is %s, like another machine's", machine->name);
        if (strcasecmp(other->addresses[0], machine->addresses[0]) == 0)
            cs_field_refuse(fields, "address", "is also that of %s", other->name);
    }
}

static void read_machine(struct cs_fields *outer, struct site *site, const json_t *object)
{
    struct cs_fields fields = cs_fields_within(outer, object);
    struct site_machine *machine = CS_APPEND(site->machines, site->machine_count);

    cs_field_name(&fields, "name", CS_REQUIRED, machine->name);
    cs_field_name(&fields, "rack", CS_OPTIONAL, machine->rack);
    read_addresses(&fields, machine);
    read_roles(&fields, machine);
    read_unit(&fields, site->file.path, machine);
    check_distinct(&fields, site, machine);
    for (int daemon = 0; daemon < SITE_ZOOKEEPER; daemon++) {
        machine->settings[daemon] = cs_field_object(&fields, site_daemon_names[daemon], CS_OPTIONAL);
        if (machine->settings[daemon] && !machine->runs[daemon])
            cs_field_refuse(&fields, site_daemon_names[daemon], "is set for a machine that runs none");
    }
    if (cs_fields_done_strictly(&fields) < 0)
        cs_field_blame(outer, "machines");
}

static size_t count_machines_with(const struct site *site, enum site_daemon daemon)
{
    size_t count = 0;

    for (size_t i = 0; i < site->machine_count; i++)
        count += site->machines[i].runs[daemon];
    return count;
}

static void read_machines(struct cs_fields *fields, struct site *site)
{
    const json_t *list = cs_field_array(fields, "machines", CS_REQUIRED);

    if (json_array_size(list) > MACHINES_MAX)
        cs_field_refuse(fields, "machines", "has more than %d entries", MACHINES_MAX);
    for (size_t i = 0; i < json_array_size(list) && !fields->failed; i++)
        read_machine(fields, site, json_array_get(list, i));

    size_t masters = count_machines_with(site, SITE_MASTER);
    size_t zookeepers = count_machines_with(site, SITE_ZOOKEEPER);

    if (masters == 0 || masters > CS_MASTERS_MAX)
        cs_field_refuse(fields, "machines", "must give 1 to %d the role \"master\"", CS_MASTERS_MAX);
    if (count_machines_with(site, SITE_ENDPOINT) == 0)
        cs_field_refuse(fields, "machines", "must give at least one the role \"endpoint\"");
    if (json_object_get(site->settings[SITE_ZOOKEEPER], "servers")) {
        if (zookeepers > 0)
            cs_field_refuse(fields, "zookeeper", "has \"servers\", so no machine may have that role");
    } else if (zookeepers % 2 == 0 || zookeepers > SITE_ZOOKEEPERS_MAX) {
        cs_field_refuse(fields, "machines",
                        "must give the role \"zookeeper\" to an odd number up to %d, not to %zu",
                        SITE_ZOOKEEPERS_MAX, zookeepers);
    }
}

static void read_ports(struct cs_fields *outer, struct site *site)
{
    const json_t *object = cs_field_object(outer, "ports", CS_OPTIONAL);

    for (int i = 0; i < SITE_PORTS; i++)
        site->ports[i] = ports[i].usual;
    if (!object)
        return;

    struct cs_fields fields = cs_fields_within(outer, object);

    for (int i = 0; i < SITE_PORTS; i++) {
        cs_field_uint(&fields, ports[i].key, CS_OPTIONAL, 1024, UINT16_MAX, &site->ports[i]);
        if (i == PORT_GATEWAY && count_machines_with(site, SITE_GATEWAY) == 0)
            break;
        for (int other = 0; other < i; other++)
            if (site->ports[other] == site->ports[i])
                cs_field_refuse(&fields, ports[i].key, "is %u, like \"%s\"", site->ports[i],
                                ports[other].key);
    }
    if (cs_fields_done_strictly(&fields) < 0)
        cs_field_blame(outer, "ports");
}

int site_load(const char *path, struct site *site, struct cs_error *error)
{
    *site = (struct site){.certificate_days = KEYS_DAYS_DEFAULT};
    if (cs_json_file_open(&site->file, path, error) < 0)
        return -1;

    struct cs_fields fields = cs_fields_of_file(&site->file, error);

    cs_field_version(&fields, CS_CONFIG_VERSION);
    for (int daemon = 0; daemon < SITE_DAEMONS; daemon++)
        site->settings[daemon] = cs_field_object(&fields, site_daemon_names[daemon], CS_OPTIONAL);
    cs_field_uint(&fields, "certificate_days", CS_OPTIONAL, 1, 36500, &site->certificate_days);
    read_machines(&fields, site);
    read_ports(&fields, site);
    if (cs_fields_done_strictly(&fields) == 0)
        return 0;
    if (!*error->hint)
        cs_error_advise(error, "correct the description: see docs/operating/deploy.md");
    return cs_json_file_blame(&site->file, error);
}

void site_clear(struct site *site)
{
    for (size_t i = 0; i < site->machine_count; i++)
        json_decref(site->machines[i].unit);
    free(site->machines);
    cs_json_file_clear(&site->file);
}

char *site_address(const struct site *site, const struct site_machine *machine, enum site_port port)
{
    const char *host = machine->addresses[0];

    return strchr(host, ':') ? cs_sprintf("[%s]:%u", host, site->ports[port])
                             : cs_sprintf("%s:%u", host, site->ports[port]);
}

int site_blame(struct site *site, const struct site_machine *machine, enum site_daemon daemon,
               const char *key, struct cs_error *error)
{
    const json_t *const levels[] = {site->file.root, site->settings[daemon], machine->settings[daemon]};

    for (size_t i = 0; i < CS_COUNT(levels); i++)
        if (json_object_get(levels[i], key))
            site->file.spot = (struct cs_spot){levels[i], key};
    cs_error_prefix(error, "for the %s of %s", site_daemon_names[daemon], machine->name);
    return cs_json_file_blame(&site->file, error);
}
