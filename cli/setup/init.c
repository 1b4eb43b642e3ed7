/* coldstore init: a cluster's keys, and each machine's files, from one description. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "cli/client.h"
#include "cli/commands.h"
#include "cli/output.h"
#include "cli/setup/keys.h"
#include "cli/setup/kit.h"
#include "cli/up/directory.h"
#include "common/file.h"
#include "common/memory.h"
#include "common/message.h"

#define TOKEN_FILE "keys/token"

struct layout {
    char keys[PATH_MAX];
    char cluster[PATH_MAX];
    char secret[PATH_MAX];
    char authority[PATH_MAX];
    char token[PATH_MAX];
    char ca[PATH_MAX];
    char client[PATH_MAX];
    char machines[PATH_MAX];
};

/* What was made anew for a cluster that had it already. */
struct renewals {
    bool authority;
    bool token;
};

static int lay_out(struct layout *layout, const char *root, struct cs_error *error)
{
    const struct {
        char *path;
        const char *name;
    } parts[] = {
        {layout->keys, "keys"},          {layout->cluster, "keys/cluster"},
        {layout->secret, "keys/secret"}, {layout->authority, "keys/authority.pem"},
        {layout->token, TOKEN_FILE},     {layout->ca, "ca.pem"},
        {layout->client, "client.json"}, {layout->machines, "machines"},
    };

    for (size_t i = 0; i < CS_COUNT(parts); i++)
        if (!*root ||
            !cs_format(parts[i].path, PATH_MAX, "%s%s/%s", root[0] == '-' ? "./" : "", root, parts[i].name))
            return cs_fail(error, CS_INVALID, "the directory's path is %s", *root ? "too long" : "empty");
    return 0;
}

static bool exists(const char *path)
{
    return access(path, F_OK) == 0 || errno != ENOENT;
}

/* Returns a descriptor that keeps another `init` out. */
static int claim(const struct layout *layout, struct cs_error *error)
{
    if (!exists(layout->cluster) && (exists(layout->client) || exists(layout->machines))) {
        cs_error_set(error, CS_EXISTS, 0, "the directory has a cluster's files, and there is no %s",
                     layout->cluster);
        return cs_hint(error, "put its keys/ back, or choose another directory for a new cluster");
    }
    if (cs_make_directory(layout->keys, 0700, error) < 0)
        return -1;

    int fd = open(layout->keys, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd >= 0 && flock(fd, LOCK_EX) == 0)
        return fd;
    cs_error_set(error, cs_code_of_errno(errno), errno, "cannot lock %s", layout->keys);
    cs_close_descriptor(&fd);
    return -1;
}

/* The id and the secret are on the disks and in ZooKeeper, so they are made only once. The id comes last. */
static int provide_identity(const struct layout *layout, struct cluster_keys *keys, struct cs_error *error)
{
    struct cs_id fresh = cs_id_random();
    CS_FREED char *line = cs_sprintf("%s\n", cs_id_text(&fresh).text);

    if (!exists(layout->cluster) &&
        ((!exists(layout->secret) && keys_make_secret(layout->secret, error) < 0) ||
         directory_write(layout->cluster, line, error) < 0))
        return -1;

    CS_FREED char *text = cs_file_read(layout->cluster, CS_NAME_SIZE, NULL, error);

    if (!text)
        return -1;
    text[strcspn(text, " \r\n")] = '\0';
    if (!cs_id_parse(text, &keys->cluster)) {
        cs_error_set(error, CS_INVALID, 0, "%s does not hold a UUID", layout->cluster);
        return cs_hint(error, "copy it from \"cluster\" in any Master's file");
    }
    if (cs_secret_load(layout->secret, &keys->secret, error) == 0)
        return 0;
    return error->code == CS_NOT_FOUND ? cs_hint(error, "copy /etc/coldstore/secret back from any Master")
                                       : -1;
}

static int provide_keys(const struct layout *layout, struct cluster_keys *keys, struct renewals *renewals,
                        struct cs_error *error)
{
    bool in_use = exists(layout->client);
    struct renewals missing = {!exists(layout->authority), !exists(layout->token)};

    *renewals = in_use ? missing : (struct renewals){0};
    if (provide_identity(layout, keys, error) < 0 ||
        (missing.authority && keys_make_authority(layout->authority, &keys->cluster, error) < 0) ||
        (missing.token && keys_make_secret(layout->token, error) < 0) ||
        keys_load_authority(layout->authority, &keys->authority, error) < 0)
        return -1;
    return cs_secret_load(layout->token, &keys->token, error);
}

static void report(struct invocation *call, const struct site *site, const struct cluster_keys *keys)
{
    CS_AUTO(table) table = table_with_heading("MACHINE ADDRESS RUNS");
    json_t *machines = json_array();

    for (size_t i = 0; i < site->machine_count; i++) {
        const struct site_machine *machine = &site->machines[i];
        json_t *daemons = json_array();

        for (int daemon = 0; daemon < SITE_DAEMONS; daemon++)
            if (machine->runs[daemon])
                json_array_append_new(daemons, json_string(site_daemon_names[daemon]));

        CS_FREED char *joined = client_join_array(daemons);

        table_add(&table, "%s", machine->name);
        table_add(&table, "%s", machine->addresses[0]);
        table_add(&table, "%s", joined);
        json_array_append_new(machines, json_pack("{s:s, s:s, s:o}", "name", machine->name, "address",
                                                  machine->addresses[0], "daemons", daemons));
    }
    output_table(call, &table);
    output_line(call,
                "\nCopy each %s/machines/NAME/ to that machine's /etc/coldstore/, for the user coldstore.",
                call->arguments[1]);
    output_line(call, "Keep %s/keys/ private, and keep a copy of it.", call->arguments[1]);
    output_document(call,
                    json_pack("{s:o, s:o}", "cluster", cs_json_id(&keys->cluster), "machines", machines));
}

static int run_init(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(site) site = {0};
    struct layout layout;
    struct cluster_keys keys;
    struct renewals renewals;
    bool unchecked = false;

    if (site_load(call->arguments[0], &site, error) < 0 || lay_out(&layout, call->arguments[1], error) < 0)
        return -1;

    CS_CLOSED int lock = claim(&layout, error);
    json_auto_t *client = kit_client_file(&site, NULL, TOKEN_FILE);

    if (lock < 0 || provide_keys(&layout, &keys, &renewals, error) < 0)
        return -1;
    if (renewals.authority)
        output_warning(
            "the CA is new: give every machine and client its files, and then restart all together");
    if (renewals.token)
        output_warning(
            "the first administrator's token is new: give the Masters their files, and restart them");
    if (kits_write(&site, &keys, layout.machines, &unchecked, error) < 0 ||
        directory_write(layout.ca, keys.authority.certificate, error) < 0 ||
        directory_write_json(layout.client, client, error) < 0)
        return -1;
    if (unchecked)
        output_warning("the daemons are not installed here to check their settings: use their --check there");
    report(call, &site, &keys);
    return 0;
}

const struct command init_command = {
    .words = "init",
    .arguments = "DESCRIPTION DIR",
    .summary = "write the keys and files of a cluster of several machines",
    .details = "DESCRIPTION is a JSON file that lists the machines: see docs/deploy.md. Run it\n"
               "again after a change. It keeps the keys, and renews certificates that are near\n"
               "their end. Afterwards `-c DIR` reaches the cluster as its administrator.",
    .run = run_init,
};
