#include "master/config.h"

#include "common/geometry.h"

static void parse_config(struct cs_fields *fields, const char *path, void *context)
{
    struct master_config *config = context;

    cs_field_id(fields, "cluster", CS_REQUIRED, &config->cluster);
    cs_config_secret(fields, path, &config->secret);
    cs_config_zookeeper(fields, &config->zookeeper);
    cs_field_name(fields, "name", CS_REQUIRED, config->name);
    cs_config_address(fields, "listen", CS_REQUIRED, config->listen);
    cs_field_name(fields, "unit", CS_OPTIONAL, config->unit);
    if (!*config->unit)
        cs_field_refuse(fields, "unit", "is empty");
    cs_field_uint(fields, "local_parity", CS_OPTIONAL, 0, CS_LOCAL_PARITY_MAX, &config->local_parity);
    cs_config_path(fields, path, "pid_file", CS_OPTIONAL, config->pid_file);
}

int master_config_load(const char *path, struct master_config *config, struct cs_error *error)
{
    *config = (struct master_config){.unit = "u1", .local_parity = CS_LOCAL_PARITY_DEFAULT};
    return cs_config_load(path, parse_config, config, error);
}
