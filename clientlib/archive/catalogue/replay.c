#include "clientlib/archive/catalogue/replay.h"

#include <inttypes.h>

#include "clientlib/archive/catalogue/log_reader.h"
#include "common/base/memory.h"

uint64_t catalogue_head_offset(const struct volume *volume, unsigned end)
{
    return end ? volume->at.size - HEAD_BYTES : 0;
}

/* Heads */

/* What the volumes of one generation say. */
struct survey {
    struct head newest; /* with a serial of 0 if there is none */
    unsigned witnesses; /* the ends that have it */
    bool unfinished;    /* one has never had a head, or only a torn one at its front */
    bool unread;        /* one has no head but for an end that could not be read */
    struct cs_error trouble;
};

static int take_head(struct coldstore_archive *archive, const struct volume *volume, const uint8_t *block,
                     struct head *head, struct cs_error *error)
{
    if (head_decode(block, head, error) < 0 || archive_unlock(archive, head, error) < 0)
        return -1;
    if (head->generation != volume->generation || !head_is_authentic(head, &archive->keys))
        return cs_fail(error, CS_DAMAGED, "its head is not authentic");
    return 0;
}

/* Behind a seal the front head stays as it was, and the back one stands for both. */
static void count_head(struct survey *survey, const struct volume *volume, unsigned end,
                       const struct head *head)
{
    if (head->serial > survey->newest.serial) {
        survey->newest = *head;
        survey->witnesses = 0;
    }
    if (head_equal(head, &survey->newest) && (head->members >> volume->number & 1))
        survey->witnesses += volume->at.sealed ? 2 * end : 1;
}

/* Fails only for a newer format or the wrong password, which no other copy may overrule. */
static int survey_volume(struct coldstore_archive *archive, struct volume *volume, struct survey *survey,
                         struct cs_error *error)
{
    bool back_is_blank = false;
    bool failed = false;
    bool found = false;

    for (unsigned end = 0; end < 2; end++) {
        uint8_t block[HEAD_BYTES];
        struct head head;

        if (log_read_bytes(archive, volume, block, sizeof block, catalogue_head_offset(volume, end), error) <
            0) {
            failed = true;
        } else if (take_head(archive, volume, block, &head, error) == 0) {
            count_head(survey, volume, end, &head);
            found = true;
            continue;
        } else {
            back_is_blank = end == 1 && error->code == CS_NOT_FOUND;
        }
        if (error->code == CS_UNSUPPORTED)
            return cs_wrap(error, "cannot open archive %s", archive->name);
        if (error->code == CS_DENIED || error->code == CS_INVALID)
            return -1;
        survey->trouble = *error;
    }
    survey->unfinished |= back_is_blank && !found && !failed;
    survey->unread |= failed && !found;
    return 0;
}

/* Copies whose disks spin come first. */
static int survey_generation(struct coldstore_archive *archive, uint32_t generation, uint64_t enough,
                             struct survey *survey, struct cs_error *error)
{
    for (unsigned i = 0; i < 2 * COPIES_MAX && (!enough || survey->newest.serial != enough); i++) {
        struct volume *volume = volumes_catalogue(&archive->volumes, generation, i % COPIES_MAX);

        if (volume && volume->at.awake == (i < COPIES_MAX) &&
            survey_volume(archive, volume, survey, error) < 0)
            return -1;
    }
    return 0;
}

static uint32_t generation_before(const struct volume_set *volumes, uint32_t generation)
{
    for (size_t i = volumes->count; i-- > 0;)
        if (volumes->all[i]->generation < generation)
            return volumes->all[i]->generation;
    return 0;
}

int catalogue_find_head(struct coldstore_archive *archive, uint64_t enough, struct heads *heads,
                        struct cs_error *error)
{
    const struct volume_set *volumes = &archive->volumes;

    *heads = (struct heads){0};
    for (uint32_t generation = volumes_newest_generation(volumes); generation;
         generation = generation_before(volumes, generation)) {
        struct survey survey = {0};

        if (survey_generation(archive, generation, enough, &survey, error) < 0)
            return -1;
        heads->unread |= survey.unread;
        heads->blank |= survey.unfinished;
        if (survey.newest.serial) {
            heads->newest = survey.newest;
            heads->agreed = survey.witnesses == 2 * (unsigned)__builtin_popcount(survey.newest.members);
            return archive_unlock(archive, &heads->newest, error);
        }
        if (!survey.unfinished) {
            *error = survey.trouble;
            error->code = error->code == CS_STALE ? CS_STALE : CS_DAMAGED;
            return cs_wrap(error, "no copy of the catalogue of archive %s can be read", archive->name);
        }
    }
    if (volumes->data.count > 0 || heads->unread)
        return cs_fail(error, CS_DAMAGED, "no copy of the catalogue of archive %s can be found",
                       archive->name);
    cs_error_set(error, CS_NOT_FOUND, 0, "there is no archive %s", archive->name);
    return cs_hint(error, "coldstore archive create %s makes it", archive->name);
}

enum comparison catalogue_compare_head(struct coldstore_archive *archive, const struct head *head, bool wake)
{
    if (volumes_newest_generation(&archive->volumes) != head->generation)
        return HEAD_DIFFERENT;
    for (unsigned i = 0; i < (wake ? 2 : 1) * COPIES_MAX; i++) {
        struct volume *volume = volumes_catalogue(&archive->volumes, head->generation, i % COPIES_MAX);
        struct survey survey = {0};

        if (!volume || !volume->at.sound || volume->at.awake != (i < COPIES_MAX))
            continue;
        if (survey_volume(archive, volume, &survey, &(struct cs_error){0}) < 0)
            return HEAD_DIFFERENT;
        if (!survey.unread)
            return head_equal(&survey.newest, head) ? HEAD_SAME : HEAD_DIFFERENT;
    }
    return HEAD_UNSEEN;
}

/* Frames */

static struct log_reader reader_of(struct coldstore_archive *archive, const struct head *head)
{
    struct log_reader reader = {.archive = archive, .start = HEAD_BYTES, .length = head->end.length};

    for (unsigned number = 0; number < COPIES_MAX; number++)
        if (head->members >> number & 1)
            reader.copies[number] = volumes_catalogue(&archive->volumes, head->generation, number);
    return reader;
}

static bool apply_records(struct cache *cache, const struct buffer *records)
{
    struct cs_reader reader = buffer_reader(records);
    struct record record;

    while (reader.left > 0) {
        if (!record_decode(&reader, &record))
            return false;
        catalogue_apply(cache, &record);
    }
    return true;
}

int catalogue_replay(struct coldstore_archive *archive, const struct head *head, struct log_position position,
                     bool *broken, struct cs_error *error)
{
    CS_AUTO(log_reader) reader = reader_of(archive, head);
    CS_AUTO(buffer) records = {0};

    while (log_read_frame(&reader, &position, &records)) {
        if (!apply_records(archive->cache, &records))
            return cs_fail(error, CS_DAMAGED, "the catalogue of archive %s has a record that makes no sense",
                           archive->name);
        archive_progress(archive, position.length, head->end.length);
    }
    *broken |= reader.broken;
    if (position.length == head->end.length && digest_equal(&position.digest, &head->end.digest))
        return 0;
    return cs_fail(error, CS_DAMAGED, "no copy of the catalogue of archive %s can be read past byte %" PRIu64,
                   archive->name, position.length);
}

bool catalogue_copy_is_whole(struct coldstore_archive *archive, struct volume *volume)
{
    const struct log_position *end = &archive->head.end;
    CS_AUTO(log_reader)
    reader = {.archive = archive, .copies = {volume}, .start = HEAD_BYTES, .length = end->length};
    CS_AUTO(buffer) records = {0};
    struct log_position position = {.digest = archive->head.seed};

    while (log_read_frame(&reader, &position, &records))
        continue;
    return digest_equal(&position.digest, &end->digest);
}

uint64_t catalogue_seal(const struct coldstore_archive *archive, uint32_t generation)
{
    uint64_t sealed = 0;

    for (unsigned number = 0; number < COPIES_MAX; number++) {
        const struct volume *volume = volumes_catalogue(&archive->volumes, generation, number);

        sealed = cs_max(sealed, volume ? volume->at.sealed : 0);
    }
    return sealed;
}

void catalogue_roll_forward(struct coldstore_archive *archive, struct heads *heads, const struct note *note,
                            bool to_the_seal)
{
    uint64_t sealed = catalogue_seal(archive, heads->newest.generation);
    struct head head = heads->newest;
    CS_AUTO(log_reader) reader = reader_of(archive, &head);
    CS_AUTO(buffer) records = {0};

    if (sealed < HEAD_BYTES)
        return;
    reader.length = sealed - HEAD_BYTES;
    while (note_of(&head).digest != note->digest && log_read_frame(&reader, &head.end, &records)) {
        struct cs_reader rest = buffer_reader(&records);

        for (struct record record; rest.left > 0 && record_decode(&rest, &record);)
            if (record.kind == RECORD_CHUNK)
                head.next_chunk = cs_max(head.next_chunk, record.chunk.number + 1);
    }
    if (note_of(&head).digest == note->digest)
        head.serial = cs_max(head.serial, note->serial);
    else if (!to_the_seal)
        return;
    heads->newest = head;
    heads->agreed = false;
}
