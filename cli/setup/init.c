/* coldstore init: a cluster's keys, and each machine's files, from one description. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/setup/cluster_key.h"
#include "cli/setup/ensemble_file.h"
#include "cli/setup/ensemble_probe.h"
#include "cli/setup/generated_file.h"
#include "cli/setup/keys.h"
#include "cli/setup/machine_files.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/json/message.h"

#define TOKEN_FILE "keys/token"

struct layout {
    const char *root;
    char keys[PATH_MAX];
    char cluster[PATH_MAX];
    char secret[PATH_MAX];
    char authority[PATH_MAX];
    char token[PATH_MAX];
    char key_file[PATH_MAX];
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
        {layout->keys, "keys"},
        {layout->cluster, "keys/cluster"},
        {layout->secret, "keys/secret"},
        {layout->authority, "keys/authority.pem"},
        {layout->token, TOKEN_FILE},
        {layout->ca, "ca.pem"},
        {layout->client, "client.json"},
        {layout->machines, "machines"},
        {layout->key_file, "keys/cluster.key"},
    };

    layout->root = root;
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
         generated_file_write(layout->cluster, line, error) < 0))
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

/* Whether an earlier run has given some Master a key file. */
static bool was_encrypted(const struct site *site, const struct layout *layout)
{
    foreach (const struct site_machine *machine, IN_ARRAY(site->machines, site->machine_count)) {
        CS_FREED char *path = cs_sprintf("%s/%s/" MACHINE_KEY_FILE, layout->machines, machine->name);

        if (exists(path))
            return true;
    }
    return exists(layout->key_file);
}

/* The directory keeps a copy, so that a later run needs no option. */
static int provide_key_ring(const struct invocation *call, const struct site *site,
                            const struct layout *layout, struct key_ring *ring, struct cs_error *error)
{
    const char *given = option_text(call, "encrypt");
    bool has_key = was_encrypted(site, layout);
    CS_AUTO(key_ring) known = {0};

    key_ring_clear(ring);
    if (!has_key && !given)
        return 0;
    key_ring_load(layout->key_file, &known, CS_IGNORED);
    if ((has_key ? cluster_key_recall(given ? given : layout->key_file, &known, ring, error)
                 : cluster_key_adopt(given, ring, error)) < 0 ||
        key_ring_store(layout->key_file, ring, error) < 0)
        return -1;
    if (!has_key)
        cluster_key_insist(given, layout->root);
    return 0;
}

/* ZooKeeper */

/* `delay` gets why the files keep the former servers for now, if they do. */
static int plan_zookeeper(const struct invocation *call, const struct site *site, const struct layout *layout,
                          struct ensemble_change *change, struct cs_error *delay, struct cs_error *error)
{
    bool at_once = option_given(call, "new-zookeeper") || !exists(layout->client);
    bool serving[ENSEMBLE_MAX] = {false};

    if (exists(layout->client) && ensemble_recall(layout->root, &change->former, error) < 0) {
        if (!at_once)
            return -1;
        change->former = (struct ensemble){0};
    }
    change->next = change->wanted = ensemble_described(site, &change->former);
    if (!at_once && ensemble_check_way(&change->former, &change->wanted, error) < 0)
        return -1;
    if (at_once || ensemble_steps_left(&change->former, &change->wanted) == 0)
        return 0;
    if (!option_given(call, "no-check") &&
        ensemble_probe(&change->former, &change->wanted, serving, delay) < 0)
        change->next = ensemble_stay(&change->former, &change->wanted);
    else
        change->next = ensemble_step(&change->former, &change->wanted, serving);
    return 0;
}

static json_t *server_names(const struct ensemble *these, const struct ensemble *unless_in)
{
    json_t *names = json_array();

    for (size_t i = 0; i < these->count; i++)
        if (!unless_in || !ensemble_find(unless_in, &these->servers[i]))
            json_array_append_new(names, json_string(these->servers[i].name));
    return names;
}

static json_t *report_zookeeper(struct invocation *call, const struct ensemble_change *change)
{
    json_t *servers = server_names(&change->next, NULL);
    json_t *joining = server_names(&change->next, &change->former);
    json_t *leaving = server_names(&change->former, &change->next);
    size_t steps_left = ensemble_steps_left(&change->next, &change->wanted);
    CS_FREED char *all = client_join_array(servers);
    CS_FREED char *joiner = client_join_array(joining);
    CS_FREED char *leaver = client_join_array(leaving);

    if (ensemble_steps_left(&change->former, &change->next) == 1) {
        output_line(call,
                    "\nZooKeeper changes by one server at a time, so that it keeps the records. These files "
                    "run it on %s.",
                    all);
        if (json_array_size(joining) > 0)
            output_line(call,
                        "  %s joins: empty its /var/lib/coldstore/zookeeper if it has been a server before.",
                        joiner);
        else
            output_line(call, "  %s leaves: stop ZooKeeper there first.", leaver);
        output_line(call,
                    "  Give each ZooKeeper and Master machine its files, and restart one after another.");
    }
    if (steps_left > 0)
        output_warning(
            "ZooKeeper is not yet as described: once it runs on %s, run init again (steps left: %zu)", all,
            steps_left);
    return json_pack("{s:o, s:o, s:o, s:i}", "servers", servers, "joining", joining, "leaving", leaving,
                     "steps_left", (int)steps_left);
}

/* The command */

static void report(struct invocation *call, const struct site *site, const struct cluster_keys *keys,
                   const struct ensemble_change *zookeeper)
{
    CS_AUTO(table) table = table_with_heading("MACHINE ADDRESS RUNS");
    json_t *machines = json_array();

    foreach (const struct site_machine *machine, IN_ARRAY(site->machines, site->machine_count)) {
        json_t *daemons = json_array();

        for (int daemon = 0; daemon < SITE_DAEMONS; daemon++)
            if (daemon == SITE_ZOOKEEPER ? ensemble_named(&zookeeper->next, machine->name) != NULL
                                         : machine->runs[daemon])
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
    output_document(call, json_pack("{s:o, s:o, s:o}", "cluster", cs_json_id(&keys->cluster), "machines",
                                    machines, "zookeeper", report_zookeeper(call, zookeeper)));
}

static int run_init(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(site) site = {0};
    struct layout layout;
    struct cluster_keys keys;
    struct renewals renewals;
    CS_FREED struct ensemble_change *zookeeper = cs_alloc(1, sizeof *zookeeper);
    struct cs_error delay = {0};
    bool unchecked = false;

    if (site_load(call->arguments[0], &site, error) < 0 || lay_out(&layout, call->arguments[1], error) < 0)
        return -1;

    CS_CLOSED int lock = claim(&layout, error);
    json_auto_t *client = machine_client_file(&site, NULL, TOKEN_FILE);

    if (lock < 0 || plan_zookeeper(call, &site, &layout, zookeeper, &delay, error) < 0 ||
        provide_key_ring(call, &site, &layout, &keys.ring, error) < 0 ||
        provide_keys(&layout, &keys, &renewals, error) < 0)
        return -1;
    if (renewals.authority)
        output_warning(
            "the CA is new: give every machine and client its files, and then restart all together");
    if (renewals.token)
        output_warning("the first administrator's token is new: give the Masters and gateways their files, "
                       "and restart them");
    if (machine_files_write(&site, &keys, zookeeper, layout.machines, &unchecked, error) < 0 ||
        ensemble_store(layout.root, &zookeeper->next, error) < 0 ||
        generated_file_write(layout.ca, keys.authority.certificate, error) < 0 ||
        generated_file_write_json(layout.client, client, error) < 0)
        return -1;
    if (unchecked)
        output_warning("the daemons are not installed here to check their settings: use their --check there");
    if (delay.code != CS_OK) {
        *error = delay;
        return -1;
    }
    report(call, &site, &keys, zookeeper);
    return 0;
}

const struct command init_command = {
    .words = "init",
    .arguments = "DESCRIPTION DIR",
    .summary = "write the keys and files of a cluster of several machines",
    .details = "DESCRIPTION is a JSON file that lists the machines: see docs/operating/deploy.md. Run it\n"
               "again after a change. It keeps the keys, and renews certificates that are near\n"
               "their end. Afterwards `-c DIR` reaches the cluster as its administrator.\n"
               "ZooKeeper's servers change one at a time: each run asks them whether the last\n"
               "step is done, writes the next, and says how many are left.",
    .options =
        (const struct command_option[]){
            OPTION_ENCRYPT,
            {"no-check", NULL, "take the next step without asking ZooKeeper's servers", false},
            {"new-zookeeper", NULL, "write the described servers at once; they may start with no records",
             false},
            {0}},
    .run = run_init,
};
