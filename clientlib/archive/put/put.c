/* Makes a snapshot. One thread reads the next batch while the others store the last. The snapshot's record
 * comes after all that it needs, copies included, so a put that is killed leaves only chunks that nothing
 * uses. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>

#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/put/ingest.h"
#include "clientlib/archive/put/producer.h"
#include "clientlib/archive/put/request.h"
#include "clientlib/archive/put/source.h"
#include "clientlib/archive/redundancy/copies.h"
#include "clientlib/archive/redundancy/gc_room.h"
#include "clientlib/archive/tree/reference_counts.h"
#include "clientlib/archive/tree/tree.h"
#include "clientlib/cluster.h"
#include "common/base/memory.h"
#include "common/base/quote.h"

struct put {
    struct transaction *transaction;
    struct coldstore_archive *archive;
    const struct put_request *request;
    struct snapshot snapshot;
    struct producer producer;
    struct volume_set volumes_at_start;
    struct source source;
    struct batch batches[2];
    struct batch *filling;
    struct loader loader;
    struct tree_writer tree;
    struct runs runs; /* of the file that is coming in */
    uint64_t seen_bytes;
    bool has_warned;
    bool met_damage; /* it has marked chunks as lost that it may have relied on before */
};

static void put_clear(struct put *put)
{
    source_clear(&put->source);
    producer_clear(&put->producer);
    volume_set_clear(&put->volumes_at_start);
    batch_clear(&put->batches[0]);
    batch_clear(&put->batches[1]);
    loader_clear(&put->loader);
    tree_writer_clear(&put->tree);
    runs_clear(&put->runs);
}

static void add_entry(struct put *put, const struct batch *batch, const struct item *item)
{
    struct coldstore_archive_report *report = &put->archive->report;
    struct cs_reader note = {.at = batch->notes.bytes + item->at, .left = item->size};
    struct cs_reader fields = take_sized(&note, SIZE_MAX);
    struct cs_reader stamp = take_sized(&note, SIZE_MAX);
    struct buffer *runs = &put->runs.bytes;

    runs_finish(&put->runs);
    buffer_add(runs, note.at, note.left);
    if (fields.left + runs->size > ENTRY_BYTES_MAX)
        archive_report_problem(put->archive, CS_FAILED, put->snapshot.name, "",
                               "a file has too many parts, and is left out");
    else if (!put->request->options.dry_run)
        tree_add(&put->tree, (struct span){fields.at, fields.left}, (struct span){runs->bytes, runs->size});
    if (item->number) {
        CS_AUTO(buffer) known = {0};

        buffer_add_sized(&known, stamp.at, stamp.left);
        buffer_add(&known, runs->bytes, runs->size);
        cache_put(put->archive->cache, TABLE_FILES, item->number, &known);
    }
    runs->size = 0;
    report->files += !item->directory;
    report->bytes += item->file_size;
    report->unchanged_files += item->unchanged;
    put->seen_bytes += item->unchanged ? item->file_size : 0;
}

static void add_item(struct put *put, const struct batch *batch, const struct item *item)
{
    const char *path = item->kind == ITEM_PROBLEM || item->kind == ITEM_WARNING
                           ? (const char *)batch->notes.bytes + item->at
                           : NULL;

    switch (item->kind) {
    case ITEM_CHUNK:
        runs_add(&put->runs, (struct run){item->number, 1});
        put->seen_bytes += item->size;
        break;
    case ITEM_HOLE:
        runs_add(&put->runs, (struct run){0, item->size});
        break;
    case ITEM_ENTRY:
        add_entry(put, batch, item);
        break;
    case ITEM_PROBLEM:
        archive_report_problem(put->archive, CS_FAILED, put->snapshot.name, path, path + strlen(path) + 1);
        break;
    case ITEM_WARNING:
        archive_warn(put->archive, put->snapshot.name, path, path + strlen(path) + 1);
        put->has_warned = true;
        break;
    case ITEM_RETRACT:
        runs_clear(&put->runs);
        break;
    }
}

/* Before each commit. A put that adds nothing to the packs is never refused for it. */
static int keep_room_for_gc(struct put *put, struct cs_error *error)
{
    return put->transaction->packer.written > 0 ? gc_room_keep(put->archive, error) : 0;
}

static int store_batch(struct put *put, struct batch *batch, struct cs_error *error)
{
    if (ingest_batch(&put->loader, batch, error) < 0)
        return -1;
    put->met_damage |= damage_record(&put->transaction->damage);
    for (size_t i = 0; i < batch->count; i++)
        add_item(put, batch, &batch->items[i]);
    archive_progress(put->archive, put->seen_bytes, 0);
    if (catalogue_commit_is_due(&put->transaction->writer) && keep_room_for_gc(put, error) < 0)
        return -1;
    return catalogue_commit_if_due(&put->transaction->writer, error);
}

static void *fill_batch(void *argument)
{
    struct put *put = argument;

    source_fill(&put->source, put->filling);
    return NULL;
}

static int store_contents(struct put *put, struct cs_error *error)
{
    put->filling = put->batches;
    fill_batch(put);
    for (bool last = false; !last;) {
        struct batch *full = put->filling;
        struct async_task reader = {0};

        if (put->source.failure.code != CS_OK) {
            *error = put->source.failure;
            return -1;
        }
        last = put->source.ended;
        put->filling = full == put->batches ? full + 1 : put->batches;
        if (!last)
            async_task_start(&reader, fill_batch, put);

        int result = store_batch(put, full, error);

        async_task_await(&reader);
        if (result < 0)
            return -1;
    }
    return tree_finish(&put->tree, error);
}

/* Damage that has come to light during the put may lie under files that it had already dealt with. */
static int name_damaged_files(struct put *put, const struct snapshot *snapshot, struct cs_error *error)
{
    struct coldstore_archive *archive = put->archive;
    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = snapshot->pages};
    int more;

    put->met_damage |= damage_record(&put->transaction->damage);
    if (!put->met_damage && !volumes_have_worsened(&archive->volumes, &put->volumes_at_start))
        return 0;
    while ((more = tree_next(&tree, error)) > 0)
        if (!damage_leaves_copies(archive->cache, &archive->volumes, tree.entry.runs, 1))
            archive_report_problem(
                archive, CS_DAMAGED, snapshot->name, (const char *)tree.path.bytes,
                "lost, since a part of it that the archive had was found unreadable meanwhile");
    return more;
}

static int commit_snapshot(struct put *put, struct cs_error *error)
{
    struct coldstore_archive *archive = put->archive;
    struct snapshot snapshot = put->snapshot;

    snapshot.order = archive->head.serial + archive->appendix.frames;
    snapshot.files = archive->report.files;
    snapshot.bytes = archive->report.bytes;
    snapshot.pages = buffer_reader(&put->tree.pages);
    volumes_refresh_damage(&archive->volumes, archive->backend);
    if (references_add(archive, &snapshot, error) < 0 || copies_make(put->transaction, false, error) < 0 ||
        keep_room_for_gc(put, error) < 0 || name_damaged_files(put, &snapshot, error) < 0)
        return -1;
    archive_record(archive, &(struct record){.kind = RECORD_SNAPSHOT, .snapshot = snapshot});
    archive->irreversible |= cache_status(archive->cache, error) == 0;
    return catalogue_commit(&put->transaction->writer, error);
}

static void tell_of_entry(void *context, const struct entry *entry, const char *path)
{
    struct put *put = context;
    const struct coldstore_put_options *options = &put->request->options;
    struct file_view view;

    put->archive->irreversible = true;
    options->dry_run(options->context, file_view_of(&view, put->snapshot.name, path, entry));
}

static void list_contents(struct put *put)
{
    put->source.on_entry = tell_of_entry;
    put->source.context = put;
    while (!put->source.ended) {
        source_fill(&put->source, put->batches);
        for (size_t i = 0; i < put->batches->count; i++)
            add_item(put, put->batches, &put->batches->items[i]);
    }
}

/* A backslash before a letter or a digit escapes nothing, so it was meant to separate directories. */
static bool has_windows_separator(const char *pattern)
{
    for (const char *at = pattern; (at = strchr(at, '\\')) && at[1]; at += 2)
        if (isalnum((unsigned char)at[1]))
            return true;
    return false;
}

/* As git does, it goes on without a pattern that can match nothing. */
static void add_exclusion(struct put *put, const char *pattern)
{
    const char *fault = pattern_list_add(&put->source.selection.excludes, pattern);
    const char *top = put->request->path;

    if (!fault && top && *top == '/' && top[1] && path_is_within(pattern, top))
        fault = "it begins with the path of the top directory, and a leading / already stands for that";
    if (!fault && has_windows_separator(pattern))
        fault = "a backslash escapes the next character, and only / separates directories";
    if (fault) {
        CS_FREED char *message =
            cs_sprintf("the pattern %s may exclude nothing: %s", cs_quote(pattern).text, fault);

        archive_warn(put->archive, "", "", message);
    }
}

static int open_source(struct put *put, struct cs_error *error)
{
    const struct coldstore_put_options *options = &put->request->options;
    struct selection *selection = &put->source.selection;
    const char *path = put->request->path;
    CS_CLOSED int output = -1;

    selection->excludes_caches = options->exclude_caches;
    selection->one_file_system = options->one_file_system;
    stat(put->archive->cache_directory, &selection->left_out);
    for (const char *const *pattern = options->excludes; pattern && *pattern; pattern++)
        add_exclusion(put, *pattern);
    if (options->paths && !(path = selection_give_paths(selection, options->paths, error)))
        return -1;
    if (options->command &&
        (output = options->dry_run ? open("/dev/null", O_RDONLY | O_CLOEXEC)
                                   : producer_start(&put->producer, options->command, error)) < 0)
        return options->dry_run ? cs_fail_errno(error, errno, "cannot open /dev/null") : -1;
    if (source_open(&put->source, path, options->command ? output : options->fd, options->name, error) < 0)
        return -1;
    put_request_describe(put->request, put->source.top >= 0, &put->source.description);
    put->archive->irreversible |= put->source.input.stream;
    return 0;
}

static void warn_if_empty(struct put *put)
{
    if (put->archive->report.files == 0 && !put->has_warned)
        archive_warn(put->archive, put->snapshot.name, "",
                     "there is no file in it: nothing is mounted there, or all is excluded");
}

static int run_put(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    const struct put_request *request = argument;
    const struct coldstore_put_options *options = &request->options;
    CS_AUTO(put)
    put = {.transaction = transaction,
           .archive = archive,
           .request = request,
           .snapshot = {.created = options->created ? options->created : (uint64_t)time(NULL),
                        .locked_until = options->locked_until},
           .volumes_at_start = volumes_copy(&archive->volumes),
           .source = {.cache = archive->cache,
                      .gear = archive->keys.gear,
                      .volumes = &put.volumes_at_start,
                      .least_copies = policy_least(&archive->head.policy),
                      .input.fd = -1,
                      .top = -1},
           .tree.archive = archive};

    loader_init(&put.loader, &transaction->packer, &transaction->damage);
    if (put_request_name(request, archive->cache, archive->name, &put.snapshot, error) < 0 ||
        (!options->dry_run && references_catch_up(archive, error) < 0) || open_source(&put, error) < 0)
        return -1;
    CS_COPY(archive->report.snapshot, put.snapshot.name);
    if (options->dry_run) {
        list_contents(&put);
        warn_if_empty(&put);
        return 0;
    }
    damage_load(&transaction->damage);
    damage_record(&transaction->damage);
    if (store_contents(&put, error) < 0 || producer_finish(&put.producer, error) < 0)
        return -1;
    warn_if_empty(&put);
    return commit_snapshot(&put, error);
}

struct coldstore_archive_report *coldstore_archive_put(struct coldstore_archive *archive,
                                                       const char *snapshot, const char *path,
                                                       const struct coldstore_put_options *options,
                                                       struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    struct put_request request = {.snapshot = snapshot, .path = path};

    if (options_adopt(&request.options, sizeof request.options, options, inner) < 0 ||
        put_request_check(&request, inner) < 0)
        return NULL;
    return transaction_report(archive, request.options.dry_run ? ACCESS_READ : ACCESS_ADD, run_put, &request,
                              inner);
}
