#include "clientlib/archive/catalogue/summary.h"

#include "clientlib/archive/catalogue/appendix.h"
#include "clientlib/archive/tree/lost_files.h"
#include "clientlib/archive/tree/reference_counts.h"
#include "common/records/copy_map.h"

static_assert((int)ADDRESSES_MAX == (int)ARCHIVE_PLACES_MAX, "a stretch has room for every address");

struct survey {
    struct archive_summary *summary;
    size_t last_set; /* that was added to */
    struct buffer map;
    struct mapped_stretch open;
};

static void survey_clear(struct survey *survey)
{
    buffer_clear(&survey->map);
}

/* Sets */

static struct summary_set set_of(const struct chunk *chunk)
{
    struct summary_set set = {0};

    foreach (const struct blob_address *address, IN_ARRAY(chunk->addresses, chunk->address_count)) {
        size_t at = set.count;

        if (address->volume == 0 || summary_set_has(&set, address->volume))
            continue;
        for (set.count++; at > 0 && set.volumes[at - 1] > address->volume; at--)
            set.volumes[at] = set.volumes[at - 1];
        set.volumes[at] = address->volume;
    }
    return set;
}

/* A chunk is mostly in the set of the one before, or in a recent one. */
static void add_to_set(struct survey *survey, const struct summary_set *set, uint64_t bytes)
{
    struct archive_summary *summary = survey->summary;

    for (size_t i = 0; i <= summary->set_count && summary->set_count > 0; i++) {
        size_t at = i == 0 ? survey->last_set : summary->set_count - i;

        if (memcmp(summary->sets[at].volumes, set->volumes, sizeof set->volumes) == 0) {
            summary->sets[at].bytes += bytes;
            survey->last_set = at;
            return;
        }
    }
    summary->complete = summary->set_count < SUMMARY_SETS_MAX;
    if (!summary->complete)
        return;
    survey->last_set = summary->set_count;
    *CS_APPEND(summary->sets, summary->set_count) = *set;
    summary->sets[survey->last_set].bytes = bytes;
}

/* The map */

static void close_stretch(struct survey *survey)
{
    uint8_t bytes[STRETCH_BYTES_MAX];

    if (survey->open.length > 0)
        buffer_add(&survey->map, bytes, stretch_encode(&survey->open, bytes));
}

static void add_to_map(struct survey *survey, const struct chunk *chunk)
{
    struct mapped_stretch stretch = {.length = chunk->stored, .count = chunk->address_count};

    for (unsigned i = 0; i < chunk->address_count; i++)
        stretch.places[i] = (struct stretch_place){chunk->addresses[i].volume, chunk->addresses[i].offset};
    if (stretch.count == 0 || stretch_extend(&survey->open, &stretch))
        return;
    close_stretch(survey);
    survey->open = stretch;
}

/* The copies of the newest log, and the part of them that it has not reached. */
static struct appendix_part find_room(const struct coldstore_archive *archive, struct cs_range *room)
{
    struct appendix_part log = {0};

    if (archive->backend->is_append_only) {
        log = appendix_part(archive, &archive->appendix.base, archive->appendix.part);
        *room = (struct cs_range){log.sealed, log.count ? log.size - log.sealed : 0};
        return log;
    }
    for (unsigned number = 0; number < COPIES_MAX; number++) {
        struct volume *volume = volumes_catalogue(&archive->volumes, archive->head.generation, number);

        if (!volume || !(archive->head.members >> number & 1))
            continue;
        log.copies[number] = volume;
        room->offset = HEAD_BYTES + archive->head.end.length;
        room->length = volume->at.size - HEAD_BYTES - room->offset;
    }
    return log;
}

/* Without a map the cluster makes no repair, and says so. That is no reason to fail the command. */
static void write_map(struct coldstore_archive *archive, struct buffer *map, struct map_place *place)
{
    struct backend *backend = archive->backend;
    struct cs_range room = {0};
    struct appendix_part log = find_room(archive, &room);
    struct map_place written = {.length = map->size, .checksum = copy_map_checksum(map->bytes, map->size)};
    size_t size = cs_round_up(map->size, HEAD_BYTES);

    if (size > cs_min(room.length, COPY_MAP_BYTES_MAX))
        return;
    written.offset = room.offset + room.length - size;
    memset(buffer_grow(map, size - written.length), 0, size - written.length);
    foreach (const struct volume *volume, IN_POINTERS(log.copies, COPIES_MAX)) {
        if (!volume)
            continue;
        if (backend->ops->write(backend, volume->at.name, cs_duplicate(map->bytes, size, 1), size,
                                written.offset, CS_IGNORED) < 0)
            return;
        written.log = archive_volume_parse(volume->at.name);
    }
    if (backend->ops->flush(backend, CS_IGNORED) == 0)
        *place = written;
}

/* Both */

/* Returns whether any chunk that is needed has no copy in service. */
static bool go_through_chunks(struct coldstore_archive *archive, struct survey *survey)
{
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};
    const struct chunk *chunk = &scan.record.chunk;
    bool any_lost = false;

    while (catalogue_next(archive->cache, &scan)) {
        struct summary_set set = set_of(chunk);

        if (!archive->head.policy.parity)
            add_to_map(survey, chunk);
        if (!cache_get(archive->cache, TABLE_REFERENCES, chunk->number, NULL))
            continue;
        any_lost |= chunk->lost || !volumes_have_copy(&archive->volumes, chunk, false);
        if (chunk->lost || set.count == 0)
            survey->summary->lost_bytes += chunk->stored;
        else if (survey->summary->complete)
            add_to_set(survey, &set, chunk->stored);
    }
    close_stretch(survey);
    return any_lost;
}

static int count_lost_files(struct coldstore_archive *archive, struct archive_summary *summary,
                            struct cs_error *error)
{
    CS_AUTO(chunk_set) lost = lost_chunks(archive);
    struct loss loss = {0};
    int result = lost_files(archive, &lost, false, &loss, error);

    summary->lost_files = loss.files;
    return result;
}

int summary_make(struct coldstore_archive *archive, struct archive_summary *summary, struct cs_error *error)
{
    CS_AUTO(survey) survey = {.summary = summary};

    *summary =
        (struct archive_summary){.least_copies = policy_least(&archive->head.policy), .complete = true};
    buffer_add(&survey.map, &(uint8_t){COPY_MAP_VERSION}, 1);
    if (references_catch_up(archive, error) < 0 ||
        (go_through_chunks(archive, &survey) && count_lost_files(archive, summary, error) < 0) ||
        cache_status(archive->cache, error) < 0)
        return -1;
    if (!archive->head.policy.parity)
        write_map(archive, &survey.map, &summary->map);
    return 0;
}
