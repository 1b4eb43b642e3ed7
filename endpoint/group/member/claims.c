#include "endpoint/group/member/claims.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/records/restricted_export.h"
#include "endpoint/group/member/ledger.h"

#define KEY_PREFIX "volume/"
#define PURGE_KEY "purge"

struct loading {
    struct claims *claims;
    struct cs_error *error;
    int result;
};

static void load_record(void *context, const char *key, const uint8_t *value, size_t size)
{
    struct loading *loading = context;
    json_auto_t *json = json_loadb((const char *)value, size, 0, NULL);
    struct volume_record volume = {0};

    if (volume_record_from_json(json, &volume, loading->error) < 0)
        loading->result = cs_wrap(loading->error, "the record %s in its catalog", key);
    else
        *CS_APPEND(loading->claims->volumes, loading->claims->count) = volume;
}

static void note_purge(void *claims, const char *key, const uint8_t *value, size_t size)
{
    (void)key, (void)value, (void)size;
    ((struct claims *)claims)->purge_is_due = true;
}

int claims_load(struct claims *claims, struct disk_marks *marks, struct store *store, struct cs_error *error)
{
    struct loading loading = {claims, error, 0};

    claims_clear(claims);
    claims->marks = marks;
    store_visit(store, KEY_PREFIX, load_record, &loading);
    store_visit(store, PURGE_KEY, note_purge, claims);
    return loading.result < 0 ? -1 : marks_load(marks, store, error);
}

void claims_clear(struct claims *claims)
{
    for (size_t i = 0; i < claims->count; i++)
        volume_record_clear(&claims->volumes[i]);
    free(claims->volumes);
    *claims = (struct claims){0};
}

const struct volume_record *claims_find(const struct claims *claims, const struct cs_id *volume)
{
    for (size_t i = 0; i < claims->count; i++)
        if (cs_id_equal(&claims->volumes[i].id, volume))
            return &claims->volumes[i];
    return NULL;
}

/* How many of an extent's segments a record has. */
static uint64_t overlap(const struct volume_record *volume, const struct extent *extent, bool count_fresh)
{
    uint64_t segments = 0;

    for (size_t i = 0; volume && i < volume_record_places(volume); i++) {
        const struct extent *own = volume_record_place(volume, i);
        uint64_t start = cs_max(own->start, extent->start);
        uint64_t end = cs_min(own->start + own->segments, extent->start + extent->segments);

        if (cs_id_equal(&own->disk, &extent->disk) && start < end && (count_fresh || !own->fresh))
            segments += end - start;
    }
    return segments;
}

bool claims_serve(const struct claims *claims, const struct cs_id *volume, const struct extent *extent)
{
    return !extent->fresh && overlap(claims_find(claims, volume), extent, false) == extent->segments;
}

/* A fresh extent is about to be cleared, so it must hold nothing that was ever served, whatever the Master
 * believes. Any other must be there already. */
static int check_extent(const struct claims *claims, const char *disk, const struct volume_record *volume,
                        const struct extent *extent, struct cs_error *error)
{
    if (!extent->fresh && overlap(claims_find(claims, &volume->id), extent, true) != extent->segments)
        return cs_fail(error, CS_DAMAGED,
                       "disk %s does not have its part of volume %s, so it may be an old copy", disk,
                       volume->name);
    for (size_t i = 0; extent->fresh && i < claims->count; i++)
        if (overlap(&claims->volumes[i], extent, false) > 0)
            return cs_fail(error, CS_EXISTS, "the space on disk %s still belongs to volume %s", disk,
                           claims->volumes[i].name);
    return 0;
}

/* Shortens `run` until the record has all of it or none, and returns which. */
static bool next_run(const struct volume_record *volume, struct extent *run)
{
    for (size_t i = 0; volume && i < volume_record_places(volume); i++) {
        const struct extent *own = volume_record_place(volume, i);

        if (!cs_id_equal(&own->disk, &run->disk) || own->start + own->segments <= run->start)
            continue;
        if (own->start <= run->start) {
            run->segments = cs_min(run->segments, own->start + own->segments - run->start);
            return true;
        }
        run->segments = cs_min(run->segments, own->start - run->start);
    }
    return false;
}

static void add_discard(struct edits *edits, const struct extent *extent)
{
    edits_add(edits, STORE_DISCARD, extent->start * CS_SEGMENT_BYTES, extent->segments * CS_SEGMENT_BYTES,
              NULL);
}

static void put_record(struct edits *edits, const struct cs_id *volume, const char *text)
{
    edits_put(edits, cs_sprintf(KEY_PREFIX "%s", cs_id_text(volume).text), text, text ? strlen(text) : 0);
}

/* `next` is NULL if the record is removed. */
static void note_loss_of_key(struct claims *claims, struct edits *edits, const struct volume_record *stored,
                             const struct volume_record *next)
{
    if (!stored || !volume_record_is_encrypted(stored) ||
        (next && sealed_key_equal(&stored->key, &next->key)))
        return;
    edits_put(edits, cs_strdup(PURGE_KEY), "1", 1);
    claims->purge_is_due = true;
}

static int commit(const struct claims *claims, struct store *store, struct edits *edits,
                  struct cs_error *error)
{
    return marks_stamp(claims->marks, store, error) < 0 ? -1 : edits_commit(edits, store, error);
}

static void forget(struct claims *claims, const struct volume_record *stored)
{
    assert(claims->volumes);

    struct volume_record *slot = &claims->volumes[stored - claims->volumes];

    volume_record_clear(slot);
    *slot = claims->volumes[--claims->count];
}

/* Discards what the disk has served of `stored`, and `next` no longer has. `next` may be NULL. */
static void discard_dropped(struct edits *edits, const struct cs_id *disk, const struct volume_record *stored,
                            const struct volume_record *next)
{
    for (size_t i = 0; i < volume_record_places(stored); i++) {
        struct extent rest = *volume_record_place(stored, i);

        while (cs_id_equal(&rest.disk, disk) && !rest.fresh && rest.segments > 0) {
            struct extent run = rest;
            bool kept = next_run(next, &run);

            if (!kept)
                add_discard(edits, &run);
            rest.start += run.segments;
            rest.segments -= run.segments;
        }
    }
}

/* Only what the disk itself has served for the volume is erased. */
static int release(struct claims *claims, struct store *store, const struct volume_record *stored,
                   struct cs_error *error)
{
    CS_AUTO(edits) edits = {0};

    discard_dropped(&edits, &store_label(store)->disk, stored, NULL);
    put_record(&edits, &stored->id, NULL);
    note_loss_of_key(claims, &edits, stored, NULL);
    if (commit(claims, store, &edits, error) < 0)
        return -1;
    forget(claims, stored);
    return 0;
}

static int add_record(struct claims *claims, struct edits *edits, const struct volume_record *volume,
                      struct cs_error *error)
{
    struct volume_record kept = volume_record_for_disks(volume);
    json_auto_t *json = volume_record_to_json(&kept);
    CS_FREED char *text = json_dumps(json, JSON_COMPACT);

    if (!text)
        return cs_fail(error, CS_FAILED, "cannot encode the record of volume %s", volume->name);
    put_record(edits, &volume->id, text);
    note_loss_of_key(claims, edits, claims_find(claims, &volume->id), volume);
    return 0;
}

static void remember(struct claims *claims, const struct volume_record *volume)
{
    const struct volume_record *stored = claims_find(claims, &volume->id);
    struct volume_record kept = volume_record_for_disks(volume);

    if (stored)
        forget(claims, stored);
    *CS_APPEND(claims->volumes, claims->count) = volume_record_copy(&kept);
}

static int record(struct claims *claims, struct store *store, const struct volume_record *volume,
                  struct cs_error *error)
{
    const struct label *label = store_label(store);
    const struct volume_record *stored = claims_find(claims, &volume->id);
    CS_AUTO(edits) edits = {0};

    if (stored && (stored->move.stage != MOVE_NONE || stored->moved < volume->moved))
        discard_dropped(&edits, &label->disk, stored, volume);
    for (size_t i = 0; i < volume_record_places(volume); i++) {
        const struct extent *extent = volume_record_place(volume, i);

        if (!cs_id_equal(&extent->disk, &label->disk))
            continue;
        if (check_extent(claims, label->name, volume, extent, error) < 0)
            return -1;
        if (extent->fresh) {
            ledger_evict(&edits, store, extent->start, extent->segments);
            add_discard(&edits, extent);
        }
    }
    if (add_record(claims, &edits, volume, error) < 0 || commit(claims, store, &edits, error) < 0)
        return -1;
    remember(claims, volume);
    return 0;
}

static bool lies_on(const struct volume_record *volume, const struct label *label)
{
    return overlap(volume, &(struct extent){.disk = label->disk, .segments = label->segments}, true) > 0;
}

/* A disk keeps the move only while it has the other extent, so the stages of a move wake no further disk. The
 * result borrows from `volume`. */
static struct volume_record as_kept_on(const struct volume_record *volume, const struct label *label)
{
    struct volume_record kept = *volume;

    if (kept.move.stage == MOVE_RELEASING || !cs_id_equal(&kept.move.other.disk, &label->disk))
        kept.move = (struct volume_move){0};
    return kept;
}

/* A rescue without this disk raises the revision of a record that may lack its last move. */
static bool is_newer(const struct volume_record *stored, const struct volume_record *volume)
{
    return stored &&
           (stored->revision > volume->revision || (stored->moved > volume->moved && !volume->deleting));
}

/* A change of the exporter is no reason to wake a disk. */
static bool says_the_same(const struct volume_record *stored, const struct volume_record *volume)
{
    struct volume_record unmoved = volume_record_for_disks(volume);

    if (stored->revision == volume->revision)
        return true;
    unmoved.revision = stored->revision;
    CS_COPY(unmoved.host, stored->host);

    json_auto_t *before = volume_record_to_json(stored);
    json_auto_t *now = volume_record_to_json(&unmoved);

    return json_equal(before, now);
}

static bool is_wanted(struct store *store, const struct volume_record *volume, bool describe)
{
    return !volume->deleting && (describe || lies_on(volume, store_label(store)));
}

bool claims_need_update(const struct claims *claims, struct store *store, const struct volume_record *volume,
                        bool describe)
{
    const struct volume_record *stored = claims_find(claims, &volume->id);
    struct volume_record kept = as_kept_on(volume, store_label(store));

    if (!stored)
        return is_wanted(store, &kept, describe);
    return !is_newer(stored, &kept) && !(is_wanted(store, &kept, describe) && says_the_same(stored, &kept));
}

int claims_update(struct claims *claims, struct store *store, const struct volume_record *volume,
                  bool describe, struct cs_error *error)
{
    const struct volume_record *stored = claims_find(claims, &volume->id);
    struct volume_record kept = as_kept_on(volume, store_label(store));

    if (is_newer(stored, volume))
        return 0;
    if (marks_acquit(claims->marks, store, &volume->id, volume->deleting ? UINT64_MAX : volume->accepted,
                     error) < 0)
        return -1;
    if (!claims_need_update(claims, store, volume, describe))
        return 0;
    if (is_wanted(store, &kept, describe))
        return record(claims, store, &kept, error);
    return stored ? release(claims, store, stored, error) : 0;
}

bool claims_need_description(const struct claims *claims, struct store *store,
                             const struct volume_record *volume)
{
    const struct volume_record *stored = claims_find(claims, &volume->id);

    return !volume->deleting && !lies_on(volume, store_label(store)) &&
           !(stored && lies_on(stored, store_label(store))) &&
           claims_need_update(claims, store, volume, true);
}

int claims_describe(struct claims *claims, struct store *store, const struct volume_record *const *volumes,
                    size_t count, struct cs_error *error)
{
    CS_AUTO(edits) edits = {0};
    CS_FREED struct volume_record *kept = cs_alloc(count, sizeof *kept);

    for (size_t i = 0; i < count; i++) {
        kept[i] = as_kept_on(volumes[i], store_label(store));
        if (add_record(claims, &edits, &kept[i], error) < 0)
            return -1;
    }
    if (commit(claims, store, &edits, error) < 0)
        return -1;
    for (size_t i = 0; i < count; i++)
        remember(claims, &kept[i]);
    return 0;
}

static bool is_stray(const struct volume_record *stored, struct store *store,
                     const struct volume_record *volumes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (cs_id_equal(&volumes[i].id, &stored->id))
            return false;

    struct volume_record own_extents = *stored;

    own_extents.move = (struct volume_move){0}; /* a rescue drops the move, and tells this disk nothing */
    return !lies_on(&own_extents, store_label(store));
}

bool claims_need_pruning(const struct claims *claims, struct store *store,
                         const struct volume_record *volumes, size_t count)
{
    for (size_t i = 0; i < claims->count; i++)
        if (is_stray(&claims->volumes[i], store, volumes, count))
            return true;
    return false;
}

int claims_prune(struct claims *claims, struct store *store, const struct volume_record *volumes,
                 size_t count, struct cs_error *error)
{
    for (size_t i = claims->count; i-- > 0;)
        if (is_stray(&claims->volumes[i], store, volumes, count) &&
            release(claims, store, &claims->volumes[i], error) < 0)
            return -1;
    return 0;
}

int claims_purge(struct claims *claims, struct store *store, struct cs_error *error)
{
    if (!claims->purge_is_due)
        return 0;
    if (store_purge(store, error) < 0 ||
        store_commit(store, &(struct store_edit){.kind = STORE_REMOVE, .key = PURGE_KEY}, 1, error) < 0)
        return -1;
    claims->purge_is_due = false;
    return 0;
}
