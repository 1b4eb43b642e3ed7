#include "clientlib/archive/get/restore_plan.h"

#include <sys/stat.h>

#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/packs/fetch.h"
#include "clientlib/result.h"
#include "common/base/quote.h"

bool restore_plan_takes(const struct restore_plan *plan, const struct tree_reader *tree)
{
    return plan->paths.count == 0 || path_set_touches(&plan->paths, (const char *)tree->path.bytes);
}

static void note_found(const struct path_set *paths, const char *path, bool *found)
{
    size_t at = path_set_first_within(paths, path);

    if (at < paths->count && strcmp(paths->paths[at], path) == 0)
        found[at] = true;
}

static int take_entries(struct coldstore_archive *archive, struct restore_plan *plan, struct cs_error *error)
{
    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = plan->snapshot.pages};
    CS_FREED bool *found = cs_alloc(plan->paths.count, sizeof *found);
    int more;

    while ((more = tree_next(&tree, error)) > 0) {
        if (!restore_plan_takes(plan, &tree))
            continue;
        note_found(&plan->paths, (const char *)tree.path.bytes, found);
        plan->files += !S_ISDIR(tree.entry.mode);
        plan->regular_files += S_ISREG(tree.entry.mode);
        plan->bytes += tree.entry.size;
        chunk_set_add_runs(&plan->chunks, tree.entry.runs);
    }
    for (size_t i = 0; more == 0 && i < plan->paths.count; i++)
        if (!found[i] && *plan->paths.paths[i]) {
            cs_error_set(error, CS_NOT_FOUND, 0, "snapshot %s has no %s", plan->snapshot.name,
                         cs_quote(plan->paths.paths[i]).text);
            return cs_hint(error, "coldstore archive ls %s %s lists its paths", archive->name,
                           plan->snapshot.name);
        }
    return more;
}

struct volume *restore_plan_source(const struct volume_set *volumes, const struct chunk *chunk)
{
    int address = fetch_best_address(volumes, chunk, 0);

    return address < 0 ? NULL : volumes_data(volumes, chunk->addresses[address].volume);
}

bool planned_disk_has(const struct planned_disk *disk, const struct volume *volume)
{
    return strcmp(disk->volume->at.disks[0], volume->at.disks[0]) == 0;
}

static void add_disk(const struct volume_set *volumes, struct restore_plan *plan, const struct volume *volume)
{
    struct planned_disk *disk = CS_APPEND(plan->disks, plan->disk_count);

    disk->volume = volume;
    for (size_t i = 0; i < volumes->data.count; i++)
        volumes->all[i]->planned |= planned_disk_has(disk, volumes->all[i]);
}

/* The chunks that leave no choice come first, since their disks may serve for others too. */
static void choose_disks(struct coldstore_archive *archive, struct restore_plan *plan)
{
    const struct volume_set *volumes = &archive->volumes;
    struct chunk chunk;

    for (int choosy = 0; choosy < 2; choosy++)
        for (uint64_t number = 0; (number = chunk_set_next(&plan->chunks, number));) {
            const struct volume *volume =
                catalogue_chunk(archive->cache, number, &chunk) ? restore_plan_source(volumes, &chunk) : NULL;

            if (volume && !volume->planned && (choosy || volumes_copies_of(volumes, &chunk).count == 1))
                add_disk(volumes, plan, volume);
        }
}

static int compare_disks(const void *left, const void *right)
{
    const struct planned_disk *a = left;
    const struct planned_disk *b = right;

    return (a->bytes > b->bytes) - (a->bytes < b->bytes);
}

static void count_bytes(struct coldstore_archive *archive, struct restore_plan *plan)
{
    struct chunk chunk;
    bool examined = false;

    for (uint64_t number = 0; (number = chunk_set_next(&plan->chunks, number));) {
        if (!catalogue_chunk(archive->cache, number, &chunk)) {
            if (!examined)
                cache_examine_table(archive->cache, TABLE_CHUNKS);
            examined = true;
            continue;
        }

        const struct volume *volume = restore_plan_source(&archive->volumes, &chunk);

        plan->missing_bytes += volume ? 0 : chunk.stored;
        for (size_t i = 0; volume && i < plan->disk_count; i++)
            plan->disks[i].bytes += planned_disk_has(&plan->disks[i], volume) ? chunk.stored : 0;
    }
    if (plan->disk_count > 0)
        qsort(plan->disks, plan->disk_count, sizeof *plan->disks, compare_disks);
}

int restore_plan_make(struct coldstore_archive *archive, const char *snapshot, const char *const *paths,
                      struct restore_plan *plan, struct cs_error *error)
{
    for (; paths && *paths; paths++)
        path_set_add(&plan->paths, *paths);
    path_set_sort(&plan->paths);
    plan->chunks = chunk_set_below(archive->head.next_chunk);
    if (archive_snapshot(archive, snapshot, &plan->snapshot, &plan->record, error) < 0 ||
        take_entries(archive, plan, error) < 0)
        return -1;
    chunk_set_add_bases(archive->cache, &plan->chunks);
    choose_disks(archive, plan);
    count_bytes(archive, plan);
    return cache_status(archive->cache, error);
}

static struct planned_disk *disk_with(const struct restore_plan *plan, const struct volume *volume)
{
    for (size_t i = 0; i < plan->disk_count; i++)
        if (plan->disks[i].bytes > 0 && planned_disk_has(&plan->disks[i], volume))
            return &plan->disks[i];
    return NULL;
}

bool restore_plan_streams(const struct restore_plan *plan, const struct volume *volume)
{
    const struct planned_disk *disk = disk_with(plan, volume);

    return disk && disk->streams;
}

/* Returns how many more disks stream. */
static size_t stream_row_set(struct restore_plan *plan, const struct row_set *set, size_t most)
{
    struct planned_disk *disks[APPEND_COLUMNS_MAX];
    size_t count = 0;

    for (size_t i = 0; set->count > 1 && i < set->count; i++) {
        struct planned_disk *disk = disk_with(plan, set->volumes[i]);

        if (disk && !disk->streams)
            disks[count++] = disk;
    }
    for (size_t i = 0; count <= most && i < count; i++)
        disks[i]->streams = true;
    return count <= most ? count : 0;
}

void restore_plan_choose_streams(struct coldstore_archive *archive, struct restore_plan *plan)
{
    const struct volume_set *volumes = &archive->volumes;
    size_t room = plan->disk_count > 1 ? archive->backend->ops->budget(archive->backend) - 1 : 0;

    if (plan->disk_count > 0)
        plan->disks[plan->disk_count - 1].streams = true;
    for (size_t disk = plan->disk_count; disk-- > 0;)
        for (size_t i = 0; room > 0 && i < volumes->data.count; i++)
            if (planned_disk_has(&plan->disks[disk], volumes->all[i])) {
                struct row_set set = volumes_row_set_of(volumes, volumes->all[i]);

                room -= stream_row_set(plan, &set, room);
            }
}

void restore_plan_clear(struct restore_plan *plan)
{
    path_set_clear(&plan->paths);
    free(plan->disks);
    chunk_set_clear(&plan->chunks);
    buffer_clear(&plan->record);
}

struct request {
    const char *snapshot;
    const char *const *paths;
    struct coldstore_archive_need **needs;
};

static void add_need(struct coldstore_archive_need **needs, struct coldstore_archive_need need)
{
    struct coldstore_archive_need **at = needs;

    while (*at && strcmp((*at)->disk, need.disk) != 0)
        at++;
    if (!*at) {
        *at = result_alloc(needs, 1, sizeof need);
        **at = (struct coldstore_archive_need){result_text(needs, need.disk), 0, need.spinning};
    }
    (*at)->bytes += need.bytes;
}

/* A rebuild may have spread a volume over several disks, of which the first is given its bytes. */
static int run_plan(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct request *request = argument;
    CS_AUTO(restore_plan) plan = {0};
    size_t most = 2;

    if (restore_plan_make(transaction->archive, request->snapshot, request->paths, &plan, error) < 0)
        return -1;
    for (size_t i = 0; i < plan.disk_count; i++)
        most += plan.disks[i].volume->at.disk_count;
    request->needs = result_new(most, sizeof(void *));
    for (const struct planned_disk *disk = plan.disks; disk < plan.disks + plan.disk_count; disk++)
        for (size_t i = 0; disk->bytes > 0 && i < disk->volume->at.disk_count; i++)
            add_need(request->needs,
                     (struct coldstore_archive_need){disk->volume->at.disks[i], i ? 0 : disk->bytes,
                                                     disk->volume->at.awake});
    if (plan.missing_bytes > 0)
        add_need(request->needs, (struct coldstore_archive_need){"", plan.missing_bytes, false});
    return 0;
}

struct coldstore_archive_need **coldstore_archive_plan(struct coldstore_archive *archive,
                                                       const char *snapshot, const char *const *paths,
                                                       struct coldstore_error *error)
{
    struct request request = {snapshot, paths, NULL};

    transaction_run(archive, ACCESS_READ, run_plan, &request, INNER_ERROR(error));
    return request.needs;
}
