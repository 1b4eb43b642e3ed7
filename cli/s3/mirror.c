/* coldstore s3 mirror add, list and rm. */
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/s3/credentials.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/records/s3_key.h"

static struct cs_size_text lag_size(const json_t *mirror)
{
    return cs_size_text((uint64_t)client_number(mirror, "lag_bytes"));
}

static int run_add(struct invocation *call, struct cs_error *error)
{
    const char *credentials = option_text(call, "credentials");
    CS_FREED struct bucket_mirror *settings = cs_alloc(1, sizeof *settings);
    struct bucket_url url;

    if (s3_bucket_name_check(call->arguments[0], error) < 0 ||
        bucket_url_parse(call->arguments[1], &url, error) < 0)
        return invocation_misuse(call);
    if (!credentials)
        return invocation_refuse(call, error, "s3 mirror add needs --credentials");
    if (credentials_read(credentials, settings, error) < 0)
        return -1;
    CS_COPY(settings->url, call->arguments[1]);
    settings->keep_deleted = option_given(call, "keep-deleted");

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    CS_FREED char *path = cs_sprintf("/v1/s3/mirrors/%s", call->arguments[0]);
    json_auto_t *body = bucket_mirror_to_json(settings);
    json_t *mirror = cluster ? client_post(cluster, path, body, error) : NULL;

    if (!mirror)
        return -1;
    output_line(call, "Mirroring %s to %s, with %s to go. coldstore s3 mirror list shows how far it is.",
                call->arguments[0], settings->url, lag_size(mirror).text);
    output_document(call, mirror);
    return 0;
}

const struct command s3_mirror_add_command = {
    .words = "s3 mirror add",
    .arguments = "BUCKET URL",
    .summary = "keep a copy of a bucket on another S3 server",
    .details = "URL is https://HOST[:PORT][/BUCKET[/PREFIX]], or the same with http. The other\n"
               "bucket has the same name unless URL gives one, and is made if it is missing.\n"
               "Objects there are replaced and deleted as those of the same keys are here.\n"
               "Run it again to change the key, or to compare every object once more.",
    .options =
        (const struct command_option[]){
            {"credentials", "FILE", "a key of the other server, as s3 key create --env prints it", false},
            {"keep-deleted", NULL, "leave an object there when it is deleted here", false},
            OPTION_YES,
            {0}},
    .run = run_add,
};

static int run_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *reply = cluster ? client_get(cluster, "/v1/s3/mirrors", error) : NULL;
    json_t *mirrors = json_object_get(reply, "mirrors");
    CS_AUTO(table) table = table_with_heading("BUCKET URL LAG OBJECTS SIZE PROBLEM");

    if (!reply)
        return -1;
    foreach (const json_t *mirror, IN_JSON(mirrors)) {
        const char *problem = client_text(mirror, "problem");

        table_add(&table, "%s", client_text(mirror, "bucket"));
        table_add(&table, "%s", client_text(mirror, "url"));
        table_add(&table, "%lld s", client_number(mirror, "lag_seconds"));
        table_add(&table, "%lld", client_number(mirror, "lag_objects"));
        table_add(&table, "%s", lag_size(mirror).text);
        table_add(&table, "%s", *problem ? problem : "-");
    }
    output_table(call, &table);
    output_document(call, json_incref(mirrors));
    return 0;
}

const struct command s3_mirror_list_command = {
    .words = "s3 mirror list",
    .summary = "show how far each bucket's mirror lags",
    .details = "A lag of 0 s means that the other server has every change. It wakes no disk.",
    .run = run_list,
};

static bool has_mirror(const json_t *reply, const char *bucket)
{
    foreach (const json_t *mirror, IN_JSON(json_object_get(reply, "mirrors")))
        if (strcmp(client_text(mirror, "bucket"), bucket) == 0)
            return true;
    return false;
}

static int run_rm(struct invocation *call, struct cs_error *error)
{
    const char *bucket = call->arguments[0];

    if (s3_bucket_name_check(bucket, error) < 0)
        return invocation_misuse(call);

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *before = cluster ? client_get(cluster, "/v1/s3/mirrors", error) : NULL;
    CS_FREED char *path = cs_sprintf("/v1/s3/mirrors/%s/remove", bucket);
    /* Also without a mirror, which clears what an interrupted removal has left in status. */
    json_auto_t *reply = before ? client_post(cluster, path, NULL, error) : NULL;

    if (!reply)
        return -1;
    if (!has_mirror(before, bucket)) {
        cs_error_set(error, CS_NOT_FOUND, 0, "no bucket named %s is mirrored", bucket);
        return cs_hint(error, "coldstore s3 mirror list shows those that are");
    }
    output_line(call, "%s is no longer mirrored. The other server keeps what it has.", bucket);
    output_document(call, json_pack("{s:s}", "bucket", bucket));
    return 0;
}

const struct command s3_mirror_rm_command = {
    .words = "s3 mirror rm",
    .arguments = "BUCKET",
    .summary = "stop mirroring a bucket",
    .details = "No object is deleted, here or there.",
    .options = (const struct command_option[]){OPTION_YES, {0}},
    .run = run_rm,
};
