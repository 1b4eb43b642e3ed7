#include "master/config/config.h"

#include <arpa/inet.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "common/records/group_record.h"

enum {
    DAY = 24 * 60 * 60
};

static void read_code(struct cs_fields *fields, struct policy *policy)
{
    char code[CS_NAME_SIZE] = "";

    cs_field_text(fields, "code", CS_OPTIONAL, code, sizeof code);
    if (!fields->failed && json_is_string(json_object_get(fields->object, "code")) &&
        group_code_parse(code, &policy->data, &policy->parity, fields->error) < 0)
        cs_field_blame(fields, "code");
}

static void read_spare(struct cs_fields *fields, struct policy *policy)
{
    unsigned spare = 1;

    cs_field_uint(fields, "spare", CS_OPTIONAL, 0, INT_MAX, &spare);
    if (spare > 1)
        cs_field_refuse(fields, "spare", "must be 0 or 1: room cannot be kept for more than one disk");
    policy->no_spare = spare == 0;
}

static void read_spin_policy(struct cs_fields *fields, struct spin_policy *spin)
{
    *spin = (struct spin_policy){.idle_ms = 120000, .spin_ups_per_year = 5000};
    cs_field_uint(fields, "max_spinning", CS_OPTIONAL, 0, INT_MAX, &spin->max_spinning);
    cs_field_seconds(fields, "idle", 7 * DAY, &spin->idle_ms);
    spin->standby_ms = (unsigned)cs_min(UINT64_C(4) * spin->idle_ms, INT_MAX);
    cs_field_seconds(fields, "standby", 7 * DAY, &spin->standby_ms);
    cs_field_uint(fields, "spin_ups_per_year", CS_OPTIONAL, 0, INT_MAX, &spin->spin_ups_per_year);
}

static void read_lifecycle(struct cs_fields *fields, struct policy *policy)
{
    policy->max_data = policy->data ? policy->data : DEFAULT_DATA_MAX;
    cs_field_uint(fields, "max_data", CS_OPTIONAL, (unsigned)cs_max(policy->data, 1),
                  GROUP_MEMBERS_MAX - (policy->data ? policy->parity : DEFAULT_PARITY), &policy->max_data);
    cs_field_uint(fields, "low_water", CS_OPTIONAL, 0, 90, &policy->low_water);
    cs_field_uint(fields, "burn_in", CS_OPTIONAL, 0, BURN_IN_MAX, &policy->burn_in);
    cs_field_bool(fields, "adopt_blank", CS_OPTIONAL, &policy->adopt_blank);
    cs_field_uint(fields, "retire_ratio", CS_OPTIONAL, 0, 1000, &policy->retire_ratio);
    if (policy->retire_ratio == 1)
        cs_field_refuse(fields, "retire_ratio", "must be 2 or more, or 0 for never");
    cs_field_uint(fields, "outage_disks", CS_OPTIONAL, 0, INT_MAX, &policy->outage_disks);
}

static void read_policy(struct cs_fields *fields, struct policy *policy)
{
    static const char *const rebuilds[] = {"parallel", "staggered", NULL};

    *policy = (struct policy){.rebuild_delay = 600,
                              .parity_lag = 10,
                              .verify_interval = DAY,
                              .scrub_interval = 30 * DAY,
                              .host_timeout_ms = 1500,
                              .low_water = 10,
                              .burn_in = DAY,
                              .retire_ratio = 3,
                              .outage_disks = 4};
    read_code(fields, policy);
    read_spare(fields, policy);
    read_lifecycle(fields, policy);
    read_spin_policy(fields, &policy->spin);
    cs_field_uint(fields, "rebuild_delay", CS_OPTIONAL, 0, INT_MAX, &policy->rebuild_delay);
    policy->staggered_rebuild = cs_field_choice(fields, "rebuild", CS_OPTIONAL, rebuilds, 0) == 1;
    cs_field_uint(fields, "parity_lag", CS_OPTIONAL, 0, DAY, &policy->parity_lag);
    cs_field_uint(fields, "verify_interval", CS_OPTIONAL, 0, INT_MAX, &policy->verify_interval);
    cs_field_uint(fields, "scrub_interval", CS_OPTIONAL, 0, INT_MAX, &policy->scrub_interval);
    cs_field_uint(fields, "host_timeout_ms", CS_OPTIONAL, 500, 600000, &policy->host_timeout_ms);
}

bool address_is_loopback(const char *address)
{
    CS_FREED char *host = cs_sprintf("%.*s", (int)strcspn(address, ":"), address);
    struct in_addr number;

    return strncmp(address, "[::1]:", strlen("[::1]:")) == 0 ||
           (inet_pton(AF_INET, host, &number) == 1 && ntohl(number.s_addr) >> 24 == IN_LOOPBACKNET);
}

static void read_keys(struct cs_fields *fields, const char *path, struct master_config *config)
{
    cs_config_path(fields, path, "encryption_key_file", CS_OPTIONAL, config->key_file);
    if (!fields->failed && *config->key_file &&
        (key_ring_load(config->key_file, &config->keys, fields->error) < 0 ||
         cs_secret_check_private(config->key_file, fields->error) < 0))
        cs_field_blame(fields, "encryption_key_file");
}

static void parse_config(struct cs_fields *fields, const char *path, void *context)
{
    struct master_config *config = context;

    cs_field_id(fields, "cluster", CS_REQUIRED, &config->cluster);
    cs_config_secret(fields, path, &config->secret);
    cs_config_daemon_credentials(fields, path, &config->credentials);
    cs_field_token_digest(fields, "admin_token_sha256", CS_REQUIRED, &config->first_admin);
    cs_config_zookeeper(fields, &config->zookeeper);
    cs_field_name(fields, "name", CS_REQUIRED, config->name);
    cs_config_address(fields, "listen", CS_REQUIRED, config->listen);
    cs_config_address(fields, "console_listen", CS_OPTIONAL, config->console_listen);
    if (*config->console_listen && !address_is_loopback(config->console_listen))
        cs_field_refuse(fields, "console_listen",
                        "must be a loopback address such as 127.0.0.1:7480, since it has no TLS");
    cs_config_address(fields, "portal", CS_OPTIONAL, config->url_portal);
    cs_config_address(fields, "floating_portal", CS_OPTIONAL, config->url_portal);
    cs_field_name(fields, "unit", CS_OPTIONAL, config->unit);
    if (!*config->unit)
        cs_field_refuse(fields, "unit", "is empty");
    cs_field_uint(fields, "local_parity", CS_OPTIONAL, 0, CS_LOCAL_PARITY_MAX, &config->local_parity);
    read_policy(fields, &config->policy);
    read_keys(fields, path, config);
    hook_config_read(fields, path, &config->hook);
    cs_config_path(fields, path, "pid_file", CS_OPTIONAL, config->pid_file);
}

int master_config_load(const char *path, struct master_config *config, struct cs_error *error)
{
    *config = (struct master_config){.unit = "u1", .local_parity = CS_LOCAL_PARITY_DEFAULT};
    return cs_config_load(path, parse_config, config, error);
}
