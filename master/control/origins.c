#include "master/control/origins.h"

#include <string.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/records/geometry.h"

struct master_origins origins_of(const struct master_config *config, const char *plain_address)
{
    struct master_origins origins = {0};
    bool is_wildcard = strncmp(config->listen, "0.0.0.0:", strlen("0.0.0.0:")) == 0 ||
                       strncmp(config->listen, "[::]:", strlen("[::]:")) == 0;
    char machine[HOST_NAME_MAX + 1] = "";

    CS_COPY(origins.name, config->name);
    if (is_wildcard && gethostname(machine, sizeof machine - 1) == 0)
        cs_format(origins.secure, sizeof origins.secure, "https://%s%s", machine,
                  strrchr(config->listen, ':'));
    else
        cs_format(origins.secure, sizeof origins.secure, "https://%s", config->listen);
    if (*plain_address)
        cs_format(origins.plain, sizeof origins.plain, "http://%s", plain_address);
    return origins;
}

void origins_write(const struct master_origins *origins, json_t *identity)
{
    json_object_set_new(identity, "origin", json_string(origins->secure));
    json_object_set_new(identity, "plain_origin", json_string(origins->plain));
    disk_format_write(CS_DISK_FORMAT_NEWEST, identity);
}

void known_masters_put(struct known_masters *known, const struct master_origins *origins)
{
    size_t at = 0;

    while (at < known->count && strcmp(known->items[at].name, origins->name) != 0)
        at++;
    if (at == ORIGINS_MAX)
        return;
    known->items[at] = *origins;
    known->count += at == known->count;
}

const char *known_masters_origin(const struct known_masters *known, const char *name)
{
    foreach (const struct master_origins *master, IN_ARRAY(known->items, known->count))
        if (strcmp(master->name, name) == 0)
            return master->secure;
    return "";
}

/* They go into a header. */
static bool is_origin(const char *text)
{
    return !text[strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:/[]")];
}

static bool parse_origins(const json_t *identity, struct master_origins *origins)
{
    struct cs_error ignored;
    struct cs_fields fields = cs_fields_of(identity, &ignored);

    *origins = (struct master_origins){0};
    cs_field_name(&fields, "name", CS_REQUIRED, origins->name);
    cs_field_text(&fields, "origin", CS_REQUIRED, origins->secure, sizeof origins->secure);
    cs_field_text(&fields, "plain_origin", CS_OPTIONAL, origins->plain, sizeof origins->plain);
    return cs_fields_done(&fields) == 0 && is_origin(origins->secure) && is_origin(origins->plain);
}

int known_masters_read(struct zk *zk, struct known_masters *known, struct cs_error *error)
{
    CS_AUTO(zk_names) names = {0};

    if (zk_list(zk, MASTERS_ZNODE, ZK_WATCH, &names, error) < 0)
        return -1;
    *known->old = '\0';
    for (size_t i = 0; i < names.count; i++) {
        CS_AUTO(zk_node) node = {0};
        struct master_origins origins;

        cs_format(node.path, sizeof node.path, "%s/%s", MASTERS_ZNODE, names.items[i]);
        if (zk_read(zk, &node, 1, ZK_ONCE, error) < 0)
            return -1;
        if (node.exists && !json_object_get(node.data, "disk_format"))
            CS_COPY(known->old, names.items[i]);
        if (parse_origins(node.data, &origins))
            known_masters_put(known, &origins);
    }
    return 0;
}
