#include "clientlib/archive/catalogue/commit.h"

#include "clientlib/archive/catalogue/appendix.h"
#include "clientlib/archive/catalogue/replay.h"
#include "common/base/memory.h"
#include "common/records/geometry.h"

enum {
    FRAME_RECORDS_USUAL = 1 << 20,
    PENDING_MAX = 4 << 20,
    FOLDED_IN_PLACE_MAX = 64 << 20,
    SERIALS_PER_EPOCH = 1 << 16,
};

#define PACKED_MAX (4 * CS_GIB)

static const enum record_kind lasting_kinds[] = {RECORD_VOLUME, RECORD_CHUNK, RECORD_PAGE, RECORD_SNAPSHOT};

static struct volume *member(const struct coldstore_archive *archive, const struct head *head,
                             unsigned number)
{
    return head->members >> number & 1 ? volumes_catalogue(&archive->volumes, head->generation, number)
                                       : NULL;
}

struct copy_set catalogue_copies(const struct coldstore_archive *archive)
{
    struct copy_set copies = {0};

    for (unsigned number = 0; number < COPIES_MAX; number++) {
        const struct volume *volume = member(archive, &archive->head, number);

        if (volume && volume->at.sound && copy_set_admits(&copies, volume))
            copies.volumes[copies.count++] = volume;
    }
    return copies;
}

bool catalogue_is_locked(const struct coldstore_archive *archive)
{
    struct copy_set copies = catalogue_copies(archive);

    return copies.count > 0 && volume_is_locked(copies.volumes[0]);
}

static int write_to(struct coldstore_archive *archive, struct volume *volume, struct span bytes,
                    uint64_t offset, struct cs_error *error)
{
    return archive->backend->ops->write(archive->backend, volume->at.name,
                                        cs_duplicate(bytes.bytes, bytes.size, 1), bytes.size, offset, error);
}

/* `frames` are the last of the log, and are taken. */
static int write_frames(struct coldstore_archive *archive, const struct head *head, struct buffer *frames,
                        struct cs_error *error)
{
    struct span bytes = {frames->bytes, frames->size};
    uint64_t end = HEAD_BYTES + head->end.length;

    frames->size = 0;
    for (unsigned number = 0; number < COPIES_MAX && bytes.size > 0; number++) {
        struct volume *volume = member(archive, head, number);

        assert(!volume || end <= catalogue_head_offset(volume, 1));
        archive->changes.log_bytes += volume ? bytes.size : 0;
        if (volume && write_to(archive, volume, bytes, end - bytes.size, error) < 0)
            return -1;
    }
    return 0;
}

/* Frames are gathered, since each write costs the disks a commit. */
static int append_frame(struct coldstore_archive *archive, struct head *head, struct span records,
                        struct buffer *frames, struct cs_error *error)
{
    CS_AUTO(buffer) frame = {0};

    if (records.size == 0)
        return 0;
    frame_encode(&archive->coder, records, &head->end, &frame);
    buffer_add(frames, frame.bytes, frame.size);
    return frames->size < PENDING_MAX ? 0 : write_frames(archive, head, frames, error);
}

/* In two steps, so that a crash cannot tear them all. Behind a seal, each step has every other copy. */
static int write_heads(struct coldstore_archive *archive, const struct head *head, struct cs_error *error)
{
    bool is_sealed = catalogue_seal(archive, head->generation) > 0;
    uint8_t block[HEAD_BYTES];

    head_encode(head, &archive->keys, block);
    for (unsigned step = 0; step < 2; step++) {
        for (unsigned number = 0, seen = 0; number < COPIES_MAX; number++) {
            struct volume *volume = member(archive, head, number);

            if (volume && (!is_sealed || seen++ % 2 == step) &&
                write_to(archive, volume, (struct span){block, sizeof block},
                         catalogue_head_offset(volume, is_sealed ? 1 : step), error) < 0)
                return -1;
        }
        if (archive->backend->ops->flush(archive->backend, error) < 0)
            return -1;
    }
    return 0;
}

static int end_commit(struct catalogue_writer *writer, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;

    archive->changes.committed = true;
    archive->pending.size = 0;
    writer->packer->written = 0;
    cache_commit(archive->cache);
    cache_begin_writing(archive->cache);
    return cache_status(archive->cache, error);
}

/* Makes `head` the archive's. One that adds no frame keeps the appendix, and the chunk number that it starts
 * from. */
static int publish(struct catalogue_writer *writer, struct head *head, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    struct backend *backend = archive->backend;
    bool keeps_appendix = archive->appendix.part && digest_equal(&head->end.digest, &archive->appendix.base);

    head->serial = cs_max(head->serial + 1, archive->epoch * SERIALS_PER_EPOCH);

    struct cache_state state = {
        .head = *head, .epoch = archive->epoch, .term = writer->term, .acknowledged = true};

    if (keeps_appendix)
        state.head.next_chunk = archive->appendix.first_chunk;
    if (cache_status(archive->cache, error) < 0 || packer_flush(writer->packer, error) < 0 ||
        backend->ops->flush(backend, error) < 0)
        return -1;
    writer->in_doubt = true;
    if (write_heads(archive, &state.head, error) < 0)
        return -1;
    archive->head = *head;
    writer->in_doubt = false;
    note_encode(note_of(head), archive->epoch, writer->note);
    if (!keeps_appendix) {
        catalogue_forget_appendix(archive->cache);
        archive->appendix = (struct appendix_state){.base = head->end.digest};
    }
    catalogue_set_state(archive->cache, &state, &archive->keys);
    return end_commit(writer, error);
}

/* Deletes the catalogue volumes that are no members, from this generation on. One that stays does no harm. */
static void sweep(struct coldstore_archive *archive, uint32_t generation)
{
    struct volume_set *volumes = &archive->volumes;

    for (size_t i = volumes->count; i-- > volumes->data.count;)
        if (volumes->all[i]->generation >= generation && !volume_is_locked(volumes->all[i]) &&
            volumes->all[i] != member(archive, &archive->head, volumes->all[i]->number))
            volumes_remove(volumes, archive->backend, volumes->all[i], CS_IGNORED);
}

uint64_t catalogue_live_bytes(struct coldstore_archive *archive)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < CS_COUNT(lasting_kinds); i++) {
        CS_AUTO(scan) scan = {.kind = lasting_kinds[i]};

        while (catalogue_next(archive->cache, &scan))
            bytes += scan.bytes.size;
    }
    return bytes;
}

static int write_everything(struct coldstore_archive *archive, struct head *head, struct cs_error *error)
{
    CS_AUTO(buffer) records = {0};
    CS_AUTO(buffer) frames = {0};

    for (size_t i = 0; i < CS_COUNT(lasting_kinds); i++) {
        CS_AUTO(scan) scan = {.kind = lasting_kinds[i]};

        while (catalogue_next(archive->cache, &scan)) {
            buffer_add(&records, scan.bytes.bytes, scan.bytes.size);
            if (records.size < FRAME_RECORDS_USUAL)
                continue;
            if (append_frame(archive, head, (struct span){records.bytes, records.size}, &frames, error) < 0)
                return -1;
            records.size = 0;
        }
    }
    if (append_frame(archive, head, (struct span){records.bytes, records.size}, &frames, error) < 0)
        return -1;
    return write_frames(archive, head, &frames, error);
}

static int create_members(struct coldstore_archive *archive, struct head *head, unsigned least,
                          struct cs_error *error)
{
    uint64_t size =
        cs_round_up(3 * catalogue_live_bytes(archive) + 8 * (uint64_t)HEAD_BYTES, archive->backend->unit);
    struct copy_set copies = {0};

    if (cache_status(archive->cache, error) < 0)
        return -1;
    while (copies.count < head->policy.most) {
        struct volume wanted = {
            .generation = head->generation, .number = (uint32_t)copies.count, .at.size = size};
        const struct volume *volume =
            volumes_create(&archive->volumes, archive->backend, wanted, head->policy.parity, &copies, error);

        if (!volume && error->code == CS_FULL && copies.count >= least)
            break;
        if (!volume)
            return cs_wrap(error, "cannot make copy %zu of the catalogue of archive %s on a disk of its own",
                           copies.count + 1, archive->name);
        head->members |= 1U << copies.count;
        copies.volumes[copies.count++] = volume;
    }
    return 0;
}

int catalogue_rewrite(struct catalogue_writer *writer, unsigned least, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    struct head head = archive->head;

    head.generation = (uint32_t)cs_max(head.generation, volumes_newest_generation(&archive->volumes)) + 1;
    head.members = 0;
    cs_random(&head.seed, sizeof head.seed);
    head.end = (struct log_position){.digest = head.seed};
    cache_examine(archive->cache);
    packer_finish(writer->packer);
    if (create_members(archive, &head, (unsigned)cs_max(least, 1), error) < 0) {
        sweep(archive, head.generation);
        return -1;
    }
    if (write_everything(archive, &head, error) < 0 || publish(writer, &head, error) < 0)
        return -1;
    writer->log_is_broken = false;
    archive->changes.layout = true;
    sweep(archive, 0);
    return 0;
}

/* The size of the records that make the next frame. */
static size_t frame_worth(struct cs_reader records)
{
    size_t size = records.left;
    struct record record;

    while (size > FRAME_RECORDS_USUAL && size - records.left < FRAME_RECORDS_USUAL &&
           record_decode(&records, &record))
        continue;
    return size == records.left ? size : size - records.left;
}

static int append_pending(struct catalogue_writer *writer, struct cs_error *error)
{
    struct head head = writer->archive->head;
    CS_AUTO(buffer) frames = {0};

    for (struct cs_reader rest = buffer_reader(&writer->archive->pending); rest.left > 0;) {
        size_t size = frame_worth(rest);

        if (append_frame(writer->archive, &head, (struct span){cs_take(&rest, size), size}, &frames, error) <
            0)
            return -1;
    }
    return write_frames(writer->archive, &head, &frames, error) < 0 ? -1 : publish(writer, &head, error);
}

static int commit_to_appendix(struct catalogue_writer *writer, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    CS_FREED size_t *cuts = NULL;
    size_t count = 0;

    for (struct cs_reader rest = buffer_reader(&archive->pending); rest.left > 0;) {
        cs_take(&rest, frame_worth(rest));
        *CS_APPEND(cuts, count) = archive->pending.size - rest.left;
    }
    if (packer_flush(writer->packer, error) < 0 ||
        (count > 0 && appendix_write(archive, cuts, count, error) < 0))
        return -1;
    return end_commit(writer, error);
}

/* The last quarter of a log is used only when the cluster has no room for a new one, so that rm and gc can
 * still make some. */
int catalogue_commit(struct catalogue_writer *writer, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    struct copy_set copies = catalogue_copies(archive);

    packer_finish(writer->packer);
    if (cache_status(archive->cache, error) < 0)
        return -1;
    if (archive->backend->is_append_only)
        return commit_to_appendix(writer, error);

    uint64_t room = copies.count ? copies.volumes[0]->at.size - 2 * (uint64_t)HEAD_BYTES : 0;
    uint64_t needed = archive->head.end.length + archive->pending.size + archive->pending.size / 1024 + 256;

    if (needed > room - room / 4) {
        if (catalogue_rewrite(writer, (unsigned)cs_min(copies.count, 2), error) == 0)
            return 0;
        if (error->code != CS_FULL || writer->in_doubt || needed > room || writer->packer->written > 0)
            return -1;
    }
    return append_pending(writer, error);
}

bool catalogue_commit_is_due(const struct catalogue_writer *writer)
{
    return writer->archive->pending.size >= PENDING_MAX || writer->packer->written >= PACKED_MAX;
}

int catalogue_commit_if_due(struct catalogue_writer *writer, struct cs_error *error)
{
    if (!catalogue_commit_is_due(writer))
        return cache_status(writer->archive->cache, error);
    return catalogue_commit(writer, error);
}

/* With `doubt`, each has to show every frame: a disk that was put back lacks some, and a new head would hide
 * that. */
static uint32_t sound_members(struct coldstore_archive *archive, bool doubt)
{
    uint32_t members = 0;

    for (unsigned number = 0; number < COPIES_MAX; number++) {
        struct volume *volume = member(archive, &archive->head, number);

        if (!volume || !volume->at.sound)
            continue;
        volumes_note_awake(&archive->volumes, volume);
        members |= (uint32_t)(!doubt || catalogue_copy_is_whole(archive, volume)) << number;
    }
    return members;
}

/* Returns 1 if it has written a new generation, and 0 if the disks have no room for so many copies. */
static int try_rewrite(struct catalogue_writer *writer, unsigned least, struct cs_error *error)
{
    if (catalogue_rewrite(writer, least, error) == 0)
        return 1;
    return error->code == CS_FULL && !writer->in_doubt ? 0 : -1;
}

int catalogue_take_over(struct catalogue_writer *writer, bool agreed, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    struct head *head = &archive->head;
    bool in_order = agreed && !writer->log_is_broken && sound_members(archive, false) == head->members;
    uint32_t present = sound_members(archive, !in_order);
    unsigned count = (unsigned)__builtin_popcount(present);

    /* The last generation is needed until every member of this one has a head. */
    sweep(archive, agreed ? 0 : head->generation);

    /* An unfinished generation that could not be deleted may have a head on a disk that is away. And an
     * append-only token may have sealed the log beyond its end. */
    if (!present || volumes_newest_generation(&archive->volumes) > head->generation ||
        catalogue_seal(archive, head->generation) > HEAD_BYTES + head->end.length)
        return catalogue_rewrite(writer, 1, error);
    if (present != head->members || count < 2) {
        int rewritten = try_rewrite(writer, present != head->members ? count : 2, error);

        if (rewritten != 0)
            return rewritten < 0 ? -1 : 0;
    }
    if (in_order)
        return 0;
    /* One that is left out must not come back, and pass its head off as the newest. */
    head->members = present;
    sweep(archive, head->generation);
    if (append_pending(writer, error) < 0)
        return -1;
    sweep(archive, 0);
    return 0;
}

/* Even with no record the log gets a frame, whose digest tells every reader that the appendix is done with.
 */
static int fold_appendix(struct catalogue_writer *writer, bool rewrite, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;

    if (rewrite)
        return catalogue_rewrite(writer, 1, error);
    if (archive->appendix.bytes > FOLDED_IN_PLACE_MAX) {
        int rewritten = try_rewrite(writer, (unsigned)cs_min(catalogue_copies(archive).count, 2), error);

        if (rewritten != 0)
            return rewritten < 0 ? -1 : 0;
    }
    archive->pending.size = 0;
    catalogue_get_appended(archive->cache, &archive->appendix, &archive->pending);
    archive_record(archive, &(struct record){.kind = RECORD_VOLUME_GONE});
    return catalogue_commit(writer, error);
}

/* These hold nothing that was committed. */
static void remove_unrecorded(struct coldstore_archive *archive)
{
    for (size_t i = archive->volumes.data.count; i-- > 0;)
        if (!archive->volumes.all[i]->recorded)
            volumes_remove(&archive->volumes, archive->backend, archive->volumes.all[i], CS_IGNORED);
}

int catalogue_fold(struct catalogue_writer *writer, bool rewrite, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    struct volume_set *volumes = &archive->volumes;

    if ((archive->appendix.part || rewrite) && fold_appendix(writer, rewrite, error) < 0) {
        if (error->code != CS_FULL || writer->in_doubt)
            return -1;
        remove_unrecorded(archive);
        if (fold_appendix(writer, rewrite, error) < 0)
            return -1;
    }
    for (size_t i = volumes->appendix_count; i-- > 0;)
        if (!volume_is_locked(volumes->appendices[i]))
            volumes_remove(volumes, archive->backend, volumes->appendices[i], CS_IGNORED);
    return 0;
}
