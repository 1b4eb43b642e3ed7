/* The commands that manage volumes. */
#include <inttypes.h>
#include <string.h>
#include <time.h>

#include "cli/framework/client.h"
#include "cli/framework/listing.h"
#include "cli/framework/output.h"
#include "clientlib/attach/attach.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/base/size.h"
#include "common/records/archive_volume.h"
#include "common/records/group_record.h"

enum {
    FOLLOW_MS = 15000,
    FOLLOW_CHECK_MS = 20,
};

static bool find_device(const struct coldstore_volume_info *volume, struct loop *device)
{
    struct cs_id id = client_id(volume->id);

    return attach_find_device(&id, device);
}

static int size_argument(struct invocation *call, uint64_t *size, struct cs_error *error)
{
    if (cs_size_parse(call->arguments[1], size, error) < 0)
        return invocation_misuse(call);
    if (*size > 0)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "a volume cannot have a size of 0");
    cs_error_advise(error, "give a size such as 512M or 2T");
    return invocation_misuse(call);
}

static int check_protection(struct invocation *call, const char *protect, struct cs_error *error)
{
    for (const char *const *name = protection_names; *name; name++)
        if (!protect || strcmp(protect, *name) == 0)
            return 0;
    return invocation_refuse(call, error, "--protect must be sync, deferred or local, not %s",
                             cs_quote(protect).text);
}

static int run_create(struct invocation *call, struct cs_error *error)
{
    struct coldstore_create_options options = {
        .struct_size = sizeof options,
        .service = option_text(call, "service"),
        .protect = option_text(call, "protect"),
    };
    unsigned stripe = 0;
    uint64_t size;

    if (size_argument(call, &size, error) < 0 ||
        client_check_name(call, "service", options.service, error) < 0 ||
        check_protection(call, options.protect, error) < 0 ||
        option_number(call, "stripe", 1, GROUP_SLOTS_MAX, &stripe, error) < 0)
        return -1;
    options.stripe = stripe;

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "volume", error);
    SCOPED_RESULT struct coldstore_volume_info *volume =
        cluster ? coldstore_volume_create(cluster, call->arguments[0], size, &options, public_error(error))
                : NULL;

    if (!volume)
        return -1;

    CS_FREED char *disks = client_join(volume->disks);
    CS_FREED char *parity = client_join(volume->parity_disks);

    output_line(call, "Created volume %s: %s on %s, with %s%s, served by host %s.", volume->name,
                cs_size_text(volume->size).text, disks, volume->parity_disks[0] ? "parity on " : "",
                volume->parity_disks[0] ? parity : "no parity on other disks", volume->host);
    output_document(call, client_json(volume->json));
    return 0;
}

const struct command volume_create_command = {
    .words = "volume create",
    .arguments = "NAME SIZE",
    .summary = "make a volume, which reads as zeros",
    .details = "A name has up to 63 letters, digits, '.', '_' and '-', and begins with a letter\n"
               "or a digit. The size is rounded up to a multiple of 4 KiB.\n"
               "\n"
               "--protect says where a write is before it is acknowledged:\n"
               "  sync      on its disk and all parity disks; the default, given enough disks\n"
               "  deferred  on its disk; parity follows within seconds\n"
               "  local     on its disk, and it is lost with that disk",
    .options =
        (const struct command_option[]){
            {"service", "NAME", "volumes of one service share disks where they can", false},
            {"protect", "HOW", "sync, deferred or local", false},
            {"stripe", "DISKS", "spread it over this many disks, for bandwidth (default 1)", false},
            {0},
        },
    .run = run_create,
};

static void describe(struct table *table, const struct coldstore_volume_info *volume)
{
    CS_FREED char *disks = client_join(volume->disks);
    CS_FREED char *parity_disks = client_join(volume->parity_disks);
    json_auto_t *json = client_json(volume->json);
    const json_t *allowed = json_object_get(json, "allowed");
    CS_FREED char *initiators = client_join_array(allowed);
    time_t seconds = (time_t)volume->created;
    struct tm calendar = {0};
    char created[64] = "";
    struct loop device;

    gmtime_r(&seconds, &calendar);
    strftime(created, sizeof created, "%F %T UTC", &calendar);
    table_pair(table, "name", "%s", volume->name);
    table_pair(table, "id", "%s", volume->id);
    table_pair(table, "size", "%s (%" PRIu64 " bytes)", cs_size_text(volume->size).text, volume->size);
    table_pair(table, "state", "%s", volume->state);
    if (json_string_length(json_object_get(json, "until")) > 0)
        table_pair(table, "unreachable", "until %s", client_text(json, "until"));
    table_pair(table, "host", "%s", volume->host);
    table_pair(table, "disks", "%s", disks);
    table_pair(table, "parity disks", "%s", parity_disks);
    table_pair(table, "protect", "%s", volume->protect);
    if (json_is_true(json_object_get(json, "encrypted")))
        table_pair(table, "encrypted", "yes");
    table_pair(table, "stripe", "%" PRIu64 " disk%s", volume->stripe, output_plural(volume->stripe));
    table_pair(table, "service", "%s", volume->service[0] ? volume->service : "-");
    table_pair(table, "allowed", "%s", json_array_size(allowed) ? initiators : "anyone with its secret");
    table_pair(table, "created", "%s", created);
    if (find_device(volume, &device))
        table_pair(table, "attached", "%s", device.path);
    for (const struct coldstore_range *const *range = volume->unreadable; *range; range++)
        client_add_unreadable(table, *range);
}

static int run_show(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "volume", error);
    SCOPED_RESULT struct coldstore_volume_info *volume =
        cluster ? coldstore_volume_lookup(cluster, call->arguments[0], public_error(error)) : NULL;
    CS_AUTO(table) table = {.columns = 2};

    if (!volume)
        return -1;
    describe(&table, volume);
    output_table(call, &table);
    output_document(call, client_json(volume->json));
    return 0;
}

const struct command volume_show_command = {
    .words = "volume show",
    .arguments = "NAME",
    .summary = "describe a volume",
    .run = run_show,
};

static int run_list(struct invocation *call, struct cs_error *error)
{
    const json_t *volumes = listing_get(call, "volumes", error);
    CS_AUTO(table) table = table_with_heading("NAME SIZE STATE PROTECT SERVICE HOST DISKS PARITY");

    if (!volumes)
        return -1;
    for (size_t i = 0; i < json_array_size(volumes); i++) {
        const json_t *volume = json_array_get(volumes, i);
        const char *service = client_text(volume, "service");
        CS_FREED char *disks = client_join_array(json_object_get(volume, "disks"));
        CS_FREED char *parity_disks = client_join_array(json_object_get(volume, "parity_disks"));

        table_add(&table, "%s", client_text(volume, "name"));
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(volume, "size")).text);
        table_add(&table, "%s", client_text(volume, "state"));
        table_add(&table, "%s", client_text(volume, "protect"));
        table_add(&table, "%s", *service ? service : "-");
        table_add(&table, "%s", client_text(volume, "host"));
        table_add(&table, "%s", disks);
        table_add(&table, "%s", parity_disks);
    }
    output_table(call, &table);
    return 0;
}

const struct command volume_list_command = {
    .words = "volume list",
    .summary = "list the volumes",
    .options = listing_options,
    .run = run_list,
};

static int run_url(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "volume", error);
    SCOPED_RESULT char *url =
        cluster ? coldstore_volume_url(cluster, call->arguments[0], public_error(error)) : NULL;

    if (!url)
        return -1;
    output_line(call, "%s", url);
    output_document(call, json_pack("{s:s, s:s}", "name", call->arguments[0], "url", url));
    return 0;
}

const struct command volume_url_command = {
    .words = "volume url",
    .arguments = "NAME",
    .summary = "print a volume's iSCSI URL, for qemu and other initiators",
    .details = "The URL holds the volume's CHAP secret: whoever has it can read and write.",
    .run = run_url,
};

/* So that resize2fs can be the next command. */
static void await_device(const struct coldstore_volume_info *volume)
{
    struct loop device;

    for (int64_t deadline = cs_now_ms() + FOLLOW_MS;
         find_device(volume, &device) && loop_size(&device) < volume->size; cs_sleep_ms(FOLLOW_CHECK_MS)) {
        if (cs_now_ms() >= deadline) {
            output_warning("%s still has its old size; if it stays so, detach and attach it", device.path);
            return;
        }
    }
}

static int run_grow(struct invocation *call, struct cs_error *error)
{
    uint64_t size;

    if (size_argument(call, &size, error) < 0)
        return -1;

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "volume", error);
    SCOPED_RESULT struct coldstore_volume_info *volume =
        cluster ? coldstore_volume_grow(cluster, call->arguments[0], size, public_error(error)) : NULL;

    if (!volume)
        return -1;
    await_device(volume);
    output_line(call, "Volume %s now has %s.", volume->name, cs_size_text(volume->size).text);
    output_document(call, client_json(volume->json));
    return 0;
}

const struct command volume_grow_command = {
    .words = "volume grow",
    .arguments = "NAME SIZE",
    .summary = "enlarge a volume to SIZE",
    .details = "It may be in use, and an attached device follows. The new part reads as zeros.",
    .run = run_grow,
};

static int check_detached(const struct coldstore_volume_info *volume, struct cs_error *error)
{
    struct loop device;

    if (!find_device(volume, &device))
        return 0;
    cs_error_set(error, CS_BUSY, 0, "cannot delete volume %s: it is attached here as %s", volume->name,
                 device.path);
    return cs_hint(error, "detach it first: coldstore volume detach %s", volume->name);
}

/* The Master refuses a locked one, and says so better than a warning would. */
static void warn_of_archive(const struct coldstore_volume_info *volume)
{
    json_auto_t *json = client_json(volume->json);

    if (archive_volume_of(volume->service, volume->name).kind != ARCHIVE_VOLUME_NONE &&
        client_number(json, "locked_until") <= time(NULL))
        output_warning("volume %s is a part of archive %s, whose snapshots may be destroyed with it; to make "
                       "room, use coldstore archive rm and gc instead",
                       volume->name, archive_of_service(volume->service));
}

static int send_deletion(const struct invocation *call, struct coldstore_cluster *cluster,
                         const struct coldstore_volume_info *volume, struct cs_error *error)
{
    if (!option_given(call, "force"))
        return coldstore_volume_delete(cluster, volume->name, volume->id, public_error(error));

    CS_FREED char *path = cs_sprintf("/v1/volumes/%s/delete", volume->name);
    json_auto_t *body = json_pack("{s:s, s:b}", "id", volume->id, "force", true);
    json_auto_t *reply = client_post(cluster, path, body, error);

    return reply ? 0 : -1;
}

static int run_delete(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "volume", error);
    SCOPED_RESULT struct coldstore_volume_info *volume =
        cluster ? coldstore_volume_lookup(cluster, call->arguments[0], public_error(error)) : NULL;

    if (!volume)
        return -1;

    CS_FREED char *action =
        cs_sprintf("delete volume %s (%s)", volume->name, cs_size_text(volume->size).text);

    warn_of_archive(volume);
    /* It may have been attached while the question stood. */
    if (check_detached(volume, error) < 0 || output_confirm(call, action, error) < 0 ||
        check_detached(volume, error) < 0 || send_deletion(call, cluster, volume, error) < 0)
        return -1;
    output_line(call, "Deleted volume %s.", volume->name);
    output_document(call, json_pack("{s:s, s:s}", "name", volume->name, "id", volume->id));
    return 0;
}

const struct command volume_delete_command = {
    .words = "volume delete",
    .arguments = "NAME",
    .summary = "destroy a volume and all that it holds",
    .details = "It asks first, and refuses a volume that is attached on this machine. It warns of\n"
               "a volume of an archive, and refuses one that a locked snapshot needs.",
    .options =
        (const struct command_option[]){
            {"force", NULL, "even if the Master has not been told of the archive's locks", false},
            OPTION_YES,
            {0}},
    .run = run_delete,
};

static int run_rename(struct invocation *call, struct cs_error *error)
{
    const char *name = call->arguments[1];
    SCOPED_CLUSTER struct coldstore_cluster *cluster =
        client_check_name(call, "volume", name, error) < 0 ? NULL : client_open_for(call, "volume", error);
    SCOPED_RESULT struct coldstore_volume_info *volume =
        cluster ? coldstore_volume_lookup(cluster, call->arguments[0], public_error(error)) : NULL;

    if (!volume || check_detached(volume, error) < 0)
        return -1;

    CS_FREED char *path = cs_sprintf("/v1/volumes/%s/rename", volume->name);
    json_auto_t *body = json_pack("{s:s, s:s}", "id", volume->id, "name", name);
    json_t *reply = client_post(cluster, path, body, error);

    if (!reply)
        return -1;
    output_line(call, "Volume %s is now named %s. Its URL is the same.", volume->name, name);
    output_document(call, reply);
    return 0;
}

const struct command volume_rename_command = {
    .words = "volume rename",
    .arguments = "NAME NEW",
    .summary = "give a volume another name",
    .details = "Initiators stay connected. It refuses a volume that is attached on this machine.",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, {0}},
    .run = run_rename,
};

static int run_accept(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "volume", error);
    SCOPED_RESULT struct coldstore_volume_info *before =
        cluster ? coldstore_volume_lookup(cluster, call->arguments[0], public_error(error)) : NULL;

    if (!before)
        return -1;

    CS_FREED char *action =
        cs_sprintf("give up the newest writes to volume %s, which its disks lack", before->name);

    if (output_confirm(call, action, error) < 0)
        return -1;

    SCOPED_RESULT struct coldstore_volume_info *volume =
        coldstore_volume_accept(cluster, before->name, public_error(error));

    if (!volume)
        return -1;
    output_document(call, client_json(volume->json));
    if (volume->unreadable[0]) {
        cs_error_set(error, CS_DAMAGED, 0, "part of volume %s still cannot be read", volume->name);
        return cs_hint(error, "coldstore status says why, and what to do");
    }
    if (before->unreadable[0])
        output_line(call, "Volume %s has its older contents. Check any filesystem on it.", volume->name);
    else
        output_line(call, "Volume %s had lost no writes.", volume->name);
    return 0;
}

const struct command volume_accept_command = {
    .words = "volume accept",
    .arguments = "NAME",
    .summary = "take a volume's older contents, after its newest writes were lost",
    .details = "That is a deferred volume that has lost its disk, or a local one on an old copy\n"
               "of its disk. The writes are given up for good, so it asks first. If the right\n"
               "disk can be brought back, do that instead: then nothing is lost.",
    .options = (const struct command_option[]){OPTION_YES, {0}},
    .run = run_accept,
};
