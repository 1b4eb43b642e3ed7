/* coldstore disk erase. */
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/size.h"

enum {
    POLL_MS = 200,
    STALL_MS = 15000, /* beside a spin-up */
};

static bool is_erased(const json_t *disk)
{
    return strcmp(client_text(json_object_get(disk, "erasure"), "state"), "done") == 0 &&
           !json_is_true(json_object_get(disk, "online"));
}

/* Returns the disk once its host has let go of it. */
static json_t *await_erasure(struct coldstore_cluster *cluster, const char *name, struct cs_error *error)
{
    CS_AUTO(progress) progress = {.label = "erasing"};
    CS_FREED char *path = cs_sprintf("/v1/disks/%s", name);
    json_auto_t *status = client_get(cluster, "/v1/status", CS_IGNORED);
    int64_t patience_ms = STALL_MS + client_longest_start_ms(status);

    for (int64_t sound_ms = cs_now_ms();; cs_sleep_ms(POLL_MS)) {
        json_auto_t *disk = client_get(cluster, path, error);
        const json_t *erasure = json_object_get(disk, "erasure");

        if (!disk || is_erased(disk))
            return json_incref(disk);
        if (json_string_length(json_object_get(disk, "problem")) == 0)
            sound_ms = cs_now_ms();
        if (cs_now_ms() - sound_ms > patience_ms) {
            cs_error_set(error, CS_FAILED, 0, "disk %s is not erased yet: %s", name,
                         client_text(disk, "problem"));
            return cs_hint_null(error,
                                "it goes on by itself once that is mended; coldstore tasks shows how far");
        }
        progress_bytes(&progress, (uint64_t)client_number(erasure, "done_bytes"),
                       (uint64_t)client_number(disk, "size"));
    }
}

static int report(struct invocation *call, json_t *disk, struct cs_error *error)
{
    uint64_t unwritable = (uint64_t)client_number(json_object_get(disk, "erasure"), "unwritable_bytes");

    output_document(call, disk);
    if (unwritable == 0) {
        output_line(call, "Disk %s is erased, and may leave.", call->arguments[0]);
        return 0;
    }
    cs_error_set(error, CS_FAILED, 0, "%s of disk %s could not be overwritten; the rest is erased",
                 cs_size_text(unwritable).text, call->arguments[0]);
    return cs_hint(error, "unless all its volumes were encrypted, destroy the disk");
}

static int run_erase(struct invocation *call, struct cs_error *error)
{
    const char *name = call->arguments[0];
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "disk", error);
    CS_FREED char *path = cs_sprintf("/v1/disks/%s/erase", name);
    CS_FREED char *action = cs_sprintf("overwrite all of disk %s", name);
    json_auto_t *body = json_pack("{s:b}", "dry_run", true);
    json_auto_t *preview = cluster ? client_post(cluster, path, body, error) : NULL;

    if (!preview || output_confirm(call, action, error) < 0)
        return -1;
    json_object_set_new(body, "dry_run", json_false());

    json_auto_t *ordered = client_post(cluster, path, body, error);

    if (!ordered)
        return -1;
    if (option_given(call, "no-wait") && !is_erased(ordered)) {
        output_line(call, "Disk %s is being erased. `coldstore tasks` shows how far that is.", name);
        output_document(call, json_incref(ordered));
        return 0;
    }

    json_t *disk = await_erasure(cluster, name, error);

    return disk ? report(call, disk, error) : -1;
}

const struct command disk_erase_command = {
    .words = "disk erase",
    .arguments = "NAME",
    .summary = "overwrite a retired disk with zeros, so that it may leave",
    .details = "The disk must have expired and hold nothing: see `disk retire`. All of it is\n"
               "written once, which takes a day for 16 TB. The work goes on if this command\n"
               "is interrupted, or the disk's host restarts.",
    .options = (const struct command_option[]){{"no-wait", NULL, "return once it has begun", false},
                                               OPTION_YES,
                                               {0}},
    .run = run_erase,
};
