#include "clientlib/archive/catalogue/locked_view.h"

#include <time.h>

#include "clientlib/archive/catalogue/appendix.h"
#include "clientlib/archive/catalogue/log_reader.h"
#include "clientlib/archive/catalogue/replay.h"
#include "common/base/memory.h"

struct view {
    struct coldstore_archive *archive;
    const char *wanted;
    uint64_t now;
    bool found;
};

static bool is_locked(const struct view *view, const char *name)
{
    CS_AUTO(buffer) bytes = {0};
    struct snapshot snapshot;

    return catalogue_snapshot(view->archive->cache, name, &snapshot, &bytes) &&
           snapshot.locked_until > view->now;
}

/* Whoever writes after a lock can change nothing of it but its length. */
static void apply(struct view *view, struct record *record)
{
    struct coldstore_archive *archive = view->archive;
    CS_AUTO(buffer) bytes = {0};

    if (record->kind == RECORD_PAGE_GONE ||
        (record->kind == RECORD_PAGE &&
         catalogue_page(archive->cache, &record->page.id, &(struct page){0}, &bytes)))
        return;
    if (record->kind >= RECORD_SNAPSHOT && is_locked(view, record->snapshot.name)) {
        uint64_t until = record->kind == RECORD_SNAPSHOT ? record->snapshot.locked_until : 0;
        char name[CS_NAME_SIZE];

        CS_COPY(name, record->snapshot.name);
        catalogue_snapshot(archive->cache, name, &record->snapshot, &bytes);
        record->kind = RECORD_SNAPSHOT;
        record->snapshot.locked_until = cs_max(record->snapshot.locked_until, until);
    }
    if (record->kind == RECORD_CHUNK)
        archive->head.next_chunk = cs_max(archive->head.next_chunk, record->chunk.number + 1);
    catalogue_apply(archive->cache, record);
    view->found |= view->wanted && record->kind == RECORD_SNAPSHOT &&
                   strcmp(record->snapshot.name, view->wanted) == 0 &&
                   record->snapshot.locked_until > view->now;
}

static void follow_appendix(struct view *view, const struct digest *base)
{
    struct coldstore_archive *archive = view->archive;

    if (appendix_last_part(archive, base) == 0)
        return;
    archive->appendix = (struct appendix_state){.base = *base, .end.digest = *base};
    appendix_follow(archive, CS_IGNORED); /* what it cannot read, the catalogue may have further on */
    archive->head.next_chunk = cs_max(archive->head.next_chunk, archive->appendix.next_chunk);
    view->found = view->wanted && is_locked(view, view->wanted);
}

static void replay(struct view *view, struct log_reader *reader)
{
    struct log_position position = {.digest = view->archive->head.seed};
    CS_AUTO(buffer) records = {0};

    follow_appendix(view, &position.digest);
    while (!view->found && log_read_frame(reader, &position, &records)) {
        struct cs_reader rest = buffer_reader(&records);

        for (struct record record; !view->found && rest.left > 0 && record_decode(&rest, &record);)
            apply(view, &record);
        if (!view->found)
            follow_appendix(view, &position.digest);
    }
}

/* The keys of the newest head do for one from before a change of the password. */
static int take_front_head(struct coldstore_archive *archive, struct volume *volume, struct cs_error *error)
{
    uint8_t block[HEAD_BYTES];
    struct head head;

    if (log_read_bytes(archive, volume, block, sizeof block, 0, error) < 0 ||
        head_decode(block, &head, error) < 0 ||
        (!(archive->has_keys && head_is_authentic(&head, &archive->keys)) &&
         archive_unlock(archive, &head, error) < 0))
        return -1;
    archive->head = head;
    return 0;
}

/* Returns 0 for a generation that is not locked, and 1 for one that it has read. */
static int read_generation(struct view *view, uint32_t generation, struct cs_error *error)
{
    struct coldstore_archive *archive = view->archive;
    CS_AUTO(log_reader) reader = {.archive = archive, .start = HEAD_BYTES};
    int result = 0;

    for (unsigned number = 0; number < COPIES_MAX; number++) {
        struct volume *volume = volumes_catalogue(&archive->volumes, generation, number);

        if (!volume || volume->at.locked_until <= view->now || volume->at.sealed < HEAD_BYTES)
            continue;
        reader.copies[number] = volume;
        reader.length = cs_max(reader.length, volume->at.sealed - HEAD_BYTES);
        if (result <= 0)
            result = take_front_head(archive, volume, error) < 0 ? -1 : 1;
    }
    if (result > 0 && view->wanted)
        catalogue_empty(archive->cache);
    if (result > 0)
        replay(view, &reader);
    return result;
}

static void drop_unlocked(const struct view *view)
{
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};

    while (catalogue_next(view->archive->cache, &scan))
        if (scan.record.snapshot.locked_until <= view->now)
            cache_remove(view->archive->cache, TABLE_SNAPSHOTS, scan.key);
}

/* The oldest generation counts first, since no later writer can have added to it. */
int locked_view_read(struct coldstore_archive *archive, const char *wanted, struct cs_error *error)
{
    const struct volume_set *volumes = &archive->volumes;
    struct view view = {.archive = archive, .wanted = wanted, .now = (uint64_t)time(NULL)};
    bool any = false;

    if (volumes_list(&archive->volumes, archive->backend, error) < 0)
        return -1;
    catalogue_find_head(archive, 0, &(struct heads){0}, CS_IGNORED);
    for (size_t i = volumes->data.count; i < volumes->count && !view.found; i++) {
        uint32_t generation = volumes->all[i]->generation;
        int read = i > 0 && volumes->all[i - 1]->generation == generation
                       ? 0
                       : read_generation(&view, generation, error);

        if (read < 0)
            return -1;
        any |= read > 0;
    }
    drop_unlocked(&view);
    if (wanted ? view.found : any)
        return cache_status(archive->cache, error);
    return cs_fail(error, CS_NOT_FOUND, "archive %s has no locked snapshot%s%s", archive->name,
                   wanted ? " " : "", wanted ? wanted : "");
}
