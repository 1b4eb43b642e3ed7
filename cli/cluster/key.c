/* coldstore key: the key of an encrypted cluster. */
#include <string.h>
#include <sys/stat.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/config/key_ring.h"
#include "common/json/json.h"

static const char *role_of(const json_t *state, const json_t *key, bool is_newer)
{
    if (strcmp(client_text(key, "id"), client_text(state, "key")) == 0)
        return "current";
    if (client_number(key, "volumes") > 0)
        return "in use";
    return is_newer ? "new" : "unused";
}

static void show_state(const struct invocation *call, const json_t *state)
{
    CS_AUTO(table) table = table_with_heading("KEY STATE VOLUMES IN-FILE");
    long long plain = client_number(state, "plain_volumes");
    bool is_newer = true;

    output_line(call, "The cluster is encrypted. Its key file is %s, and %s.", client_text(state, "key_file"),
                json_is_true(json_object_get(state, "saved"))
                    ? "a copy has been saved"
                    : "no copy is known: see `coldstore key saved`");
    foreach (const json_t *key, IN_JSON(json_object_get(state, "keys"))) {
        const char *role = role_of(state, key, is_newer);

        is_newer &= strcmp(role, "current") != 0;
        table_add(&table, "%s", client_text(key, "id"));
        table_add(&table, "%s", role);
        table_add(&table, "%lld", client_number(key, "volumes"));
        table_add(&table, "%s", json_is_true(json_object_get(key, "in_file")) ? "yes" : "no");
    }
    output_table(call, &table);
    if (plain > 0)
        output_line(call, "It also has %lld plain volume%s, from before it was encrypted.", plain,
                    output_plural((uint64_t)plain));
}

static int run_status(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_t *state = cluster ? client_get(cluster, "/v1/key", error) : NULL;

    if (!state)
        return -1;
    if (json_is_true(json_object_get(state, "encrypted")))
        show_state(call, state);
    else
        output_line(call, "The cluster is not encrypted.");
    output_document(call, state);
    return 0;
}

const struct command key_status_command = {
    .words = "key status",
    .summary = "say whether the cluster is encrypted, and under which keys",
    .run = run_status,
};

static int check_is_a_copy(const char *path, const json_t *state, struct cs_error *error)
{
    struct stat copy;
    struct stat original;

    if (stat(path, &copy) < 0 || stat(client_text(state, "key_file"), &original) < 0 ||
        copy.st_dev != original.st_dev || copy.st_ino != original.st_ino)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "%s is the cluster's own key file, and not a copy", path);
    return cs_hint(error, "copy it to a safe place away from the cluster, and name the copy");
}

/* The request that shows the Master which keys the copy has. */
static json_t *describe_copy(struct coldstore_cluster *cluster, const char *path, json_t **state,
                             struct cs_error *error)
{
    CS_AUTO(key_ring) ring = {0};

    if (key_ring_load(path, &ring, error) < 0 || !(*state = client_get(cluster, "/v1/key", error)) ||
        check_is_a_copy(path, *state, error) < 0)
        return NULL;

    json_t *ids = json_array();

    for (size_t i = 0; i < ring.count; i++)
        json_array_append_new(ids, json_string(ring.keys[i].id.text));
    return json_pack("{s:o}", "keys", ids);
}

static int run_saved(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *before = NULL;
    json_auto_t *copy = cluster ? describe_copy(cluster, call->arguments[0], &before, error) : NULL;
    json_t *state = copy ? client_post(cluster, "/v1/key/saved", copy, error) : NULL;

    if (!state)
        return -1;
    output_line(call, "%s opens every volume of the cluster. Keep it safe, and away from the disks.",
                call->arguments[0]);
    output_document(call, state);
    return 0;
}

const struct command key_saved_command = {
    .words = "key saved",
    .arguments = "COPY",
    .summary = "check your saved copy of the key file, and end the warning about it",
    .details = "If the key is lost, all data is lost for good. So `status` warns until the\n"
               "cluster has been shown a copy. Only the keys' ids are sent to the Master.",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, {0}},
    .run = run_saved,
};

static int run_add(struct invocation *call, struct cs_error *error)
{
    const char *path = call->arguments[0];
    CS_AUTO(key_ring) ring = {0};

    if (key_ring_load(path, &ring, error) < 0 || key_ring_add(&ring, error) < 0 ||
        key_ring_store(path, &ring, error) < 0)
        return -1;
    output_line(call,
                "%s now begins with the new key %s. The cluster does not use it yet.\n"
                "Give every Master the file, save a new copy of it, and run: coldstore key change COPY",
                path, ring.keys[0].id.text);
    output_document(call, json_pack("{s:s}", "key", ring.keys[0].id.text));
    return 0;
}

const struct command key_add_command = {
    .words = "key add",
    .arguments = "KEY_FILE",
    .summary = "put a new key into a key file, as the first step of changing the key",
    .details = "The file keeps its other keys. No cluster is needed, and none is changed.",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, {0}},
    .run = run_add,
};

static void warn_of_absentees(const json_t *state)
{
    CS_FREED char *disks = client_join_array(json_object_get(state, "absent_disks"));
    CS_FREED char *masters = client_join_array(json_object_get(state, "unasked_masters"));

    if (json_array_size(json_object_get(state, "absent_disks")) > 0)
        output_warning("until they are online again, the former key still opens what is on these disks: %s",
                       disks);
    if (json_array_size(json_object_get(state, "unasked_masters")) > 0)
        output_warning("these Masters did not answer, and need the new key file before they lead: %s",
                       masters);
}

static int run_change(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *before = NULL;
    json_auto_t *copy = cluster ? describe_copy(cluster, call->arguments[0], &before, error) : NULL;

    if (!copy ||
        output_confirm(call, "change the cluster's key, so that older copies of its file open nothing",
                       error) < 0)
        return -1;

    json_t *state = client_post(cluster, "/v1/key/change", copy, error);

    if (!state)
        return -1;
    if (strcmp(client_text(before, "key"), client_text(state, "key")) == 0)
        output_line(call,
                    "Every volume is sealed by key %s, which was the cluster's already.\n"
                    "For a new one, begin with `coldstore key add`.",
                    client_text(state, "key"));
    else
        output_line(call, "The cluster's key is now %s. No data had to be rewritten.",
                    client_text(state, "key"));
    warn_of_absentees(state);
    output_document(call, state);
    return 0;
}

const struct command key_change_command = {
    .words = "key change",
    .arguments = "COPY",
    .summary = "make the newest key of the key file the cluster's",
    .details = "First run `key add`, give every Master the file, and save a copy of it as COPY.\n"
               "Each volume's own key is sealed anew, which wakes its disks for a moment. No\n"
               "data is rewritten, and volumes go on serving.",
    .options = (const struct command_option[]){OPTION_YES, {0}},
    .run = run_change,
};
