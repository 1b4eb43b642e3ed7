#include "gateway/storage/log/recovery.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"

struct recovery {
    struct log_reader *reader;
    const char *path;
    uint64_t reached; /* the sequence number of the file */
    struct cs_error failure;
};

static int load_piece(const struct log_reader *reader, const struct piece *piece, struct buffer *changes,
                      struct cs_error *error)
{
    size_t start = changes->size;

    if (log_read(reader, piece->pack, (struct cs_range){piece->offset, piece->size}, changes, error) < 0)
        return -1;
    if (piece->size == 0 || !piece_verify(piece, 0, changes->bytes + start, piece->size))
        return cs_fail(error, CS_DAMAGED, "it fails its checksum");
    return 0;
}

static int load_entries(struct index *index, struct buffer *changes, struct cs_error *error)
{
    SCOPED_VIEW struct view *view = index_write(index, NULL);

    if (!view_replay(view, buffer_reader(changes)))
        return cs_fail(error, CS_DAMAGED, "it is not well formed");
    changes->size = 0;
    return view_commit(view, error);
}

static struct log_head head_of(struct index *index)
{
    SCOPED_VIEW struct view *view = index_read(index);

    return log_head_get(view);
}

static int load_checkpoint(const struct log_reader *reader, const struct anchor *anchor, struct index *index,
                           struct cs_error *error)
{
    const struct piece *where = &anchor->directory;
    CS_AUTO(buffer) directory = {0};
    CS_AUTO(buffer) changes = {0};
    struct piece piece;
    bool ends_entry;

    if (log_read(reader, where->pack, (struct cs_range){where->offset, where->size}, &directory, error) < 0)
        return -1;
    if (crc32c_of(0, directory.bytes, directory.size) != where->checksums[0])
        return cs_fail(error, CS_DAMAGED, "its directory fails its checksum");
    for (struct cs_reader items = buffer_reader(&directory); items.left > 0;) {
        if (!directory_take(&items, &piece, &ends_entry) || changes.size > (size_t)2 * VALUE_BYTES_MAX)
            return cs_fail(error, CS_DAMAGED, "its directory is not well formed");
        if (reader->backend->giving_up)
            return cs_fail(error, CS_UNAVAILABLE, "the gateway has stopped reading it");
        if (load_piece(reader, &piece, &changes, error) < 0 ||
            (ends_entry && load_entries(index, &changes, error) < 0))
            return -1;
    }
    if (changes.size > 0 || head_of(index).sequence != anchor->sequence)
        return cs_fail(error, CS_DAMAGED, "it is incomplete");
    return 0;
}

/* Of several failures, that of the attempt which came furthest says most. */
static void note_failure(struct recovery *recovery, uint64_t reached, const struct cs_error *error)
{
    if (recovery->failure.code != CS_UNSUPPORTED &&
        (recovery->failure.code == CS_OK || reached > recovery->reached || error->code == CS_UNSUPPORTED))
        recovery->failure = *error;
}

/* From a checkpoint, or with NULL from the first commit. The new index takes the file's place if it comes
 * further. Returns whether it has the whole log. */
static bool start_afresh(struct recovery *recovery, const struct anchor *anchor)
{
    CS_FREED char *path = cs_sprintf("%s.new", recovery->path);
    struct cs_error error;
    uint64_t reached = 0;

    index_remove(path);

    struct index *index = index_open(path, &error);
    int result = index ? 0 : -1;

    if (index && anchor && load_checkpoint(recovery->reader, anchor, index, &error) < 0)
        result = cs_wrap(&error, "cannot load checkpoint %" PRIu64, anchor->number);
    if (result == 0) {
        result = log_replay(recovery->reader, index, &error);
        reached = head_of(index).sequence;
    }
    index_free(index);
    if (result < 0)
        note_failure(recovery, reached, &error);
    if (result == 0 || reached > recovery->reached) {
        index_remove(recovery->path);
        recovery->reached = reached;
        if (rename(path, recovery->path) < 0)
            result = cs_fail_errno(&recovery->failure, errno, "cannot rename %s", path);
    }
    index_remove(path);
    return result == 0;
}

/* Tries those of a pack's checkpoints that come after what has been reached, the later first. */
static bool try_anchors(struct recovery *recovery, uint64_t pack)
{
    struct anchor anchors[ANCHOR_SLOTS] = {0};
    CS_AUTO(buffer) pages = {0};
    struct cs_error error;

    if (log_read(recovery->reader, pack, (struct cs_range){0, FIRST_COMMIT_AT}, &pages, &error) < 0)
        return false;
    for (size_t i = 0; i < ANCHOR_SLOTS; i++) {
        int found = anchor_decode(pages.bytes + i * LOG_PAGE_BYTES, &anchors[i], &error);

        if (found < 0)
            note_failure(recovery, 0, &error);
        if (found <= 0)
            anchors[i].sequence = 0;
    }
    for (size_t i = 0, first = anchors[1].sequence > anchors[0].sequence; i < ANCHOR_SLOTS; i++)
        if (anchors[first ^ i].sequence > recovery->reached && start_afresh(recovery, &anchors[first ^ i]))
            return true;
    return false;
}

static int compare_descending(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;

    return (a < b) - (a > b);
}

/* An outdated checkpoint does no harm: the log after it is whole, or has a gap. */
static bool try_checkpoints(struct recovery *recovery)
{
    const struct volume_survey *survey = recovery->reader->survey;
    CS_FREED uint64_t *packs = cs_alloc(survey->count + 1, sizeof *packs);
    size_t count = 0;
    bool in_row_set;

    foreach (const struct pack_volume *volume, IN_ARRAY(survey->volumes, survey->count))
        if ((packs[count] = pack_name_parse(volume->name, &in_row_set)) && !in_row_set)
            count++;
    qsort(packs, count, sizeof *packs, compare_descending);
    for (size_t i = 0; i < count && !recovery->reader->backend->giving_up; i++)
        if (try_anchors(recovery, packs[i]))
            return true;
    return false;
}

/* Returns whether the file now has the whole log. */
static bool go_on(struct recovery *recovery)
{
    struct index *index = index_open(recovery->path, CS_IGNORED);
    struct cs_error error;

    if (!index || head_of(index).sequence == 0) {
        index_free(index);
        return false;
    }

    bool is_whole = log_replay(recovery->reader, index, &error) == 0;
    bool is_useless = !is_whole && (error.code == CS_STALE || index_is_damaged(index));

    if (!is_whole && !is_useless) {
        recovery->failure = error;
        recovery->reached = head_of(index).sequence;
    }
    index_free(index);
    if (is_useless)
        index_remove(recovery->path);
    return is_whole;
}

int index_recover(struct log_reader *reader, const char *path, struct cs_error *error)
{
    struct recovery recovery = {.reader = reader, .path = path};

    if (go_on(&recovery) || try_checkpoints(&recovery))
        return 0;
    if (recovery.reached == 0 && recovery.failure.code != CS_UNSUPPORTED) {
        struct cs_error of_checkpoint = recovery.failure;

        if (start_afresh(&recovery, NULL))
            return 0;
        if (of_checkpoint.code != CS_OK && recovery.failure.code == CS_NOT_FOUND)
            recovery.failure = of_checkpoint;
    }
    *error = recovery.failure;
    return -1;
}
