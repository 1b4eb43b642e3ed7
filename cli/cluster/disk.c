/* The commands that manage disks. */
#include <inttypes.h>
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/date.h"
#include "cli/framework/listing.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

static const char *stage_of(const json_t *disk)
{
    const char *retirement = client_text(disk, "retirement");
    const char *erasure = client_text(json_object_get(disk, "erasure"), "state");

    if (strcmp(erasure, "ordered") == 0)
        return " (being erased)";
    if (strcmp(erasure, "done") == 0)
        return client_number(json_object_get(disk, "erasure"), "unwritable_bytes") ? " (partly erased)"
                                                                                   : " (erased)";
    if (json_is_true(json_object_get(disk, "gone")))
        return " (gone)";
    if (json_is_true(json_object_get(disk, "may_be_pulled")))
        return " (may be pulled)";
    if (json_is_true(json_object_get(disk, "burning_in")))
        return " (burning in)";
    return strcmp(retirement, "ordered") == 0 || strcmp(retirement, "proposed") == 0 ? " (retiring)" : "";
}

static void describe_smart(struct table *table, const json_t *smart)
{
    static const char *const counts[][2] = {{"reallocated_sectors", "sectors reallocated"},
                                            {"pending_sectors", "pending"},
                                            {"uncorrectable_sectors", "uncorrectable"}};
    const json_t *failing = json_object_get(smart, "failing");
    char known[128] = "";

    if (!json_is_object(smart))
        return;
    for (size_t i = 0, used = 0; i < CS_COUNT(counts); i++, used = strlen(known))
        if (json_is_integer(json_object_get(smart, counts[i][0])))
            cs_format(known + used, sizeof known - used, "%s %lld %s", used ? "," : ";",
                      client_number(smart, counts[i][0]), counts[i][1]);
    table_pair(table, "SMART", "%s%s",
               json_is_true(failing)    ? "FAILING"
               : json_is_false(failing) ? "passed"
                                        : "no verdict",
               known);
}

static void describe_last_scrub(struct table *table, const json_t *scrub)
{
    if (!json_is_object(scrub))
        table_pair(table, "last scrub", "never");
    else
        table_pair(table, "last scrub", "%s: %s read, %lld blocks repaired, %lld lost",
                   text_of_date(client_number(scrub, "time")).text,
                   cs_size_text((uint64_t)client_number(scrub, "checked_bytes")).text,
                   client_number(scrub, "repaired_blocks"), client_number(scrub, "lost_blocks"));
}

static void describe(struct table *table, const struct coldstore_disk_info *disk)
{
    json_auto_t *json = client_json(disk->json);

    table_pair(table, "name", "%s", disk->name);
    table_pair(table, "id", "%s", disk->id);
    table_pair(table, "host", "%s", disk->host);
    if (*client_text(json, "bay"))
        table_pair(table, "bay", "%s of unit %s", client_text(json, "bay"), client_text(json, "unit"));
    table_pair(table, "path", "%s", *disk->path ? disk->path : "none at present");
    table_pair(table, "state", "%s%s, %s", disk->state, stage_of(json), disk->online ? "online" : "offline");
    if (*client_text(json, "batch"))
        table_pair(table, "batch", "%s", client_text(json, "batch"));
    if (disk->problem[0])
        table_pair(table, "problem", "%s", disk->problem);
    table_pair(table, "power", "%s, after %lld spin-ups", disk->power, client_number(json, "spin_ups"));
    describe_smart(table, json_object_get(json, "smart"));
    describe_last_scrub(table, json_object_get(json, "last_scrub"));
    table_pair(table, "size", "%s (%" PRIu64 " bytes)", cs_size_text(disk->size).text, disk->size);
    table_pair(table, "space", "%s free of %s", cs_size_text(disk->free_bytes).text,
               cs_size_text(disk->capacity_bytes).text);
    table_pair(table, "local parity", "%" PRIu64 " block%s per segment", disk->local_parity,
               output_plural(disk->local_parity));
    table_pair(table, "repaired", "%" PRIu64 " block%s, %" PRIu64 " piece%s of metadata",
               disk->repaired_blocks, output_plural(disk->repaired_blocks), disk->repaired_metadata,
               output_plural(disk->repaired_metadata));
}

static int run_show(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "disk", error);
    SCOPED_RESULT struct coldstore_disk_info *disk =
        cluster ? coldstore_disk_lookup(cluster, call->arguments[0], public_error(error)) : NULL;
    CS_AUTO(table) table = {.columns = 2};

    if (!disk)
        return -1;
    describe(&table, disk);
    output_table(call, &table);
    output_document(call, client_json(disk->json));
    return 0;
}

const struct command disk_show_command = {
    .words = "disk show",
    .arguments = "NAME",
    .summary = "describe a disk",
    .run = run_show,
};

static int run_list(struct invocation *call, struct cs_error *error)
{
    const json_t *disks = listing_get(call, "disks", error);
    CS_AUTO(table) table = table_with_heading("NAME HOST STATE ONLINE POWER CAPACITY FREE REPAIRED PATH");

    if (!disks)
        return -1;
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        const char *path = *client_text(disk, "path") ? client_text(disk, "path") : "-";

        table_add(&table, "%s", client_text(disk, "name"));
        table_add(&table, "%s", client_text(disk, "host"));
        table_add(&table, "%s%s", client_text(disk, "state"), stage_of(disk));
        table_add(&table, "%s", json_is_true(json_object_get(disk, "online")) ? "yes" : "no");
        table_add(&table, "%s", client_text(disk, "power"));
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(disk, "capacity_bytes")).text);
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(disk, "free_bytes")).text);
        table_add(&table, "%lld", client_number(disk, "repaired_blocks"));
        if (*client_text(disk, "bay"))
            table_add(&table, "%s (bay %s of %s)", path, client_text(disk, "bay"), client_text(disk, "unit"));
        else
            table_add(&table, "%s", path);
    }
    output_table(call, &table);
    return 0;
}

const struct command disk_list_command = {
    .words = "disk list",
    .summary = "list the disks",
    .options = listing_options,
    .run = run_list,
};

static int read_life(struct invocation *call, struct coldstore_add_options *options, struct cs_error *error)
{
    int64_t milliseconds = -1;
    double watts = 0;

    if (option_duration(call, "burn-in", &milliseconds, error) < 0 ||
        option_real(call, "watts", 0.01, 100, &watts, error) < 0 ||
        client_check_name(call, "batch", options->batch, error) < 0)
        return -1;
    options->no_burn_in = milliseconds == 0;
    options->burn_in_seconds = milliseconds > 0 ? (uint32_t)cs_divide_up((uint64_t)milliseconds, 1000) : 0;
    options->milliwatts = (uint32_t)(watts * 1000);
    return 0;
}

static int check_place(struct invocation *call, struct cs_error *error)
{
    bool in_bay = option_given(call, "bay");

    if (!option_given(call, in_bay ? "host" : "unit"))
        return 0;
    return invocation_refuse(call, error, "%s",
                             in_bay ? "--host cannot go with --bay: the fabric decides which host has a bay"
                                    : "--unit names the unit of a bay, and needs --bay");
}

static int run_add(struct invocation *call, struct cs_error *error)
{
    struct coldstore_add_options options = {
        .struct_size = sizeof options,
        .host = option_text(call, "host"),
        .wipe = option_given(call, "wipe"),
        .bay = option_given(call, "bay") ? call->arguments[0] : NULL,
        .unit = option_text(call, "unit"),
        .batch = option_text(call, "batch"),
    };

    if (check_place(call, error) < 0 || client_check_name(call, "host", options.host, error) < 0 ||
        client_check_name(call, "bay", options.bay, error) < 0 ||
        client_check_name(call, "unit", options.unit, error) < 0 || read_life(call, &options, error) < 0)
        return -1;

    CS_FREED char *path = options.bay ? NULL : client_absolute_path(call->arguments[0], error);
    SCOPED_CLUSTER struct coldstore_cluster *cluster = path || options.bay ? client_open(call, error) : NULL;
    SCOPED_RESULT struct coldstore_disk_info *disk =
        cluster ? coldstore_disk_add(cluster, path, &options, public_error(error)) : NULL;

    if (!disk)
        return -1;
    output_document(call, client_json(disk->json));
    output_line(call, "Added disk %s to host %s, with room for %s. It is pending until it is needed.",
                disk->name, disk->host, cs_size_text(disk->capacity_bytes).text);
    if (json_is_true(json_object_get(call->document, "burning_in")))
        output_line(call, "Its burn-in has begun, and comes first: `coldstore tasks` shows the time left.");
    return 0;
}

const struct command disk_add_command = {
    .words = "disk add",
    .arguments = "PATH",
    .summary = "format a device or an image file, and take it into the cluster",
    .details = "PATH is on the disk's host. One that holds anything is refused without --wipe.",
    .options =
        (const struct command_option[]){
            {"host", "NAME", "the host that has it; needed if there are several", false},
            {"bay", NULL, "PATH is the name of a bay in the fabric", false},
            {"unit", "NAME", "that bay's unit; needed if there are several", false},
            {"wipe", NULL, "destroy what it holds, without asking", false},
            {"burn-in", "SECONDS", "how long to test it first (default: the Master's burn_in)", false},
            {"batch", "NAME", "a label for disks that may fail together", false},
            {"watts", "WATTS", "what it draws while it spins idle (default 5.76)", false},
            OPTION_NEVER_ASKS,
            {0},
        },
    .run = run_add,
};

/* `error` has the Master's reason for refusing to do it unforced. */
static int confirm_loss(const struct invocation *call, struct cs_error *error)
{
    CS_FREED char *action = cs_sprintf("fail disk %s and lose that data", call->arguments[0]);

    if (!option_given(call, "force"))
        return -1;
    output_warning("%s", error->message);
    return output_confirm(call, action, error);
}

static int run_fail(struct invocation *call, struct cs_error *error)
{
    const char *name = call->arguments[0];
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "disk", error);

    if (!cluster)
        return -1;

    SCOPED_RESULT struct coldstore_disk_info *disk =
        coldstore_disk_fail(cluster, name, false, public_error(error));

    if (!disk && error->code == CS_BUSY && confirm_loss(call, error) == 0)
        disk = coldstore_disk_fail(cluster, name, true, public_error(error));
    if (!disk)
        return -1;
    output_line(call, "Disk %s has expired. `coldstore wait` follows the rebuild of what it held.",
                disk->name);
    output_document(call, client_json(disk->json));
    return 0;
}

const struct command disk_fail_command = {
    .words = "disk fail",
    .arguments = "NAME",
    .summary = "give a disk up for good, and rebuild what it held on others",
    .details = "If that would lose data it needs --force, and only then does it ask.",
    .options =
        (const struct command_option[]){{"force", NULL, "even if data is lost", false}, OPTION_YES, {0}},
    .run = run_fail,
};

static json_t *describe_successor(struct invocation *call, struct cs_error *error)
{
    const char *batch = option_text(call, "batch");
    bool in_bay = option_given(call, "bay");
    struct cs_id request = cs_id_random();
    double watts = 0;

    if (check_place(call, error) < 0 ||
        client_check_name(call, "host", option_text(call, "host"), error) < 0 ||
        client_check_name(call, "bay", in_bay ? call->arguments[1] : NULL, error) < 0 ||
        client_check_name(call, "unit", option_text(call, "unit"), error) < 0 ||
        client_check_name(call, "batch", batch, error) < 0 ||
        option_real(call, "watts", 0.01, 100, &watts, error) < 0)
        return NULL;

    CS_FREED char *place =
        in_bay ? cs_strdup(call->arguments[1]) : client_absolute_path(call->arguments[1], error);
    json_t *text = place ? json_string(place) : NULL;

    if (place && !text)
        cs_error_set(error, CS_INVALID, 0, "the path is not valid UTF-8");
    if (!text)
        return NULL;
    return json_pack("{s:o, s:o, s:s*, s:s*, s:s*, s:b, s:i}", "request", cs_json_id(&request),
                     in_bay ? "bay" : "path", text, "host", option_text(call, "host"), "unit",
                     option_text(call, "unit"), "batch", batch, "wipe", option_given(call, "wipe"),
                     "milliwatts", (int)(watts * 1000));
}

static int run_replace(struct invocation *call, struct cs_error *error)
{
    const char *old = call->arguments[0];
    json_auto_t *body = describe_successor(call, error);
    SCOPED_CLUSTER struct coldstore_cluster *cluster = body ? client_open_for(call, "disk", error) : NULL;
    CS_FREED char *path = cs_sprintf("/v1/disks/%s/replace", old);
    json_t *reply = cluster ? client_post(cluster, path, body, error) : NULL;

    if (cluster && !reply && error->code == CS_BUSY && confirm_loss(call, error) == 0) {
        json_object_set_new(body, "force", json_true());
        reply = client_post(cluster, path, body, error);
    }
    if (!reply)
        return -1;
    output_line(call, "Added disk %s to host %s, in place of disk %s.", client_text(reply, "name"),
                client_text(reply, "host"), old);
    if (strcmp(client_text(reply, "by"), "copy") == 0)
        output_line(
            call,
            "Disk %s is being copied off. Leave it in until `coldstore status` says that it may be pulled.",
            old);
    else
        output_line(call, "Disk %s has expired. `coldstore wait` follows the rebuild of what it held.", old);
    output_document(call, reply);
    return 0;
}

const struct command disk_replace_command = {
    .words = "disk replace",
    .arguments = "NAME PATH",
    .summary = "put a new device in the place of a dead or failing disk",
    .details = "The new disk is added first, with no burn-in, so that the old one's contents go\n"
               "to it. They are copied if the old disk is online, and otherwise rebuilt.",
    .options =
        (const struct command_option[]){
            {"host", "NAME", "the host that has the new device (default: the old disk's)", false},
            {"bay", NULL, "PATH is the name of a bay in the fabric", false},
            {"unit", "NAME", "that bay's unit (default: the old disk's)", false},
            {"wipe", NULL, "destroy what the new device holds, without asking", false},
            {"batch", "NAME", "a label for disks that may fail together", false},
            {"watts", "WATTS", "what it draws while it spins idle (default 5.76)", false},
            {"force", NULL, "even if data is lost with the old disk", false},
            OPTION_YES,
            {0},
        },
    .run = run_replace,
};
