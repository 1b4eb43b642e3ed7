#include "clientlib/archive/packs/packer.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/records/geometry.h"

enum {
    USUAL_WIDTH = 4,
    SEGMENTS_FORESEEN = 7, /* less than this starts narrow, however fast it comes */
    ROWS_OF_A_STREAM = 8,  /* between two commits. After fewer, the next chunks start narrow again */
};

#define DOUBLING_ENDS (4 * CS_GIB)

static uint64_t segment_of(const struct packer *packer)
{
    return packer->archive->backend->linker->segment_bytes;
}

static bool is_writable(const struct volume *volume)
{
    return volume->recorded && volume->at.sound && !volume->draining;
}

/* The offset of the first row that none of the set's volumes has begun. */
static uint64_t next_row(const struct coldstore_archive *archive, const struct row_set *set)
{
    uint64_t used = 0;

    for (size_t i = 0; i < set->count; i++)
        used = cs_max(used, set->volumes[i]->usage.used);
    return cs_round_up(used, archive->backend->linker->segment_bytes);
}

uint64_t packer_room_in(const struct coldstore_archive *archive, struct volume *volume)
{
    if (volume->usage.sealed && !*volume->at.row)
        return 0;

    struct row_set set = volumes_row_set_of(&archive->volumes, volume);

    return volume->at.size -
           cs_min(volume->at.size, volume->usage.sealed ? next_row(archive, &set) : volume->usage.used);
}

/* One volume */

static bool is_open(const struct volume *volume, const struct copy_set *copies)
{
    return is_writable(volume) && !volume->usage.sealed && copy_set_admits(copies, volume);
}

/* One that lacks the room is sealed, so that small blobs are not scattered over the ends of old volumes. */
static bool has_room(struct volume *volume, size_t size)
{
    if (volume->usage.used + size > volume->at.size)
        volume->usage.sealed = volume->changed = true;
    return !volume->usage.sealed;
}

static struct volume *find_open(const struct volume_set *volumes, const struct copy_set *copies, size_t size)
{
    for (int awake = 1; awake >= 0; awake--)
        for (size_t i = 0; i < volumes->data.count; i++)
            if (volumes->all[i]->at.awake == awake && is_open(volumes->all[i], copies) &&
                has_room(volumes->all[i], size))
                return volumes->all[i];
    return NULL;
}

/* The catalogue may know of a later one that has been deleted. */
static uint32_t next_number(struct coldstore_archive *archive)
{
    const struct volume_set *volumes = &archive->volumes;
    uint64_t last = volumes->data.count ? volumes->all[volumes->data.count - 1]->number : 0;

    while (cache_next(archive->cache, TABLE_VOLUMES, &last, NULL))
        continue;
    return (uint32_t)last + 1;
}

/* Space that a volume has is kept from everybody else, so the size follows what is stored so far. A gc needs
 * room for the largest, so each is a small part of that. */
static uint64_t next_size(const struct coldstore_archive *archive)
{
    const struct backend *backend = archive->backend;
    uint64_t used = 0;

    for (size_t i = 0; i < archive->volumes.data.count; i++)
        used += archive->volumes.all[i]->draining ? 0 : archive->volumes.all[i]->usage.used;
    used /= archive->head.policy.parity ? 1 : archive->head.policy.most;
    return cs_min(cs_max(cs_max(cs_min(used, DOUBLING_ENDS), used / 4) / USUAL_WIDTH, backend->first_volume),
                  backend->largest_volume);
}

static uint64_t key_of(const struct copy_set *copies)
{
    uint64_t key = 0;

    for (size_t i = 0; i < copies->count; i++)
        key += (uint64_t)copies->volumes[i]->number * copies->volumes[i]->number * 0x9e3779b97f4a7c15 ^
               copies->volumes[i]->number;
    return key;
}

struct volume *packer_create_volume(struct coldstore_archive *archive, struct volume wanted, size_t least,
                                    const struct copy_set *copies, struct cs_error *error)
{
    uint64_t unit = archive->backend->unit;

    wanted.number = next_number(archive);
    for (uint64_t size = wanted.at.size;; size /= 2) {
        wanted.at.size = cs_round_up(cs_max(size, least), unit);

        struct volume *volume = volumes_create(&archive->volumes, archive->backend, wanted,
                                               archive->head.policy.parity, copies, error);

        if (volume || error->code != CS_FULL || wanted.at.size == cs_round_up(least, unit))
            return volume;
    }
}

static struct volume *take_volume(struct packer *packer, const struct copy_set *copies, size_t least,
                                  struct cs_error *error)
{
    struct coldstore_archive *archive = packer->archive;
    const struct cs_error *refusal = cs_table_get(&packer->full, key_of(copies));

    if (refusal) {
        *error = *refusal;
        return NULL;
    }

    struct volume wanted = {.at.size = next_size(archive), .recorded = true, .changed = true};
    struct volume *volume = packer_create_volume(archive, wanted, least, copies, error);

    if (volume || error->code != CS_FULL)
        return volume;
    cs_error_prefix(error, "archive %s cannot grow", archive->name);
    cs_error_advise(error, "add disks, or remove snapshots and run coldstore archive gc %s", archive->name);
    cs_table_put(&packer->full, key_of(copies), cs_duplicate(error, 1, sizeof *error));
    return NULL;
}

/* Makes ordinary volumes of a row set of up to `width` that has rows left, and returns one of them. */
static struct volume *break_up_row_set(struct packer *packer, const struct copy_set *copies, size_t size,
                                       size_t width)
{
    const struct volume_set *volumes = &packer->archive->volumes;

    for (size_t i = 0; i < volumes->data.count; i++) {
        struct volume *volume = volumes->all[i];

        if (!*volume->at.row || !volume->usage.sealed || !is_writable(volume) ||
            !copy_set_admits(copies, volume))
            continue;

        struct row_set set = volumes_row_set_of(volumes, volume);
        uint64_t used = next_row(packer->archive, &set);

        if (set.count > width || used + cs_max(size, segment_of(packer)) > volume->at.size)
            continue;
        /* A row that is on its way has zeros for all of them. */
        for (size_t j = 0; j < set.count; j++) {
            set.volumes[j]->usage.used = used;
            set.volumes[j]->usage.sealed = false;
            set.volumes[j]->changed = true;
        }
        return volume;
    }
    return NULL;
}

/* A row set is broken up only when the cluster has no other room. */
static int choose_volume(struct packer *packer, const struct copy_set *copies, size_t size,
                         struct cs_error *error)
{
    if (packer->volume && is_open(packer->volume, copies) && has_room(packer->volume, size))
        return 0;
    packer->volume = find_open(&packer->archive->volumes, copies, size);
    if (!packer->volume)
        packer->volume = break_up_row_set(packer, copies, size, 1);
    if (!packer->volume)
        packer->volume = take_volume(packer, copies, size, error);
    if (!packer->volume && error->code == CS_FULL)
        packer->volume = break_up_row_set(packer, copies, size, APPEND_COLUMNS_MAX);
    if (!packer->volume)
        return -1;
    volumes_note_awake(&packer->archive->volumes, packer->volume);
    return 0;
}

int packer_prepare(struct packer *packer, struct cs_error *error)
{
    return packer->is_fast && !packer->lacks_row_set ? 0
                                                     : choose_volume(packer, &(struct copy_set){0}, 1, error);
}

/* Appending */

static int aim(struct packer *packer, const struct row_set *set, uint64_t offset, struct cs_error *error)
{
    struct append_target target = {.count = set->count, .offset = offset, .end = set->volumes[0]->at.size};

    for (size_t i = 0; i < set->count; i++) {
        target.names[i] = set->volumes[i]->at.name;
        volumes_note_awake(&packer->archive->volumes, set->volumes[i]);
    }
    if (!packer->appender)
        packer->appender = appender_open(packer->archive->backend->linker);
    packer->target = *set;
    return appender_aim(packer->appender, &target, error);
}

static int append(struct packer *packer, struct chunk *chunk, const uint8_t *blob, struct cs_error *error)
{
    struct append_address address;

    if (appender_add(packer->appender, blob, chunk->stored, &address, error) < 0)
        return -1;

    struct volume *volume = packer->target.volumes[address.column];

    chunk->addresses[chunk->address_count++] = (struct blob_address){volume->number, address.offset};
    volume->usage.used = address.offset + chunk->stored;
    volume->changed = true;
    packer->written += chunk->stored;
    packer->archive->report.written_bytes += chunk->stored;
    return 0;
}

int packer_add(struct packer *packer, struct chunk *chunk, const uint8_t *blob, struct cs_error *error)
{
    struct copy_set copies = volumes_copies_of(&packer->archive->volumes, chunk);

    if (chunk->address_count == ADDRESSES_MAX)
        return cs_fail(error, CS_FULL, "a chunk has too many copies on disks that are away");
    if (choose_volume(packer, &copies, chunk->stored, error) < 0)
        return -1;
    if ((packer->target.count != 1 || packer->target.volumes[0] != packer->volume) &&
        aim(packer, &(struct row_set){{packer->volume}, 1}, packer->volume->usage.used, error) < 0)
        return -1;
    return append(packer, chunk, blob, error);
}

/* Row sets */

/* Returns whether one has a row left, and disks that may spin together. Volumes that are unfit are left out.
 */
static bool find_row_set(struct packer *packer, struct row_set *fit, uint64_t *offset)
{
    const struct volume_set *volumes = &packer->archive->volumes;
    struct backend *backend = packer->archive->backend;
    size_t budget = 0;

    for (size_t i = 0; i < volumes->data.count; i++) {
        struct row_set set = volumes_row_set_of(volumes, volumes->all[i]);

        *fit = (struct row_set){0};
        *offset = next_row(packer->archive, &set);
        for (size_t j = 0; j < set.count; j++)
            if (is_writable(set.volumes[j]))
                fit->volumes[fit->count++] = set.volumes[j];
        if (fit->count < 2 || *offset + segment_of(packer) > volumes->all[i]->at.size)
            continue;
        budget = budget ? budget : backend->ops->budget(backend);
        if (fit->count + volumes->all[i]->at.parity_count <= budget)
            return true;
    }
    return false;
}

/* Returns 1 if it has aimed at a row set, and 0 if none can be had. */
static int widen(struct packer *packer, struct cs_error *error)
{
    struct coldstore_archive *archive = packer->archive;
    struct row_set set = {0};
    uint64_t offset = 0;

    if (packer->appender)
        appender_send(packer->appender); /* so that the disks have work while the Master is asked */
    packer->target.count = 0;
    if (!find_row_set(packer, &set, &offset)) {
        struct volume wanted = {.number = next_number(archive), .recorded = true, .changed = true};

        offset = 0;
        wanted.at.size =
            cs_round_up(cs_max(next_size(archive), archive->backend->first_row_volume), segment_of(packer));
        if (volumes_create_row_set(&archive->volumes, archive->backend, wanted, &set, error) < 0)
            return error->code == CS_FULL ? 0 : -1;
    }
    return aim(packer, &set, offset, error) < 0 ? -1 : 1;
}

static bool row_set_takes(const struct packer *packer, size_t size)
{
    for (size_t i = 0; i < packer->target.count; i++)
        if (!is_writable(packer->target.volumes[i]))
            return false;
    return packer->target.count > 1 && appender_has_room(packer->appender, size);
}

void packer_expect(struct packer *packer, uint64_t bytes, int64_t took_ms, uint64_t repeats)
{
    uint64_t segment = segment_of(packer);

    packer->is_fast |=
        packer->archive->head.policy.parity && bytes * repeats >= SEGMENTS_FORESEEN * segment &&
        (uint64_t)took_ms * segment <= bytes * packer->archive->backend->linker->segment_ms / 4;
}

int packer_add_new(struct packer *packer, struct chunk *chunk, const uint8_t *blob, struct cs_error *error)
{
    if (!packer->archive->head.policy.parity || packer->lacks_row_set || chunk->stored > segment_of(packer))
        return packer_add(packer, chunk, blob, error);
    packer->is_fast = packer->is_fast || (packer->appender && appender_is_outrun(packer->appender));
    if (packer->is_fast && !row_set_takes(packer, chunk->stored)) {
        int widened = widen(packer, error);

        if (widened < 0)
            return -1;
        packer->lacks_row_set = !widened;
    }
    return (packer->is_fast && !packer->lacks_row_set ? append : packer_add)(packer, chunk, blob, error);
}

/* Reading back and ending */

int packer_read(struct packer *packer, const struct volume *volume, uint8_t *bytes, struct cs_range range,
                struct cs_error *error)
{
    struct backend *backend = packer->archive->backend;

    for (size_t done = 0, part; done < range.length; done += part) {
        struct cs_range rest = {range.offset + done, range.length - done};
        bool held = false;

        part = packer->appender ? appender_peek(packer->appender, volume->at.name, rest, bytes + done, &held)
                                : rest.length;
        if (!held && backend->ops->read(backend, volume->at.name, bytes + done, part, rest.offset, error) < 0)
            return -1;
    }
    return 0;
}

void packer_finish(struct packer *packer)
{
    if (packer->appender)
        appender_send(packer->appender);
    if (packer->target.count > 0)
        packer->is_fast &= packer->written >= ROWS_OF_A_STREAM * packer->target.count * segment_of(packer);
    packer->target.count = 0;
    for (size_t i = 0; i < packer->archive->volumes.data.count; i++) {
        struct volume *volume = packer->archive->volumes.all[i];

        if (!volume->changed)
            continue;
        /* The next pack shares no sector with one that is committed. */
        volume->usage.used = cs_round_up(volume->usage.used, PACK_ALIGNMENT);
        volume->changed = false;
        archive_record(packer->archive, &(struct record){.kind = RECORD_VOLUME, .usage = volume->usage});
    }
}

int packer_flush(struct packer *packer, struct cs_error *error)
{
    packer->target.count = 0;
    return packer->appender ? appender_commit(packer->appender, error) : 0;
}

void packer_clear(struct packer *packer)
{
    appender_close(packer->appender);
    cs_table_empty(&packer->full, free);
    *packer = (struct packer){.archive = packer->archive};
}
