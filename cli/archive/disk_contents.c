/* coldstore disk contents. */
#include <string.h>

#include "cli/archive/context.h"
#include "common/base/memory.h"
#include "common/json/json.h"
#include "common/records/gateway_report.h"

#define ARCHIVE_PREFIX "archive."

static bool is_among(const char *name, const char *const *names)
{
    while (*names && strcmp(*names, name) != 0)
        names++;
    return *names != NULL;
}

static void add_volume(json_t *contents, const struct coldstore_volume_info *volume, const char *disk)
{
    const char *holds = is_among(disk, volume->disks) ? "data" : "parity";
    json_t *archives = json_object_get(contents, "archives");

    if (!is_among(disk, volume->disks) && !is_among(disk, volume->parity_disks))
        return;
    json_array_append_new(
        json_object_get(contents, "volumes"),
        json_pack("{s:s, s:s, s:s}", "name", volume->name, "service", volume->service, "holds", holds));
    if (strncmp(volume->service, ARCHIVE_PREFIX, strlen(ARCHIVE_PREFIX)) == 0 &&
        !client_lists(contents, "archives", volume->service + strlen(ARCHIVE_PREFIX)))
        json_array_append_new(archives, json_pack("{s:s}", "name", volume->service + strlen(ARCHIVE_PREFIX)));
}

/* The buckets share their volumes, so any of them may have objects on each. */
static void add_buckets(json_t *contents, struct coldstore_cluster *cluster)
{
    struct cs_error error;
    bool has_objects = false;

    foreach (const json_t *volume, IN_JSON(json_object_get(contents, "volumes")))
        has_objects |= strcmp(client_text(volume, "service"), GATEWAY_SERVICE) == 0;

    json_auto_t *listing = has_objects ? client_get(cluster, "/v1/s3/buckets", &error) : NULL;

    if (has_objects && !listing)
        output_warning("the buckets cannot be named: %s", error.message);
    foreach (const json_t *bucket, IN_JSON(json_object_get(listing, "buckets")))
        if (client_number(bucket, "objects") > 0)
            json_array_append_new(json_object_get(contents, "buckets"),
                                  json_pack("{s:s}", "name", client_text(bucket, "name")));
}

static int add_if_it_needs(json_t *names, struct coldstore_archive *archive, const char *snapshot,
                           const char *disk, struct cs_error *error)
{
    SCOPED_RESULT struct coldstore_archive_need **needs =
        coldstore_archive_plan(archive, snapshot, NULL, public_error(error));

    for (struct coldstore_archive_need **need = needs; need && *need; need++)
        if (strcmp((*need)->disk, disk) == 0)
            json_array_append_new(names, json_string(snapshot));
    return needs ? 0 : -1;
}

/* Those whose restore would read the disk. */
static json_t *snapshots_on(const struct invocation *call, struct coldstore_cluster *cluster,
                            const char *name, struct cs_error *error)
{
    CS_AUTO(password) password = {0};
    struct coldstore_archive_options options = {.struct_size = sizeof options};

    if (password_read(&password, call, error) < 0)
        return NULL;
    options.password = password.text;

    struct coldstore_archive *archive = coldstore_archive_open(cluster, name, &options, public_error(error));
    SCOPED_RESULT struct coldstore_snapshot_info **list =
        archive ? coldstore_archive_snapshots(archive, public_error(error)) : NULL;
    json_auto_t *names = json_array();
    int result = list ? 0 : -1;

    for (size_t i = 0; result == 0 && list[i]; i++)
        result = add_if_it_needs(names, archive, list[i]->name, call->arguments[0], error);
    coldstore_archive_close(archive);
    return result < 0 ? NULL : json_incref(names);
}

/* Returns how many archives could not be read. */
static size_t add_snapshots(json_t *contents, const struct invocation *call,
                            struct coldstore_cluster *cluster)
{
    size_t failures = 0;

    foreach (json_t *archive, IN_JSON(json_object_get(contents, "archives"))) {
        struct cs_error error;
        json_t *names = snapshots_on(call, cluster, client_text(archive, "name"), &error);

        if (names)
            json_object_set_new(archive, "snapshots", names);
        else
            output_warning("archive %s: %s", client_text(archive, "name"), error.message);
        failures += !names;
    }
    return failures;
}

static void print_contents(const struct invocation *call, const json_t *contents)
{
    CS_AUTO(table) table = table_with_heading("KIND NAME HOLDS");

    foreach (const json_t *volume, IN_JSON(json_object_get(contents, "volumes"))) {
        table_add(&table, "volume");
        table_add(&table, "%s", client_text(volume, "name"));
        table_add(&table, "%s", client_text(volume, "holds"));
    }
    foreach (const json_t *archive, IN_JSON(json_object_get(contents, "archives"))) {
        CS_FREED char *names = client_join_array(json_object_get(archive, "snapshots"));

        table_add(&table, "archive");
        table_add(&table, "%s", client_text(archive, "name"));
        if (json_object_get(archive, "snapshots"))
            table_add(&table, "snapshots: %s", names);
        else
            table_add(&table, "the volumes above; --snapshots names its snapshots");
    }
    foreach (const json_t *bucket, IN_JSON(json_object_get(contents, "buckets"))) {
        table_add(&table, "bucket");
        table_add(&table, "%s", client_text(bucket, "name"));
        table_add(&table, "perhaps some objects, as the buckets share their volumes");
    }
    output_table(call, &table);
}

static int run_contents(struct invocation *call, struct cs_error *error)
{
    const char *name = call->arguments[0];
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "disk", error);
    SCOPED_RESULT struct coldstore_disk_info *disk =
        cluster ? coldstore_disk_lookup(cluster, name, public_error(error)) : NULL;
    SCOPED_RESULT struct coldstore_volume_info **volumes =
        disk ? coldstore_volume_list(cluster, public_error(error)) : NULL;

    if (!volumes)
        return -1;
    output_document(call,
                    json_pack("{s:s, s:[], s:[], s:[]}", "name", name, "volumes", "archives", "buckets"));
    for (size_t i = 0; volumes[i]; i++)
        add_volume(call->document, volumes[i], name);
    add_buckets(call->document, cluster);

    size_t failures = option_given(call, "snapshots") ? add_snapshots(call->document, call, cluster) : 0;

    print_contents(call, call->document);
    return failures ? cs_fail(error, CS_FAILED, "the snapshots of %zu archive%s are not listed", failures,
                              output_plural(failures))
                    : 0;
}

const struct command disk_contents_command = {
    .words = "disk contents",
    .arguments = "NAME",
    .summary = "list the volumes, snapshots and buckets that lie on a disk",
    .details = "No disk is woken, unless --snapshots needs an archive that this machine has no\ncache of.",
    .options = (const struct command_option[]){{"snapshots", NULL,
                                                "also name the snapshots whose restore would read it", false},
                                               OPTION_PASSWORD_FILE,
                                               {0}},
    .run = run_contents,
};
