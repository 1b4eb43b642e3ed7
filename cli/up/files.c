#include "cli/up/files.h"

#include <unistd.h>

#include "cli/setup/generated_file.h"
#include "cli/setup/keys.h"
#include "cli/up/keys.h"
#include "cli/up/simulator.h"
#include "cli/up/zookeeper.h"
#include "common/base/memory.h"
#include "common/config/config.h"
#include "common/fabric/fabric.h"
#include "common/json/message.h"
#include "common/rpc/caller.h"

enum {
    ENUMERATION_MARGIN_MS = 3000, /* for a busy machine */
    IMAGE_BURN_IN = 1,            /* second */
};

static json_t *address_of(const struct description *description, enum daemon_kind kind, unsigned number)
{
    return json_string(daemon_address(description_daemon(description, kind, number)).text);
}

static json_t *master_addresses(const struct description *description)
{
    json_t *list = json_array();

    for (unsigned number = 1; number <= description->masters; number++)
        json_array_append_new(list, address_of(description, DAEMON_MASTER, number));
    return list;
}

static char *name_of_file(const struct daemon *daemon)
{
    return cs_sprintf("etc/%s.json", daemon->name);
}

/* A new file gets the `settings`, and any file what is `imposed`. Takes over both objects. */
static int write_file(const char *name, json_t *settings, json_t *imposed, struct cs_error *error)
{
    json_auto_t *defaults = settings;
    json_auto_t *changes = imposed;
    json_auto_t *json = access(name, F_OK) == 0 ? cs_json_load(name, error) : json_incref(defaults);

    if (!json)
        return cs_hint(error, "correct the file, or remove it to have it written afresh");
    json_object_update_recursive(json, changes);
    return generated_file_write_json(name, json, error);
}

/* Adds what every daemon's file has to the two objects of its kind. */
static int write_daemon_file(const struct description *description, const struct daemon *daemon,
                             json_t *settings, json_t *imposed, struct cs_error *error)
{
    CS_FREED char *name = name_of_file(daemon);
    json_t *all = json_pack("{s:i, s:s, s:o, s:o, s:o}", "version", CS_CONFIG_VERSION, "ca_file", "ca.pem",
                            "certificate_file", json_sprintf("%s.pem", up_machine_of(daemon)), "key_file",
                            json_sprintf("%s.key", up_machine_of(daemon)), "pid_file",
                            json_sprintf("../run/%s.pid", daemon->name));

    if (daemon->kind != DAEMON_SIM && daemon->kind != DAEMON_PORTAL)
        json_object_update_new(
            all, json_pack("{s:o, s:s}", "cluster", cs_json_id(&description->id), "name", daemon->owner));
    json_object_update_new(all, settings);
    json_object_set_new(imposed, "listen", json_string(daemon_address(daemon).text));
    if (daemon->kind > DAEMON_MASTER)
        json_object_set_new(imposed, "masters", master_addresses(description));
    if (daemon->kind == DAEMON_MASTER || daemon->kind == DAEMON_ENDPOINT) {
        json_object_set_new(all, "secret_file", json_string("secret"));
        json_object_set_new(imposed, "zookeeper",
                            json_pack("{s:o}", "servers", address_of(description, DAEMON_ZOOKEEPER, 1)));
    }
    return write_file(name, all, imposed, error);
}

static int write_master(const struct description *description, unsigned number, const json_t *tuning,
                        const struct token_digest *admin, struct cs_error *error)
{
    json_t *settings = json_pack("{s:i, s:s*}", "local_parity", description->local_parity, "code",
                                 description->code[0] ? description->code : NULL);
    json_t *imposed = json_deep_copy(tuning);

    if (description->max_data > 0)
        json_object_set_new(settings, "max_data", json_integer(description->max_data));
    if (!description->devices)
        json_object_set_new(settings, "burn_in", json_integer(IMAGE_BURN_IN));
    json_object_set_new(imposed, "admin_token_sha256", json_string(admin->text));
    json_object_set_new(imposed, "portal", address_of(description, DAEMON_PORTAL, number));
    if (write_daemon_file(description, description_daemon(description, DAEMON_MASTER, number), settings,
                          imposed, error) < 0)
        return -1;
    return write_daemon_file(description, description_daemon(description, DAEMON_PORTAL, number),
                             json_pack("{s:b}", "shared", description->masters > 1), json_object(), error);
}

bool files_have_tuning(const struct daemon *master, json_t *tuning)
{
    CS_FREED char *name = name_of_file(master);
    json_auto_t *present = cs_json_load(name, CS_IGNORED);
    const char *key;
    json_t *value;

    json_object_foreach(tuning, key,
                        value) if (!json_equal(json_object_get(present, key), value)) return false;
    return true;
}

static json_t *search_list(const struct description *description)
{
    json_t *list = json_pack("[s]", "../disks");

    for (unsigned i = 0; description->devices && i < description->disks; i++)
        json_array_append_new(list, json_string(description->devices[i].text));
    return list;
}

static int write_endpoint(const struct description *description, unsigned number, struct cs_error *error)
{
    const struct daemon *tgtd = description_daemon(description, DAEMON_TGTD, number);
    json_t *settings = json_object();
    json_t *addresses = json_pack("{s:o}", "portal", address_of(description, DAEMON_TGTD, number));

    json_object_set_new(settings, "flash", json_sprintf("../flash/%s", tgtd->owner));
    json_object_set_new(settings, "run", json_sprintf("../run/%s", tgtd->owner));
    if (description->sim.on)
        json_object_set_new(settings, "unit", json_string("../" UNIT_FILE));
    else
        json_object_set_new(settings, "search", search_list(description));
    json_object_set_new(settings, "tgtd_pid_file", json_sprintf("../run/%s.pid", tgtd->name));
    json_object_set_new(settings, "tgtd_log", json_sprintf("../log/%s.log", tgtd->name));
    return write_daemon_file(description, description_daemon(description, DAEMON_ENDPOINT, number), settings,
                             addresses, error);
}

static int write_controller(const struct description *description, unsigned number, struct cs_error *error)
{
    const struct simulation *sim = &description->sim;
    json_t *settings = json_pack("{s:s, s:o, s:i}", "unit", "../" UNIT_FILE, "port",
                                 json_sprintf("../run/sim/boards/b%u", number), "enumeration_ms",
                                 sim->enumeration_ms + ENUMERATION_MARGIN_MS);

    return write_daemon_file(description, description_daemon(description, DAEMON_CONTROLLER, number),
                             settings, json_object(), error);
}

static int write_gateway(const struct description *description, unsigned number, struct cs_error *error)
{
    const struct daemon *gateway = description_daemon(description, DAEMON_GATEWAY, number);
    CS_FREED char *name = name_of_file(gateway);
    json_t *settings =
        json_pack("{s:i, s:s, s:s, s:s, s:[s]}", "version", CS_CONFIG_VERSION, "name", gateway->owner,
                  "ca_file", "ca.pem", "token_file", GATEWAY_TOKEN_FILE, "domains", "localhost");
    json_t *imposed = json_pack("{s:o, s:s}", "masters", master_addresses(description), "listen",
                                daemon_address(gateway).text);

    json_object_set_new(settings, "flash", json_sprintf("../flash/%s", gateway->owner));
    json_object_set_new(settings, "access_log", json_sprintf("../log/access-%s.log", gateway->owner));
    json_object_set_new(settings, "pid_file", json_sprintf("../run/%s.pid", gateway->name));
    json_object_set_new(settings, "tls", json_false());
    json_object_set_new(settings, "tls_certificate_file", json_sprintf("%s.pem", gateway->owner));
    json_object_set_new(settings, "tls_key_file", json_sprintf("%s.key", gateway->owner));
    if (description->s3_tls)
        json_object_set_new(imposed, "tls", json_true());
    return write_file(name, settings, imposed, error);
}

static int write_simulation(const struct description *description, const struct token_digest *admin,
                            struct cs_error *error)
{
    if (access(UNIT_FILE, F_OK) < 0) {
        CS_FREED char *unit = simulator_unit(description, error);

        if (!unit || generated_file_write(UNIT_FILE, unit, error) < 0)
            return -1;
    }
    for (unsigned number = 1; number <= cs_min(description->hosts, FABRIC_BOARDS_MAX); number++)
        if (write_controller(description, number, error) < 0)
            return -1;

    json_t *settings = simulation_to_json(&description->sim);

    json_object_update_new(settings,
                           json_pack("{s:s, s:s, s:s, s:s}", "unit", "../" UNIT_FILE, "images", "../disks",
                                     "run", "../run/sim", "testbeds", "../" TESTBEDS_LINK));
    return write_daemon_file(description, description_daemon(description, DAEMON_SIM, 1), settings,
                             json_pack("{s:s}", "admin_token_sha256", admin->text), error);
}

static int write_client(const struct description *description, struct cs_error *error)
{
    return write_file("client.json",
                      json_pack("{s:i, s:s, s:s}", "version", CS_CONFIG_VERSION, "ca_file", CA_FILE,
                                "token_file", TOKEN_FILE),
                      json_pack("{s:o}", "masters", master_addresses(description)), error);
}

int files_write(const struct description *description, const json_t *tuning,
                const struct cs_credentials *admin, struct cs_error *error)
{
    CS_FREED char *zookeeper = zookeeper_configuration(description_daemon(description, DAEMON_ZOOKEEPER, 1));
    struct token_digest digest = token_digest_of(admin->token.text);

    if (generated_file_write("etc/zoo.cfg", zookeeper, error) < 0)
        return -1;
    for (unsigned number = 1; number <= description->masters; number++)
        if (write_master(description, number, tuning, &digest, error) < 0)
            return -1;
    for (unsigned number = 1; number <= description->hosts; number++)
        if (write_endpoint(description, number, error) < 0)
            return -1;
    for (unsigned number = 1; number <= description->gateways; number++)
        if (write_gateway(description, number, error) < 0)
            return -1;
    return description->sim.on && write_simulation(description, &digest, error) < 0
               ? -1
               : write_client(description, error);
}
