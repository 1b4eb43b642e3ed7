/* coldstore s3 bucket list, show and set. */
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"
#include "common/records/s3_key.h"

static struct cs_size_text size_of(const json_t *bucket)
{
    return cs_size_text((uint64_t)client_number(bucket, "bytes"));
}

static struct cs_size_text quota_of(const json_t *bucket)
{
    uint64_t quota = (uint64_t)client_number(bucket, "quota");

    return quota ? cs_size_text(quota) : (struct cs_size_text){"none"};
}

static int run_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *reply = cluster ? client_get(cluster, "/v1/s3/buckets", error) : NULL;
    json_t *buckets = json_object_get(reply, "buckets");
    CS_AUTO(table) table = table_with_heading("NAME OWNER OBJECTS SIZE QUOTA");

    if (!reply)
        return -1;
    foreach (const json_t *bucket, IN_JSON(buckets)) {
        table_add(&table, "%s", client_text(bucket, "name"));
        table_add(&table, "%s", client_text(bucket, "owner"));
        table_add(&table, "%lld", client_number(bucket, "objects"));
        table_add(&table, "%s", size_of(bucket).text);
        table_add(&table, "%s", quota_of(bucket).text);
    }
    output_table(call, &table);
    output_document(call, json_incref(buckets));
    return 0;
}

const struct command s3_bucket_list_command = {
    .words = "s3 bucket list",
    .summary = "list every key's buckets, with their sizes",
    .details = "It wakes no disk. Buckets are made and deleted with an S3 client.",
    .run = run_list,
};

/* With a `change`, makes that first. */
static int show(struct invocation *call, const json_t *change, struct cs_error *error)
{
    if (s3_bucket_name_check(call->arguments[0], error) < 0)
        return invocation_misuse(call);

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    CS_FREED char *path = cs_sprintf("/v1/s3/buckets/%s%s", call->arguments[0], change ? "/quota" : "");
    CS_AUTO(table) table = {.columns = 2};

    if (!cluster)
        return -1;

    json_t *bucket = change ? client_post(cluster, path, change, error) : client_get(cluster, path, error);

    if (!bucket)
        return -1;
    table_pair(&table, "name", "%s", client_text(bucket, "name"));
    table_pair(&table, "owner", "%s", client_text(bucket, "owner"));
    table_pair(&table, "created", "%s", client_time(bucket, "created").text);
    table_pair(&table, "objects", "%lld", client_number(bucket, "objects"));
    table_pair(&table, "size", "%s", size_of(bucket).text);
    table_pair(&table, "quota", "%s", quota_of(bucket).text);
    table_pair(&table, "versioning", "%s", client_text(bucket, "versioning"));
    table_pair(&table, "object lock", "%s",
               json_is_true(json_object_get(bucket, "object_lock")) ? "on" : "off");
    output_table(call, &table);
    output_document(call, bucket);
    return 0;
}

static int run_show(struct invocation *call, struct cs_error *error)
{
    return show(call, NULL, error);
}

const struct command s3_bucket_show_command = {
    .words = "s3 bucket show",
    .arguments = "NAME",
    .summary = "show a bucket's owner, size and quota",
    .run = run_show,
};

static int run_set(struct invocation *call, struct cs_error *error)
{
    const char *text = option_text(call, "quota");
    uint64_t quota = 0;

    if (!text)
        return invocation_refuse(call, error, "s3 bucket set needs --quota");
    if (strcmp(text, "none") != 0 && option_size(call, "quota", &quota, error) < 0)
        return -1;

    json_auto_t *change = json_pack("{s:o}", "quota", cs_json_u64(quota));

    return show(call, change, error);
}

const struct command s3_bucket_set_command = {
    .words = "s3 bucket set",
    .arguments = "NAME",
    .summary = "limit the size of a bucket",
    .details = "Old versions and the parts of unfinished uploads count too. A quota below what\n"
               "the bucket holds deletes nothing: it refuses puts until there is room.",
    .options =
        (const struct command_option[]){
            {"quota", "SIZE", "the most that it may hold, or none or 0 for no limit", false},
            OPTION_YES,
            {0}},
    .run = run_set,
};
