#include "cli/setup/machine_files.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "cli/setup/generated_file.h"
#include "cli/setup/keys.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/base/process.h"
#include "common/json/message.h"
#include "common/rpc/caller.h"

enum {
    CHECK_MS = 60000
};

struct machine_files {
    struct site *site;
    const struct cluster_keys *keys;
    const struct site_machine *machine;
    const char *directory;
    const struct ensemble *ensemble;
};

static char *path_in(const struct machine_files *files, const char *name)
{
    return cs_sprintf("%s/%s", files->directory, name);
}

static int discard(const struct machine_files *files, const char *name, struct cs_error *error)
{
    CS_FREED char *path = path_in(files, name);

    return unlink(path) < 0 && errno != ENOENT ? cs_fail_errno(error, errno, "cannot remove %s", path) : 0;
}

static int put_text(const struct machine_files *files, const char *name, const char *text,
                    struct cs_error *error)
{
    CS_FREED char *path = path_in(files, name);

    return generated_file_write(path, text, error);
}

/* NULL removes the file. */
static int put_json(const struct machine_files *files, const char *name, const json_t *json,
                    struct cs_error *error)
{
    CS_FREED char *path = path_in(files, name);

    return json ? generated_file_write_json(path, json, error) : discard(files, name, error);
}

static json_t *address_of(const struct site *site, const struct site_machine *machine, enum site_port port)
{
    CS_FREED char *address = site_address(site, machine, port);

    return json_string(address);
}

static json_t *master_addresses(const struct site *site)
{
    json_t *list = json_array();

    for (size_t i = 0; i < site->machine_count; i++)
        if (site->machines[i].runs[SITE_MASTER])
            json_array_append_new(list, address_of(site, &site->machines[i], PORT_MASTER));
    return list;
}

json_t *machine_client_file(const struct site *site, const struct site_machine *machine,
                            const char *token_file)
{
    return json_pack("{s:i, s:s, s:s, s:o, s:s*, s:s*}", "version", CS_CONFIG_VERSION, "ca_file", "ca.pem",
                     "token_file", token_file, "masters", master_addresses(site), "host",
                     machine && machine->runs[SITE_ENDPOINT] ? machine->name : NULL, "rack",
                     machine && *machine->rack ? machine->rack : NULL);
}

/* ZooKeeper */

static json_t *zookeeper_settings(const struct machine_files *files)
{
    CS_FREED char *servers = ensemble_addresses(files->ensemble);
    json_t *settings = json_pack("{s:s}", "servers", servers);

    json_object_update_new(settings, json_deep_copy(files->site->settings[SITE_ZOOKEEPER]));
    return settings;
}

static int write_zookeeper(const struct machine_files *files, const char *machine, struct cs_error *error)
{
    const struct ensemble *ensemble = files->ensemble;
    const struct ensemble_server *server = ensemble_named(ensemble, machine);

    if (!server)
        return discard(files, "zoo.cfg", error) < 0 ? -1 : discard(files, "myid", error);

    CS_FREED char *id = cs_sprintf("%u\n", server->id);
    CS_FREED char *text = cs_sprintf("# Written by `coldstore init`.\n"
                                     "dataDir=/var/lib/coldstore/zookeeper\n"
                                     "clientPortAddress=%s\n"
                                     "clientPort=%u\n"
                                     "tickTime=500\n"
                                     "initLimit=60\n"
                                     "syncLimit=6\n"
                                     "maxSessionTimeout=600000\n"
                                     "forceSync=yes\n"
                                     "autopurge.purgeInterval=24\n"
                                     "admin.enableServer=false\n"
                                     "4lw.commands.whitelist=srvr,conf\n",
                                     server->host, ensemble->port);

    for (size_t i = 0; ensemble->count > 1 && i < ensemble->count; i++) {
        CS_FREED char *address = ensemble_address(&ensemble->servers[i], files->site->ports[PORT_QUORUM]);
        CS_FREED char *before = text;

        text = cs_sprintf("%sserver.%u=%s:%u\n", before, ensemble->servers[i].id, address,
                          files->site->ports[PORT_ELECTION]);
    }
    return put_text(files, "myid", id, error) < 0 ? -1 : put_text(files, "zoo.cfg", text, error);
}

/* Daemons */

static bool has_floating_portal(const struct machine_files *files)
{
    return json_object_get(files->site->settings[SITE_MASTER], "floating_portal") ||
           json_object_get(files->machine->settings[SITE_MASTER], "floating_portal");
}

/* A gateway calls with a token, and never as a daemon. */
static json_t *fixed_part_of_gateway(const struct machine_files *files)
{
    return json_pack("{s:i, s:s, s:s, s:s, s:o, s:o}", "version", CS_CONFIG_VERSION, "name",
                     files->machine->name, "ca_file", "ca.pem", "token_file", GATEWAY_TOKEN_FILE, "masters",
                     master_addresses(files->site), "address",
                     address_of(files->site, files->machine, PORT_GATEWAY));
}

/* What follows from the description, and no setting may contradict. */
static json_t *fixed_part(const struct machine_files *files, enum site_daemon daemon)
{
    static const enum site_port ports[] = {PORT_MASTER, PORT_PORTAL, PORT_ENDPOINT, PORT_CONTROLLER};
    const struct site *site = files->site;
    const struct site_machine *machine = files->machine;
    json_t *json = json_pack("{s:i, s:s, s:s, s:s, s:o}", "version", CS_CONFIG_VERSION, "ca_file", "ca.pem",
                             "certificate_file", "machine.pem", "key_file", "machine.key", "listen",
                             address_of(site, machine, ports[daemon]));

    if (daemon == SITE_PORTAL && has_floating_portal(files))
        json_object_set_new(json, "listen",
                            json_sprintf("%s:%u", strchr(machine->addresses[0], ':') ? "[::]" : "0.0.0.0",
                                         site->ports[PORT_PORTAL]));
    if (daemon != SITE_PORTAL)
        json_object_update_new(json, json_pack("{s:o, s:s}", "cluster", cs_json_id(&files->keys->cluster),
                                               "name", machine->name));
    if (daemon == SITE_MASTER)
        json_object_set_new(json, "admin_token_sha256",
                            json_string(token_digest_of(files->keys->token.text).text));
    else
        json_object_set_new(json, "masters", master_addresses(site));
    if (daemon == SITE_MASTER && files->keys->ring.count > 0)
        json_object_set_new(json, "encryption_key_file", json_string(MACHINE_KEY_FILE));
    if (daemon == SITE_MASTER || daemon == SITE_ENDPOINT)
        json_object_update_new(
            json,
            json_pack("{s:s, s:o, s:o}", "secret_file", "secret", "zookeeper", zookeeper_settings(files),
                      "portal", address_of(site, machine, daemon == SITE_MASTER ? PORT_PORTAL : PORT_ISCSI)));
    if (daemon == SITE_ENDPOINT && *machine->rack)
        json_object_set_new(json, "rack", json_string(machine->rack));
    if ((daemon == SITE_ENDPOINT || daemon == SITE_CONTROLLER) && machine->unit)
        json_object_set_new(json, "unit", json_string("unit.json"));
    return json;
}

static json_t *usual_part(const struct machine_files *files, enum site_daemon daemon)
{
    if (daemon == SITE_GATEWAY)
        return json_pack("{s:o, s:s, s:s, s:s, s:s}", "listen",
                         address_of(files->site, files->machine, PORT_GATEWAY), "flash",
                         "/var/lib/coldstore/gateway", "access_log", "/var/log/coldstore/access.log",
                         "tls_certificate_file", "gateway.pem", "tls_key_file", "gateway.key");
    if (daemon == SITE_ENDPOINT)
        return json_pack("{s:s, s:s}", "flash", "/var/lib/coldstore/flash", "run", "/run/coldstore/endpoint");
    return daemon == SITE_CONTROLLER ? json_pack("{s:s}", "port", "/dev/coldstore-board") : json_object();
}

static json_t *compose(const struct machine_files *files, enum site_daemon daemon, struct cs_error *error)
{
    json_auto_t *json = daemon == SITE_GATEWAY ? fixed_part_of_gateway(files) : fixed_part(files, daemon);
    json_auto_t *settings = usual_part(files, daemon);

    json_object_update_new(settings, json_deep_copy(files->site->settings[daemon]));
    json_object_update_new(settings, json_deep_copy(files->machine->settings[daemon]));
    for (void *at = json_object_iter(json); at; at = json_object_iter_next(json, at)) {
        const char *key = json_object_iter_key(at);

        if (json_object_get(settings, key)) {
            cs_error_set(error, CS_INVALID, 0, "\"%s\" follows from the rest of the description", key);
            cs_error_advise(error, "remove it");
            site_blame(files->site, files->machine, daemon, key, error);
            return NULL;
        }
    }
    json_object_update(json, settings);
    return json_incref(json);
}

/* A daemon says `PROGRAM: FILE:LINE: "key" flaw`, and then an indented hint. That file is only a draft, so
 * the flaw is laid at the description's line. */
static int blame_setting(const struct machine_files *files, enum site_daemon daemon, const char *draft,
                         struct cs_error *error)
{
    const char *mention = strstr(error->message, draft);
    const char *quote = mention ? strchr(mention + strlen(draft), '"') : NULL;

    if (!quote)
        return -1;

    CS_FREED char *key = cs_sprintf("%.*s", (int)strcspn(quote + 1, "\""), quote + 1);
    const char *hint = strstr(quote, "   ");
    CS_FREED char *flaw = cs_sprintf("%.*s", hint ? (int)(hint - quote) : INT_MAX, quote);

    cs_error_set(error, CS_INVALID, 0, "%s", flaw);
    cs_error_advise(error, "correct the description: docs/reference/configuration.md has each daemon's keys");
    return site_blame(files->site, files->machine, daemon, key, error);
}

/* Returns whether the daemon is installed here, and so has checked the file, or -1. */
static int check(const struct machine_files *files, enum site_daemon daemon, const json_t *json,
                 struct cs_error *error)
{
    CS_FREED char *name = cs_sprintf("coldstore-%s", site_daemon_names[daemon]);
    CS_FREED char *program = cs_own_program(name, error);
    CS_FREED char *draft = path_in(files, "draft.json");
    json_auto_t *checked = json_deep_copy(json);

    if (!program)
        return 0;
    /* A site's own certificate is on the gateway's machine, and not here. */
    if (daemon == SITE_GATEWAY &&
        (!json_object_get(json, "tls") || json_is_true(json_object_get(json, "tls"))))
        json_object_set_new(checked, "tls", json_false());
    if (generated_file_write_json(draft, checked, error) < 0)
        return -1;

    int result = cs_run((const char *[]){program, "--check", draft, NULL}, NULL, CHECK_MS, NULL, error);

    unlink(draft);
    return result < 0 ? blame_setting(files, daemon, "/draft.json", error) : 1;
}

static int write_daemon(const struct machine_files *files, enum site_daemon daemon, bool *unchecked,
                        struct cs_error *error)
{
    CS_FREED char *name = cs_sprintf("%s.json", site_daemon_names[daemon]);

    if (!files->machine->runs[daemon])
        return discard(files, name, error);

    json_auto_t *json = compose(files, daemon, error);
    int checked = json ? check(files, daemon, json, error) : -1;

    *unchecked |= checked == 0;
    return checked < 0 ? -1 : put_json(files, name, json, error);
}

/* A machine that only runs ZooKeeper, or clients, gets nothing secret. */
static int write_keys(const struct machine_files *files, struct cs_error *error)
{
    const struct site_machine *machine = files->machine;
    CS_FREED char *stem = path_in(files, "machine");
    CS_FREED char *secret = path_in(files, "secret");
    struct certificate_order order = {stem, machine->name, machine->addresses, files->site->certificate_days,
                                      (machine->runs[SITE_MASTER] ? MACHINE_MASTER : 0U) |
                                          (machine->runs[SITE_ENDPOINT] ? MACHINE_HOST : 0U)};

    if (put_text(files, "ca.pem", files->keys->authority.certificate, error) < 0)
        return -1;
    if (!machine->runs[SITE_MASTER] && !machine->runs[SITE_ENDPOINT])
        return discard(files, "secret", error) < 0 || discard(files, "machine.key", error) < 0
                   ? -1
                   : discard(files, "machine.pem", error);
    return keys_provide_certificate(&files->keys->authority, &order, error) < 0
               ? -1
               : keys_write_secret(secret, &files->keys->secret, error);
}

static int write_gateway_keys(const struct machine_files *files, struct cs_error *error)
{
    const struct site_machine *machine = files->machine;
    CS_FREED char *stem = path_in(files, "gateway");
    CS_FREED char *token = path_in(files, GATEWAY_TOKEN_FILE);
    struct certificate_order order = {stem, machine->name, machine->addresses, files->site->certificate_days,
                                      0};

    if (!machine->runs[SITE_GATEWAY])
        return discard(files, GATEWAY_TOKEN_FILE, error) < 0 || discard(files, "gateway.key", error) < 0
                   ? -1
                   : discard(files, "gateway.pem", error);
    return keys_provide_certificate(&files->keys->authority, &order, error) < 0
               ? -1
               : keys_write_gateway_token(token, &files->keys->secret, &files->keys->token, error);
}

/* Only Masters get it, so a host that is taken away with its disks has no key to them. */
static int write_key_file(const struct machine_files *files, struct cs_error *error)
{
    CS_FREED char *path = path_in(files, MACHINE_KEY_FILE);

    if (files->keys->ring.count == 0)
        return 0;
    return files->machine->runs[SITE_MASTER] ? key_ring_store(path, &files->keys->ring, error)
                                             : discard(files, MACHINE_KEY_FILE, error);
}

static int write_machine(const struct machine_files *files, bool *unchecked, struct cs_error *error)
{
    json_auto_t *client = machine_client_file(files->site, files->machine, "token");

    if (cs_make_directory(files->directory, 0750, error) < 0 || write_keys(files, error) < 0 ||
        write_key_file(files, error) < 0 || write_gateway_keys(files, error) < 0 ||
        put_json(files, "unit.json", files->machine->unit, error) < 0 ||
        put_json(files, "client.json", client, error) < 0)
        return -1;
    for (enum site_daemon daemon = 0; daemon < SITE_ZOOKEEPER; daemon++)
        if (write_daemon(files, daemon, unchecked, error) < 0)
            return -1;
    return write_zookeeper(files, files->machine->name, error);
}

/* These also reach machines that have left the description. */
static int write_servers(const struct machine_files *cluster, const struct ensemble *servers,
                         struct cs_error *error)
{
    for (size_t i = 0; i < servers->count; i++) {
        CS_FREED char *directory = path_in(cluster, servers->servers[i].name);
        struct machine_files files = *cluster;

        files.directory = directory;
        if (cs_make_directory(directory, 0750, error) < 0 ||
            write_zookeeper(&files, servers->servers[i].name, error) < 0)
            return -1;
    }
    return 0;
}

int machine_files_write(struct site *site, const struct cluster_keys *keys,
                        const struct ensemble_change *zookeeper, const char *machines, bool *unchecked,
                        struct cs_error *error)
{
    const struct machine_files cluster = {site, keys, NULL, machines, &zookeeper->next};

    for (size_t i = 0; i < site->machine_count; i++) {
        CS_FREED char *directory = path_in(&cluster, site->machines[i].name);

        if (write_machine(
                &(struct machine_files){site, keys, &site->machines[i], directory, &zookeeper->next},
                unchecked, error) < 0)
            return -1;
    }
    return write_servers(&cluster, &zookeeper->former, error) < 0
               ? -1
               : write_servers(&cluster, &zookeeper->next, error);
}
