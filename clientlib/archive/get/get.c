/* Restores a snapshot. The disks of row sets, or else the disk with the most bytes, stream: they are read
 * ahead while the files are written in order, and another thread loads the chunks that come next. Before
 * that, each of the other disks is read in one go into spool files, so that none has to wake twice. */
#include <fcntl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "clientlib/archive/backend/wake.h"
#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/get/checksum_sink.h"
#include "clientlib/archive/get/restore_plan.h"
#include "clientlib/archive/get/restorer.h"
#include "clientlib/archive/get/stream_sink.h"
#include "clientlib/archive/packs/fetch.h"
#include "clientlib/archive/packs/loader.h"
#include "clientlib/archive/packs/read_ahead.h"
#include "clientlib/cluster.h"

enum {
    STRETCH_BYTES = 6 << 20,
    STRETCH_STEPS = 4096,
    SPOOLS_MAX = 256,
};

struct request {
    const char *snapshot;
    const char *destination;
    struct coldstore_get_options options;
};

struct step {
    enum {
        STEP_ENTRY,
        STEP_CHUNK,
        STEP_HOLE,
    } kind;
    struct piece *piece; /* NULL if the catalogue lacks it */
    size_t at;           /* of an entry in the notes, where its path follows it */
    uint64_t size;       /* of an entry or a hole */
};

/* Some steps, with their chunks loaded. */
struct stretch {
    struct step *steps;
    size_t count;
    struct buffer notes;
};

struct get {
    struct coldstore_archive *archive;
    const struct request *request;
    struct restore_plan plan;
    struct sink *sink; /* or NULL */
    struct stretch stretches[2];
    unsigned spools;
    struct read_ahead *ahead; /* or NULL */
    uint64_t done_bytes;

    /* The loading thread's, while it runs. */
    struct stretch *loading;
    struct loader loader;
    struct tree_reader tree;
    struct cs_reader runs; /* what is left of the tree's entry */
    struct run run;
    bool ended;
    struct cs_error failure;
};

static void get_clear(struct get *get)
{
    for (size_t i = 0; i < CS_COUNT(get->stretches); i++) {
        free(get->stretches[i].steps);
        buffer_clear(&get->stretches[i].notes);
    }
    for (size_t i = 0; i < get->archive->volumes.data.count; i++)
        get->archive->volumes.all[i]->ahead = NULL;
    read_ahead_free(get->ahead);
    if (get->sink)
        get->sink->ops->free(get->sink);
    loader_clear(&get->loader);
    tree_reader_clear(&get->tree);
    restore_plan_clear(&get->plan);
}

/* Spooling. It only saves spin-ups, so whatever goes wrong with a spool leaves the disk to be read later. */

static bool spool_batch(struct volume *volume, const struct fetch_batch *batch)
{
    for (const struct fetch *fetch = batch->fetches; fetch < batch->fetches + batch->count; fetch++)
        for (unsigned i = 0; fetch->blob && i < fetch->chunk->address_count; i++)
            if (fetch->chunk->addresses[i].volume == volume->number &&
                pwrite(volume->spool, fetch->blob, fetch->chunk->stored,
                       (off_t)fetch->chunk->addresses[i].offset) < 0)
                return false;
    return true;
}

static int spool_volume(struct get *get, const char *directory, struct volume *volume, struct cs_error *error)
{
    for (uint64_t after = 0;;) {
        CS_AUTO(fetch_batch) batch = {0};

        if (!worklist_take(get->archive, volume->number, &after, &batch))
            return 0;
        if (volume->spool < 0 && get->spools++ < SPOOLS_MAX)
            volume->spool = open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
        if (volume->spool < 0)
            return 0;
        if (fetch_blobs(get->loader.packer, batch.fetches, batch.count, error) < 0)
            return -1;
        if (!spool_batch(volume, &batch))
            return 0;
        archive_progress(get->archive, 0, get->plan.bytes);
    }
}

static bool has_room(const char *directory, uint64_t bytes)
{
    struct statvfs room;

    return statvfs(directory, &room) == 0 && (uint64_t)room.f_bavail * room.f_frsize / 10 * 9 > bytes;
}

static void list_what_is_spooled(struct get *get)
{
    struct coldstore_archive *archive = get->archive;
    struct chunk chunk;

    for (uint64_t number = 0; (number = chunk_set_next(&get->plan.chunks, number));) {
        const struct volume *volume = catalogue_chunk(archive->cache, number, &chunk)
                                          ? restore_plan_source(&archive->volumes, &chunk)
                                          : NULL;

        if (volume && !restore_plan_streams(&get->plan, volume))
            worklist_add(archive, &chunk, volume->number);
    }
}

static int spool_disk(struct get *get, const char *directory, const struct planned_disk *disk,
                      struct cs_error *error)
{
    const struct volume_set *volumes = &get->archive->volumes;

    for (size_t i = 0; i < volumes->data.count; i++)
        if (planned_disk_has(disk, volumes->all[i]) &&
            spool_volume(get, directory, volumes->all[i], error) < 0)
            return -1;
    /* Or it would be preferred, as being awake, for chunks that a later disk has too. */
    for (size_t i = 0; i < volumes->data.count; i++)
        volumes->all[i]->planned &= !planned_disk_has(disk, volumes->all[i]);
    return 0;
}

static void add_disks(struct wake_list *wake, const struct restore_plan *plan, bool streaming)
{
    for (size_t i = 0; i < plan->disk_count; i++)
        if (plan->disks[i].bytes > 0 && plan->disks[i].streams == streaming)
            wake_list_add(wake, plan->disks[i].volume, plan->disks[i].bytes);
}

static int spool_disks(struct get *get, struct cs_error *error)
{
    struct coldstore_archive *archive = get->archive;
    const struct restore_plan *plan = &get->plan;
    const char *directory = get->request->destination ? get->request->destination : archive->cache_directory;
    uint64_t bytes = get->request->destination ? plan->bytes : 0;
    CS_AUTO(wake_list) wake = {0};

    add_disks(&wake, plan, false);
    if (wake.count == 0)
        return 0;
    add_disks(&wake, plan, true);
    list_what_is_spooled(get);
    for (const struct planned_disk *disk = plan->disks; disk < plan->disks + plan->disk_count; disk++) {
        if (disk->streams)
            continue;
        if (!has_room(directory, bytes + disk->bytes))
            break;
        wake_list_reach(&wake, archive->backend, disk->volume);
        if (spool_disk(get, directory, disk, error) < 0)
            return -1;
    }
    cache_empty(archive->cache, TABLE_SCRATCH);
    return 0;
}

/* Streaming */

/* With its bases, as the loader asks for them. */
static void expect_chunk(struct get *get, uint64_t number, struct chunk_set *seen)
{
    struct coldstore_archive *archive = get->archive;

    for (struct chunk chunk;
         number && !chunk_set_has(seen, number) && catalogue_chunk(archive->cache, number, &chunk);
         number = chunk.base) {
        int best = fetch_best_address(&archive->volumes, &chunk, 0);
        const struct volume *volume =
            best < 0 ? NULL : volumes_data(&archive->volumes, chunk.addresses[best].volume);

        chunk_set_add(seen, number);
        if (volume && volume->ahead)
            read_ahead_expect(get->ahead, volume,
                              (struct cs_range){chunk.addresses[best].offset, chunk.stored});
    }
}

static void start_streams(struct get *get)
{
    struct coldstore_archive *archive = get->archive;
    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = get->plan.snapshot.pages};
    CS_AUTO(chunk_set) seen = chunk_set_below(get->plan.chunks.end);
    struct cs_error shows_again_later;

    get->ahead = read_ahead_new(archive->backend->linker);
    for (size_t i = 0; i < archive->volumes.data.count; i++)
        if (restore_plan_streams(&get->plan, archive->volumes.all[i]))
            archive->volumes.all[i]->ahead = get->ahead;
    while (tree_next(&tree, &shows_again_later) > 0) {
        struct cs_reader runs =
            restore_plan_takes(&get->plan, &tree) ? tree.entry.runs : (struct cs_reader){0};

        for (struct run run; take_run(&runs, &run);)
            for (uint64_t i = 0; run.first && i < run.count && run.first + i < seen.end; i++)
                expect_chunk(get, run.first + i, &seen);
    }
    read_ahead_start(get->ahead);
}

/* Loading */

static void add_next_entry(struct get *get, struct stretch *stretch)
{
    const struct tree_reader *tree = &get->tree;

    get->ended = tree_next(&get->tree, &get->failure) <= 0;
    if (get->ended || !restore_plan_takes(&get->plan, tree))
        return;
    stretch->steps[stretch->count++] =
        (struct step){.kind = STEP_ENTRY, .at = stretch->notes.size, .size = tree->bytes.left};
    buffer_add(&stretch->notes, tree->bytes.at, tree->bytes.left);
    buffer_add(&stretch->notes, tree->path.bytes, tree->path.size + 1);
    get->runs = tree->entry.runs;
}

/* Returns the size of what it has added. */
static uint64_t add_next_part(struct get *get, struct stretch *stretch)
{
    struct run *run = &get->run;

    if (run->first == 0) {
        stretch->steps[stretch->count++] = (struct step){.kind = STEP_HOLE, .size = run->count};
        run->count = 0;
        return 0;
    }

    struct piece *piece = loader_want(&get->loader, run->first++);

    stretch->steps[stretch->count++] = (struct step){.kind = STEP_CHUNK, .piece = piece};
    run->count = piece ? run->count - 1 : 0;
    return piece ? piece->chunk.size : 0;
}

static void *load_stretch(void *argument)
{
    struct get *get = argument;
    struct stretch *stretch = get->loading;
    uint64_t bytes = 0;

    if (!stretch->steps)
        stretch->steps = cs_alloc(STRETCH_STEPS, sizeof *stretch->steps);
    for (size_t i = 0; i < stretch->count; i++)
        loader_release(stretch->steps[i].piece);
    stretch->count = stretch->notes.size = 0;
    while (!get->ended && stretch->count < STRETCH_STEPS && bytes + stretch->notes.size < STRETCH_BYTES &&
           !loader_is_full(&get->loader)) {
        if (get->run.count > 0 || take_run(&get->runs, &get->run))
            bytes += add_next_part(get, stretch);
        else
            add_next_entry(get, stretch);
    }

    struct cs_error error;

    if (loader_run(&get->loader, &error) < 0)
        get->failure = error;
    return NULL;
}

/* Writing */

static int take_step(struct get *get, const struct stretch *stretch, const struct step *step,
                     struct cs_error *error)
{
    struct sink *sink = get->sink;
    const uint8_t *bytes = step->piece ? step->piece->data : NULL;
    uint64_t size = step->piece ? step->piece->chunk.size : step->size;

    if (step->kind == STEP_ENTRY) {
        const uint8_t *note = stretch->notes.bytes + step->at;

        return sink->ops->begin(sink, (struct cs_reader){.at = note, .left = size}, (const char *)note + size,
                                error);
    }
    get->done_bytes += size;
    return step->kind == STEP_CHUNK && !bytes ? sink->ops->lose(sink, error)
                                              : sink->ops->write(sink, bytes, size, error);
}

static int write_everything(struct get *get, struct cs_error *error)
{
    get->loading = get->stretches;
    load_stretch(get);
    for (bool last = false; !last;) {
        const struct stretch *loaded = get->loading;
        struct async_task loader = {0};
        int result = 0;

        if (get->failure.code != CS_OK) {
            *error = get->failure;
            return -1;
        }
        last = get->ended;
        get->loading = loaded == get->stretches ? get->stretches + 1 : get->stretches;
        if (!last)
            async_task_start(&loader, load_stretch, get);
        for (size_t i = 0; i < loaded->count && result == 0; i++)
            result = take_step(get, loaded, &loaded->steps[i], error);
        async_task_await(&loader);
        if (result < 0)
            return -1;
        archive_progress(get->archive, get->done_bytes, get->plan.bytes);
    }
    return 0;
}

static struct digest digest_of_request(const struct get *get)
{
    const struct restore_plan *plan = &get->plan;
    CS_AUTO(buffer) bytes = {0};

    buffer_add_sized(&bytes, plan->snapshot.pages.at, plan->snapshot.pages.left);
    for (size_t i = 0; i < plan->paths.outermost_count; i++)
        buffer_add_sized(&bytes, plan->paths.outermost[i], strlen(plan->paths.outermost[i]));
    return digest_of(bytes.bytes, bytes.size);
}

static struct sink *open_sink(struct get *get, struct cs_error *error)
{
    const struct request *request = get->request;
    const struct coldstore_get_options *options = &request->options;
    struct sink base = {.archive = get->archive, .snapshot = get->plan.snapshot.name};

    if (request->destination)
        return restorer_open(base,
                             &(struct restorer_options){request->destination, options->overwrite,
                                                        get->plan.paths.count == 0, digest_of_request(get)},
                             error);
    if (options->on_checksum)
        return checksum_sink_open(base, options->on_checksum, options->context);
    if (options->tar || (get->plan.files == 1 && get->plan.regular_files == 1))
        return stream_sink_open(base, options->fd, options->tar);
    cs_error_set(error, CS_INVALID, 0, "only one regular file can be written to a stream");
    return cs_hint_null(error, "name its path, add --tar, or restore into a directory");
}

static int run_get(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    const struct request *request = argument;
    CS_AUTO(get)
    get = {.archive = archive, .request = request};

    loader_init(&get.loader, &transaction->packer, &transaction->damage);
    if (restore_plan_make(archive, request->snapshot, request->options.paths, &get.plan, error) < 0 ||
        !(get.sink = open_sink(&get, error)))
        return -1;
    restore_plan_choose_streams(archive, &get.plan);
    if (spool_disks(&get, error) < 0)
        return -1;
    start_streams(&get);
    archive->irreversible = true;
    get.tree = (struct tree_reader){.archive = archive, .pages = get.plan.snapshot.pages};
    return write_everything(&get, error) < 0 ? -1 : get.sink->ops->finish(get.sink, error);
}

struct coldstore_archive_report *coldstore_archive_get(struct coldstore_archive *archive,
                                                       const char *snapshot, const char *destination,
                                                       const struct coldstore_get_options *options,
                                                       struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    struct request request = {.snapshot = snapshot, .destination = destination};

    if (options_adopt(&request.options, sizeof request.options, options, inner) < 0)
        return NULL;
    if (!destination && !options)
        return cs_fail_null(inner, CS_INVALID, "there is neither a destination nor a descriptor");
    if (!!destination + request.options.tar + !!request.options.on_checksum > 1)
        return cs_fail_null(inner, CS_INVALID,
                            "a get gives only one of a directory, a tar stream and checksums");
    return transaction_restore(archive, snapshot, run_get, &request, inner);
}
