/* coldstore rescue list and rescue archive. */
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "cli/archive/context.h"
#include "cli/archive/text.h"
#include "clientlib/rescue/device_set.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"
#include "common/records/archive_volume.h"

/* The arguments from `first` on, and NULL. The caller frees the list. */
static const char **devices_of(const struct invocation *call, size_t first)
{
    const char **devices = cs_alloc(call->argument_count - first + 1, sizeof *devices);

    return memcpy(devices, call->arguments + first, (call->argument_count - first) * sizeof *devices);
}

/* Listing */

static void show_disks(const struct invocation *call, const json_t *disks)
{
    CS_AUTO(table) table = table_with_heading("DISK SIZE CLUSTER DEVICE");

    foreach (const json_t *disk, IN_JSON(disks)) {
        CS_FREED char *path = text_escape(client_text(disk, "path"));

        table_add(&table, "%s", client_text(disk, "name"));
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(disk, "size")).text);
        table_add(&table, "%s", client_text(disk, "cluster"));
        table_add(&table, "%s", path);
    }
    output_table(call, &table);
}

static void show_volumes(const struct invocation *call, const json_t *volumes)
{
    CS_AUTO(table) table = table_with_heading("VOLUME SIZE PROTECT STATE ID");

    foreach (const json_t *volume, IN_JSON(volumes)) {
        table_add(&table, "%s", client_text(volume, "name"));
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(volume, "size")).text);
        table_add(&table, "%s", client_text(volume, "protect"));
        table_add(&table, "%s", client_text(volume, "state"));
        table_add(&table, "%s", client_text(volume, "id"));
    }
    output_line(call, "%s", json_array_size(volumes) > 0 ? "" : "\nThey hold no volume.");
    if (json_array_size(volumes) > 0)
        output_table(call, &table);
    foreach (const json_t *volume, IN_JSON(volumes)) {
        if (!json_is_true(json_object_get(volume, "lacks_key")))
            continue;
        output_line(call, "\nThey are encrypted: to read them, --key-file must have key %s.",
                    client_text(volume, "key"));
        break;
    }
}

static struct coldstore_snapshot_info **snapshots_of(const struct invocation *call,
                                                     const char *const *devices, const char *name,
                                                     const char *password, struct cs_error *error)
{
    struct coldstore_archive_options options = {.struct_size = sizeof options, .password = password};
    struct coldstore_archive *archive = coldstore_archive_open_devices(devices, option_text(call, "key-file"),
                                                                       name, &options, public_error(error));
    struct coldstore_snapshot_info **snapshots =
        archive ? coldstore_archive_snapshots(archive, public_error(error)) : NULL;

    coldstore_archive_close(archive);
    return snapshots;
}

/* The password may be that of only some of the archives. */
static json_t *list_archive(const struct invocation *call, const char *const *devices, const char *name,
                            const char *password)
{
    struct cs_error error;
    SCOPED_RESULT struct coldstore_snapshot_info **snapshots =
        snapshots_of(call, devices, name, password, &error);
    CS_AUTO(table) table = table_with_heading("SNAPSHOT CREATED FILES SIZE");

    if (!snapshots && password && error.code == CS_INVALID)
        snapshots = snapshots_of(call, devices, name, NULL, &error);
    if (!snapshots) {
        output_line(call, "\narchive %s: its snapshots are not listed: %s", name, error.message);
        return json_pack("{s:s, s:n, s:o}", "name", name, "snapshots", "problem",
                         cs_json_text(error.message));
    }

    json_t *list = json_array();

    for (struct coldstore_snapshot_info **snapshot = snapshots; *snapshot; snapshot++) {
        table_add(&table, "%s", (*snapshot)->name);
        table_add(&table, "%s", text_of_date((int64_t)(*snapshot)->created).text);
        table_add(&table, "%" PRIu64, (*snapshot)->files);
        table_add(&table, "%s", cs_size_text((*snapshot)->bytes).text);
        json_array_append_new(list, json_pack("{s:s, s:o, s:o, s:o}", "name", (*snapshot)->name, "created",
                                              cs_json_u64((*snapshot)->created), "files",
                                              cs_json_u64((*snapshot)->files), "bytes",
                                              cs_json_u64((*snapshot)->bytes)));
    }
    output_line(call, "\narchive %s:", name);
    output_table(call, &table);
    return json_pack("{s:s, s:o}", "name", name, "snapshots", list);
}

/* It names only the devices that proved to be disks, so that none is warned of twice. */
static void list_archives(const struct invocation *call, json_t *inventory, const char *password)
{
    CS_FREED const char **devices = devices_of(call, 0);
    json_t *archives = json_array();
    size_t count = 0;

    for (size_t i = 0; i < call->argument_count; i++) {
        json_auto_t *path = cs_json_text(call->arguments[i]);
        const json_t *disk = json_array_get(json_object_get(inventory, "disks"), count);

        if (json_equal(path, json_object_get(disk, "path")))
            devices[count++] = call->arguments[i];
    }
    devices[count] = NULL;
    json_object_set_new(inventory, "archives", archives);
    foreach (const json_t *volume, IN_JSON(json_object_get(inventory, "volumes"))) {
        const char *name = archive_of_service(client_text(volume, "service"));

        if (name && !client_lists(inventory, "archives", name))
            json_array_append_new(archives, list_archive(call, devices, name, password));
    }
}

static int run_list(struct invocation *call, struct cs_error *error)
{
    CS_FREED const char **devices = devices_of(call, 0);
    CS_AUTO(password) password = {0};
    struct device_set *set = password_read(&password, call, error) < 0
                                 ? NULL
                                 : device_set_open(devices, option_text(call, "key-file"), error);

    if (!set)
        return -1;

    json_t *inventory = json_incref(set->inventory);

    device_set_close(set);
    show_disks(call, json_object_get(inventory, "disks"));
    show_volumes(call, json_object_get(inventory, "volumes"));
    list_archives(call, inventory, password.text);
    output_document(call, inventory);
    return 0;
}

const struct command rescue_list_command = {
    .words = "rescue list",
    .arguments = "DEVICE...",
    .summary = "say what some disks hold, with no cluster running",
    .details = "It lists the disks, their volumes, and the snapshots of their archives. A volume\n"
               "is whole, can be had from_parity, or is incomplete without further disks. An\n"
               "encrypted archive's snapshots need its password. The disks are only read.",
    .options = (const struct command_option[]){OPTION_PASSWORD_FILE, OPTION_KEY_FILE, {0}},
    .run = run_list,
};

/* Restoring */

static int run_archive(struct invocation *call, struct cs_error *error)
{
    const char *destination = strcmp(call->arguments[2], "-") == 0 ? NULL : call->arguments[2];
    CS_FREED const char **devices = devices_of(call, 3);
    CS_FREED const char **paths = cs_alloc(call->option_count + 1, sizeof *paths);
    struct coldstore_get_options options = {.struct_size = sizeof options,
                                            .paths = paths,
                                            .overwrite = option_given(call, "overwrite"),
                                            .fd = STDOUT_FILENO};
    CS_AUTO(archive_context)
    context = {.counts_bytes = true, .progress.label = "restoring", .devices = devices};

    for (size_t i = 0; option_text_at(call, "path", i); i++)
        paths[i] = option_text_at(call, "path", i);
    if (!destination && call->json)
        return invocation_refuse(call, error, "--json and the file cannot both go to standard output");
    if (archive_context_open(&context, call, error) < 0)
        return -1;

    SCOPED_RESULT struct coldstore_archive_report *report = coldstore_archive_get(
        context.archive, call->arguments[1], destination, &options, public_error(error));

    progress_clear(&context.progress);
    if (report && destination)
        output_line(call, "restored %" PRIu64 " file%s of %s from the disks", report->files,
                    output_plural(report->files), cs_size_text(report->bytes).text);
    if (report && archive_context_finish(&context, report, "the restore has ended", error) == 0)
        return 0;
    if (error->code == CS_DAMAGED)
        return cs_hint(error, "try again with all of the archive's disks: see coldstore rescue list");
    return error->code == CS_NOT_FOUND ? cs_hint(error, "coldstore rescue list says what the disks hold")
                                       : -1;
}

const struct command rescue_archive_command = {
    .words = "rescue archive",
    .arguments = "NAME SNAPSHOT DEST DEVICE...",
    .summary = "restore a snapshot from the disks, with no cluster running",
    .details = "DEST is a directory, or - for the one file on standard output. Each DEVICE is a\n"
               "disk or an image, and is only read. What a missing disk had is taken from parity\n"
               "or from another copy. A file that is lost gives exit status 3.",
    .options =
        (const struct command_option[]){
            {"path", "PATH", "restore only this, with all that is beneath it", true},
            {"overwrite", NULL, "replace what is in the way", false},
            OPTION_LOCKED,
            OPTION_PASSWORD_FILE,
            OPTION_KEY_FILE,
            {0},
        },
    .run = run_archive,
};
