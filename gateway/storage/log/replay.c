/* A header is looked for only where the last commit in its pack has ended, so the bytes of objects are never
 * searched. They can lie there only after a commit that was cut short, and then they lack the store's id.
 *
 * A commit is written only once the one before is durable. So one that has a successor is whole, and only
 * the data of the last has to be read. */
#include "gateway/storage/log/replay.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/concurrent.h"
#include "common/base/memory.h"

enum {
    READ_AHEAD_BYTES = 128 << 10,
    TAILS_AT_ONCE = 16,
    COMMITS_PER_TRANSACTION = 256,
};

struct tail {
    uint64_t pack;
    const struct pack_volume *volume; /* NULL if it is gone */
    uint64_t offset;
    bool has_header; /* at `offset` */
    bool is_torn;
    struct commit_header header;
    struct cs_error failure; /* CS_OK unless it is unknown what lies there */
    struct buffer window;
    uint64_t window_offset;
};

struct replay {
    struct log_reader *reader;
    struct index *index;
    struct view *view;
    struct log_head head;
    bool head_counts; /* it was there at the start, or has a successor */
    struct tail *tails;
    size_t count;
};

static void replay_clear(struct replay *replay)
{
    foreach (struct tail *tail, IN_ARRAY(replay->tails, replay->count))
        buffer_clear(&tail->window);
    free(replay->tails);
    view_end(replay->view);
}

const struct pack_volume *survey_find_pack(const struct volume_survey *survey, uint64_t number)
{
    bool in_row_set;

    foreach (const struct pack_volume *volume, IN_ARRAY(survey->volumes, survey->count))
        if (number != 0 && pack_name_parse(volume->name, &in_row_set) == number)
            return volume;
    return NULL;
}

void volume_survey_clear(struct volume_survey *survey)
{
    free(survey->volumes);
    free(survey->write_sets);
    *survey = (struct volume_survey){0};
}

/* Reading */

static int read_volume(struct store_backend *backend, const struct pack_volume *volume, struct cs_range range,
                       struct buffer *bytes, struct cs_error *error)
{
    if (range.offset > volume->size || range.length > volume->size - range.offset)
        return cs_fail(error, CS_DAMAGED, "the log points beyond the end of pack %s", volume->name);
    for (uint64_t done = 0, part; done < range.length; done += part) {
        part = cs_min(range.length - done, backend->linker->segment_bytes);

        CS_FREED uint8_t *message =
            backend->ops->read(backend, volume->name, (struct cs_range){range.offset + done, part}, error);

        if (!message)
            return cs_wrap(error, "cannot read pack %s", volume->name);
        buffer_add(bytes, message + LINK_HEADROOM, part);
    }
    return 0;
}

int log_read(const struct log_reader *reader, uint64_t pack, struct cs_range range, struct buffer *bytes,
             struct cs_error *error)
{
    const struct pack_volume *volume = survey_find_pack(reader->survey, pack);

    if (!volume)
        return cs_fail(error, CS_NOT_FOUND, "pack %" PRIu64 " is missing", pack);
    return read_volume(reader->backend, volume, range, bytes, error);
}

/* The bytes stay until the tail's next read. What it reads ahead may be unreadable without harm. */
static const uint8_t *read_near(const struct replay *replay, struct tail *tail, struct cs_range range,
                                struct cs_error *error)
{
    struct cs_range more = {range.offset,
                            cs_min(range.length + READ_AHEAD_BYTES, tail->volume->size - range.offset)};

    if (tail->window.bytes && range.offset >= tail->window_offset &&
        range.offset + range.length <= tail->window_offset + tail->window.size)
        return tail->window.bytes + (range.offset - tail->window_offset);
    buffer_clear(&tail->window);
    tail->window_offset = range.offset;
    if (read_volume(replay->reader->backend, tail->volume, more, &tail->window, error) < 0) {
        buffer_clear(&tail->window);
        if (error->code != CS_DAMAGED ||
            read_volume(replay->reader->backend, tail->volume, range, &tail->window, error) < 0)
            return NULL;
    }
    return (const uint8_t *)buffer_text(&tail->window);
}

static int find_header(const struct replay *replay, struct tail *tail, struct cs_error *error)
{
    struct commit_header *header = &tail->header;

    if (!tail->volume)
        return cs_fail(error, CS_NOT_FOUND, "pack l%" PRIu64 " is missing", tail->pack);
    if (tail->offset > tail->volume->size || tail->volume->size - tail->offset < LOG_PAGE_BYTES)
        return 0;

    const uint8_t *bytes =
        read_near(replay, tail, (struct cs_range){tail->offset, COMMIT_HEADER_BYTES}, error);
    int found = bytes ? commit_header_decode(bytes, header, error) : -1;

    if (!bytes || found == 0)
        return found;
    if (replay->head.sequence != 0 && !cs_id_equal(&header->store, &replay->head.store)) {
        if (tail->offset != FIRST_COMMIT_AT)
            return 0;
        return cs_fail(error, CS_DAMAGED, "pack %s is of another object store", tail->volume->name);
    }
    if (found < 0)
        return -1;
    return header->pack == tail->pack && header->offset == tail->offset &&
           commit_size(header) <= tail->volume->size - tail->offset;
}

static void look_at_tail(const struct replay *replay, struct tail *tail)
{
    struct cs_error error;
    int found = find_header(replay, tail, &error);

    tail->has_header = found > 0;
    if (found < 0)
        tail->failure = error;
}

static void look_at_first(void *context, size_t index)
{
    struct replay *replay = context;

    look_at_tail(replay, &replay->tails[index]);
    buffer_clear(&replay->tails[index].window);
}

/* The tails */

static bool may_grow(struct view *view, uint64_t pack)
{
    struct pack_entry entry;

    return pack_entry_get(view, pack, &entry) ? !entry.closed && !entry.row_set : pack > last_pack_get(view);
}

static int find_tails(struct replay *replay, struct cs_error *error)
{
    const struct volume_survey *survey = replay->reader->survey;
    uint64_t last = last_pack_get(replay->view);
    CS_AUTO(cursor) cursor = {.view = replay->view};
    struct pack_entry entry;
    bool in_row_set;
    struct key key;

    key_start(&key, SPACE_PACK, 0);
    for (cursor_seek(&cursor, &key, 1); cursor.found; cursor_next(&cursor)) {
        uint64_t pack = key_last_number(cursor.key);

        if (!pack_entry_decode(replay->view, cursor.value, &entry) || entry.closed || entry.row_set)
            continue;

        const struct pack_volume *volume = survey_find_pack(survey, pack);

        if (volume && !cs_id_equal(&volume->id, &entry.volume))
            return cs_fail(error, CS_STALE, "the index is of other volumes");
        *CS_APPEND(replay->tails, replay->count) =
            (struct tail){.pack = pack, .volume = volume, .offset = log_tail_get(replay->view, pack).offset};
    }
    foreach (const struct pack_volume *volume, IN_ARRAY(survey->volumes, survey->count)) {
        uint64_t pack = pack_name_parse(volume->name, &in_row_set);

        if (pack > last && !in_row_set)
            *CS_APPEND(replay->tails, replay->count) =
                (struct tail){.pack = pack, .volume = volume, .offset = FIRST_COMMIT_AT};
    }
    return 0;
}

/* The disks may be older than the index. A head that cannot be read is judged with its pack's tail. */
static int check_head(const struct replay *replay, struct cs_error *error)
{
    struct tail tail = {.pack = replay->head.pack,
                        .volume = survey_find_pack(replay->reader->survey, replay->head.pack),
                        .offset = replay->head.offset};
    int found = replay->head.sequence != 0 && tail.volume ? find_header(replay, &tail, error) : -1;

    buffer_clear(&tail.window);
    if (found == 0 || (found > 0 && tail.header.nonce != replay->head.nonce))
        return cs_fail(error, CS_STALE, "the index has a commit that the disks do not");
    return 0;
}

/* Applying */

static bool follows(const struct tail *tail, uint64_t sequence, uint64_t nonce)
{
    return tail->has_header && !tail->is_torn && tail->header.sequence == sequence + 1 &&
           tail->header.previous == nonce;
}

/* A commit that was given up may be whole. The attempt that took its place then has a higher number. */
static struct tail *find_next(const struct replay *replay)
{
    struct tail *next = NULL;

    foreach (struct tail *tail, IN_ARRAY(replay->tails, replay->count))
        if (follows(tail, replay->head.sequence, replay->head.nonce) &&
            (!next || tail->header.attempt > next->header.attempt))
            next = tail;
    return next;
}

static bool has_successor(const struct replay *replay, const struct commit_header *header)
{
    foreach (const struct tail *tail, IN_ARRAY(replay->tails, replay->count))
        if (follows(tail, header->sequence, header->nonce))
            return true;
    return false;
}

static int data_is_whole(const struct replay *replay, const struct tail *tail,
                         const struct commit_header *header, struct cs_error *error)
{
    struct cs_range range = {header->offset + COMMIT_HEADER_BYTES, header->data_size};
    CS_AUTO(buffer) data = {0};

    if (read_volume(replay->reader->backend, tail->volume, range, &data, error) < 0)
        return replay->reader->salvages ? 1 : -1;
    return crc32c_of(0, data.bytes, data.size) == header->data_checksum;
}

static int keep(struct replay *replay, struct cs_error *error)
{
    if (view_commit(replay->view, error) < 0)
        return -1;
    view_end(replay->view);
    replay->view = index_write(replay->index, NULL);
    return 0;
}

static int apply(struct replay *replay, const struct commit_header *header, struct cs_reader changes,
                 bool counts, struct cs_error *error)
{
    if ((!counts || header->sequence % COMMITS_PER_TRANSACTION == 0) && keep(replay, error) < 0)
        return -1;
    replay->head_counts = false;
    if (!view_replay(replay->view, changes))
        return cs_fail(error, CS_DAMAGED, "commit %" PRIu64 " is not well formed", header->sequence);
    log_advance(replay->view, &replay->head, header);
    replay->head_counts = counts;
    return view_check(replay->view, error);
}

/* Applies the commit at this tail, or finds that it is torn or cannot be read. */
static int take_commit(struct replay *replay, struct tail *tail, struct cs_error *error)
{
    struct commit_header header = tail->header;
    struct cs_range range = {header.offset + COMMIT_HEADER_BYTES + header.data_size, header.changes_size};
    struct cs_error trouble;
    const uint8_t *bytes = read_near(replay, tail, range, &trouble);
    CS_AUTO(text) changes = text_copy(bytes, bytes ? range.length : 0);
    int whole = bytes ? crc32c_of(0, changes.bytes, changes.size) == header.changes_checksum : -1;

    tail->offset += commit_size(&header);
    look_at_tail(replay, tail);

    bool counts = has_successor(replay, &header);

    if (whole == 0 && counts)
        whole = cs_fail(&trouble, CS_DAMAGED, "commit %" PRIu64 " fails its checksum", header.sequence);
    if (whole > 0 && !counts)
        whole = data_is_whole(replay, tail, &header, &trouble);
    if (whole > 0)
        return apply(replay, &header,
                     (struct cs_reader){.at = (uint8_t *)changes.bytes, .left = changes.size}, counts, error);
    tail->offset = header.offset;
    tail->header = header;
    tail->has_header = tail->is_torn = whole == 0;
    tail->failure = whole == 0 ? (struct cs_error){0} : trouble;
    return 0;
}

/* A pack that was entered during the replay has no tail if its volume is not there. */
static int check_open_packs(const struct replay *replay, struct cs_error *error)
{
    CS_AUTO(cursor) cursor = {.view = replay->view};
    struct key key;

    key_start(&key, SPACE_PACK, 0);
    for (cursor_seek(&cursor, &key, 1); cursor.found; cursor_next(&cursor)) {
        uint64_t pack = key_last_number(cursor.key);

        if (may_grow(replay->view, pack) && !survey_find_pack(replay->reader->survey, pack))
            return cs_fail(error, CS_NOT_FOUND,
                           "cannot tell where the log ends: pack l%" PRIu64 " is missing", pack);
    }
    return view_check(replay->view, error);
}

/* Whether nothing can come after the head. */
static int check_end(struct replay *replay, struct cs_error *error)
{
    const struct volume_survey *survey = replay->reader->survey;
    bool in_row_set;

    foreach (const struct tail *tail, IN_ARRAY(replay->tails, replay->count)) {
        if (tail->failure.code != CS_OK && may_grow(replay->view, tail->pack)) {
            *error = tail->failure;
            error->code = error->code == CS_STALE ? CS_UNAVAILABLE : error->code;
            return cs_wrap(error, "cannot tell where the log ends");
        }
    }
    foreach (const struct tail *tail, IN_ARRAY(replay->tails, replay->count))
        if (tail->has_header && !tail->is_torn && tail->header.sequence > replay->head.sequence)
            return cs_fail(error, CS_NOT_FOUND, "the log lacks commit %" PRIu64, replay->head.sequence + 1);
    foreach (const struct pack_volume *volume, IN_ARRAY(survey->volumes, survey->count))
        if (replay->head.sequence == 0 && pack_name_parse(volume->name, &in_row_set) && in_row_set)
            return cs_fail(error, CS_NOT_FOUND, "there are packs, but the log is missing");
    return check_open_packs(replay, error);
}

int log_replay(struct log_reader *reader, struct index *index, struct cs_error *error)
{
    CS_AUTO(replay)
    replay = {.reader = reader, .index = index, .view = index_write(index, NULL), .head_counts = true};

    replay.head = log_head_get(replay.view);
    if (find_tails(&replay, error) < 0 || view_check(replay.view, error) < 0)
        return -1;
    if (replay.count > 0)
        cs_concurrently(replay.count, TAILS_AT_ONCE, look_at_first, &replay);
    if (check_head(&replay, error) < 0)
        return -1;
    for (struct tail *tail; !reader->backend->giving_up && (tail = find_next(&replay));)
        if (take_commit(&replay, tail, error) < 0)
            return -1;
    if (check_end(&replay, error) < 0) {
        if (replay.head_counts || reader->salvages)
            view_commit(replay.view, CS_IGNORED);
        return -1;
    }
    foreach (const struct tail *tail, IN_ARRAY(replay.tails, replay.count))
        if (tail->is_torn && may_grow(replay.view, tail->pack))
            *CS_APPEND(reader->torn, reader->torn_count) = tail->header;
    return view_commit(replay.view, error);
}
