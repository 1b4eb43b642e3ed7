/* The commands that get by with the disks alone. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/client.h"
#include "cli/commands.h"
#include "cli/output.h"
#include "common/memory.h"
#include "common/process.h"

/* It reads disks directly, so it is a program of its own that holds the storage engine. */
static int extract(struct invocation *call, struct cs_error *error)
{
    CS_FREED char *program = cs_own_program("coldstore-rescue", error);
    CS_FREED const char **words = NULL;
    size_t count = 0;

    if (!program)
        return -1;
    *CS_APPEND(words, count) = program;
    *CS_APPEND(words, count) = "extract";
    if (call->json)
        *CS_APPEND(words, count) = "--json";
    *CS_APPEND(words, count) = "--";
    for (size_t i = 0; i < call->argument_count; i++)
        *CS_APPEND(words, count) = call->arguments[i];
    *CS_APPEND(words, count) = NULL;
    execv(program, (char *const *)words);
    return cs_fail_errno(error, errno, "cannot run %s", program);
}

const struct command rescue_extract_command = {
    .words = "rescue extract",
    .arguments = "VOLUME OUT DEVICE...",
    .summary = "copy a volume off its disks, with no cluster running",
    .details = "VOLUME is a name or an id, OUT is the file to make, and each DEVICE is a disk or\n"
               "an image. Any K disks of a K+M group will do. The disks are only read.",
    .run = extract,
};

struct paths {
    char **items; /* ends with NULL */
};

static void paths_clear(struct paths *paths)
{
    for (char **item = paths->items; *item; item++)
        free(*item);
    free(paths->items);
}

static void report_refill(struct invocation *call, const struct coldstore_rescue_info *refill)
{
    CS_AUTO(table) table = {.columns = 2};
    CS_FREED char *disks = client_join(refill->disks);
    CS_FREED char *volumes = client_join(refill->volumes);
    CS_FREED char *missing = client_join(refill->missing_disks);

    table_pair(&table, "disks", "%s", disks);
    table_pair(&table, "volumes", "%s", volumes);
    if (refill->missing_disks[0])
        table_pair(&table, "missing disks", "%s", missing);
    for (const struct coldstore_omission *const *host = refill->silent_hosts; *host; host++)
        table_pair(&table, "silent host", "%s: %s", (*host)->name, (*host)->reason);
    for (const struct coldstore_omission *const *volume = refill->dropped_volumes; *volume; volume++)
        table_pair(&table, "dropped volume", "%s: %s", (*volume)->name, (*volume)->reason);
    output_line(call, "The records are back. `coldstore status` says how the cluster is.");
    output_table(call, &table);
    output_document(call, client_json(refill->json));
}

static int refill_metadata(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(paths) devices = {cs_alloc(call->argument_count + 1, sizeof *devices.items)};

    for (size_t i = 0; i < call->argument_count; i++)
        if (!(devices.items[i] = client_absolute_path(call->arguments[i], error)))
            return -1;

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    SCOPED_RESULT struct coldstore_rescue_info *refill =
        cluster ? coldstore_rescue_metadata(cluster, (const char *const *)devices.items, public_error(error))
                : NULL;

    if (!refill)
        return -1;
    report_refill(call, refill);
    return 0;
}

const struct command rescue_metadata_command = {
    .words = "rescue metadata",
    .arguments = "[DEVICE...]",
    .summary = "refill an empty ZooKeeper from the disks",
    .details = "Start the Masters and all hosts first. Each host looks along the search list of\n"
               "its file, and at each DEVICE. It refuses if any disk is on record.",
    .run = refill_metadata,
};
