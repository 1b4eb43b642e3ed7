/* coldstore s3 key create, list and revoke. */
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "clientlib/client_file.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/s3_key.h"

static int read_rights(struct invocation *call, json_t *body, struct cs_error *error)
{
    bool read_only = option_given(call, "read-only");
    bool append_only = option_given(call, "append-only");
    enum s3_key_mode mode = read_only ? S3_KEY_READ_ONLY : append_only ? S3_KEY_APPEND_ONLY : S3_KEY_FULL;
    json_t *buckets = json_array();
    const char *bucket;

    json_object_set_new(body, "buckets", buckets);
    json_object_set_new(body, "mode", json_string(s3_key_mode_names[mode]));
    if (read_only && append_only)
        return invocation_refuse(call, error, "--read-only cannot go with --append-only");
    if (option_text_at(call, "bucket", S3_KEY_BUCKETS_MAX))
        return invocation_refuse(call, error, "--bucket may be given %d times at most", S3_KEY_BUCKETS_MAX);
    for (size_t i = 0; (bucket = option_text_at(call, "bucket", i)); i++) {
        if (s3_bucket_name_check(bucket, error) < 0)
            return invocation_misuse(call);
        json_array_append_new(buckets, json_string(bucket));
    }
    return 0;
}

/* Clients trust the cluster's CA only if they are told of it. */
static void add_ca_file(const struct invocation *call, json_t *key)
{
    CS_FREED char *client_file = client_file_locate(call->cluster);
    json_auto_t *settings = cs_json_load(client_file, CS_IGNORED);
    char path[PATH_MAX];

    if (json_is_true(json_object_get(key, "cluster_ca")) &&
        cs_config_resolve(client_file, client_text(settings, "ca_file"), path, CS_IGNORED) == 0)
        json_object_set_new(key, "ca_file", json_string_nocheck(path));
}

static void print_environment(const struct invocation *call, const json_t *key)
{
    static const char *const variables[][2] = {
        {"AWS_ACCESS_KEY_ID", "access_key"}, {"AWS_SECRET_ACCESS_KEY", "secret_key"},
        {"AWS_ENDPOINT_URL", "endpoint"},    {"AWS_REGION", "region"},
        {"AWS_DEFAULT_REGION", "region"},    {"AWS_CA_BUNDLE", "ca_file"},
    };

    for (size_t i = 0; i < CS_COUNT(variables); i++) {
        const char *value = json_string_value(json_object_get(key, variables[i][1]));
        CS_FREED char *word = value ? output_shell_word(value) : NULL;

        if (word)
            output_line(call, "export %s=%s", variables[i][0], word);
    }
}

static void print_key(const struct invocation *call, const json_t *key)
{
    CS_AUTO(table) table = {.columns = 2};

    table_pair(&table, "access key", "%s", client_text(key, "access_key"));
    table_pair(&table, "secret key", "%s", client_text(key, "secret_key"));
    table_pair(&table, "endpoint", "%s", client_text(key, "endpoint"));
    table_pair(&table, "region", "%s", client_text(key, "region"));
    if (json_object_get(key, "ca_file"))
        table_pair(&table, "CA file", "%s", client_text(key, "ca_file"));
    output_table(call, &table);
    output_line(call, "The secret key is shown only this once.");
}

static int run_create(struct invocation *call, struct cs_error *error)
{
    struct cs_id request = cs_id_random();
    json_auto_t *body = json_pack("{s:o}", "request", cs_json_id(&request));
    SCOPED_CLUSTER struct coldstore_cluster *cluster =
        read_rights(call, body, error) < 0 ? NULL : client_open_for(call, "key", error);

    if (!cluster)
        return -1;
    json_object_set_new(body, "name", json_string(call->arguments[0]));

    json_t *key = client_post(cluster, "/v1/s3/keys", body, error);

    if (!key)
        return -1;
    add_ca_file(call, key);
    if (option_given(call, "env"))
        print_environment(call, key);
    else
        print_key(call, key);
    if (json_object_get(key, "ca_file"))
        json_object_set_new(key, "ca_file", cs_json_text(client_text(key, "ca_file")));
    if (option_given(call, "read-only") && !option_given(call, "bucket"))
        output_warning("without --bucket, the key reads only buckets that a former key named %s made",
                       call->arguments[0]);
    output_document(call, key);
    return 0;
}

const struct command s3_key_create_command = {
    .words = "s3 key create",
    .arguments = "NAME",
    .summary = "make an access key for S3 clients",
    .details = "Its secret is shown only this once. Without --bucket the key may make buckets,\n"
               "and they belong to NAME: a later key of that name reaches them again.",
    .options =
        (const struct command_option[]){
            {"bucket", "B", "reach only this bucket, and make no other", true},
            {"read-only", NULL, "change nothing", false},
            {"append-only", NULL, "add objects, but replace and delete none", false},
            {"env", NULL, "print `export AWS_...` lines, for a shell's eval", false},
            OPTION_YES,
            {0}},
    .run = run_create,
};

static int run_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *reply = cluster ? client_get(cluster, "/v1/s3/keys", error) : NULL;
    json_t *keys = json_object_get(reply, "keys");
    CS_AUTO(table) table = table_with_heading("NAME ACCESS-KEY MODE ISSUED BUCKETS");

    if (!reply)
        return -1;
    foreach (const json_t *key, IN_JSON(keys)) {
        const json_t *given = json_object_get(key, "buckets");
        CS_FREED char *buckets =
            json_array_size(given) > 0 ? client_join_array(given) : cs_strdup("(its own)");

        table_add(&table, "%s", client_text(key, "name"));
        table_add(&table, "%s", client_text(key, "access_key"));
        table_add(&table, "%s", client_text(key, "mode"));
        table_add(&table, "%s", client_time(key, "issued").text);
        table_add(&table, "%s", buckets);
    }
    output_table(call, &table);
    output_document(call, json_incref(keys));
    return 0;
}

const struct command s3_key_list_command = {
    .words = "s3 key list",
    .summary = "list the S3 keys and what they reach, without their secrets",
    .run = run_list,
};

static int run_revoke(struct invocation *call, struct cs_error *error)
{
    const char *name = call->arguments[0];
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "key", error);
    json_auto_t *before = cluster ? client_get(cluster, "/v1/s3/keys", error) : NULL;

    if (!before)
        return -1;
    if (!client_lists(before, "keys", name)) {
        cs_error_set(error, CS_NOT_FOUND, 0, "there is no S3 key named %s", name);
        return cs_hint(error, "coldstore s3 key list shows them");
    }

    CS_FREED char *path = cs_sprintf("/v1/s3/keys/%s/revoke", name);
    json_auto_t *reply = client_post(cluster, path, NULL, error);

    if (!reply)
        return -1;
    output_line(call, "Revoked S3 key %s.", name);
    output_document(call, json_pack("{s:s}", "name", name));
    return 0;
}

const struct command s3_key_revoke_command = {
    .words = "s3 key revoke",
    .arguments = "NAME",
    .summary = "end an S3 key, and the URLs that were signed with it",
    .details = "It returns once every gateway that is up refuses the key. Its buckets stay.",
    .options = (const struct command_option[]){OPTION_YES, {0}},
    .run = run_revoke,
};
