#include "clientlib/archive/mount/file_reader.h"

#include <stdlib.h>

#include "common/base/memory.h"

enum {
    AHEAD_BYTES_MAX = 8 << 20,
};

/* A chunk or a hole. */
struct part {
    uint64_t end; /* in the file */
    uint64_t chunk;
};

struct file_reader {
    uint64_t size;
    struct buffer runs;
    struct cs_reader unlisted; /* the runs that `parts` has not come to */
    struct run run;
    struct part *parts;
    size_t part_count;
    uint64_t next_offset; /* of a reader that goes in order */
    uint64_t streak;      /* how much it has read so */
    uint64_t loaded_end;
};

struct file_reader *file_reader_open(const struct entry *entry)
{
    struct file_reader *reader = cs_alloc(1, sizeof *reader);

    reader->size = entry->size;
    buffer_add(&reader->runs, entry->runs.at, entry->runs.left);
    reader->unlisted = buffer_reader(&reader->runs);
    return reader;
}

void file_reader_close(struct file_reader *reader)
{
    buffer_clear(&reader->runs);
    free(reader->parts);
    free(reader);
}

static uint64_t start_of(const struct file_reader *reader, size_t part)
{
    return part > 0 ? reader->parts[part - 1].end : 0;
}

/* Returns whether the catalogue has all the parts up to `end`. */
static bool list_parts(struct file_reader *reader, struct cache *cache, uint64_t end)
{
    struct run *run = &reader->run;

    for (uint64_t listed; (listed = start_of(reader, reader->part_count)) < end;) {
        struct chunk chunk;

        if ((run->count == 0 && !take_run(&reader->unlisted, run)) ||
            (run->first && !catalogue_chunk(cache, run->first, &chunk)))
            return false;
        *CS_APPEND(reader->parts, reader->part_count) =
            (struct part){listed + (run->first ? chunk.size : run->count), run->first};
        *run = run->first ? (struct run){run->first + 1, run->count - 1} : (struct run){0};
    }
    return true;
}

static size_t part_at(const struct file_reader *reader, uint64_t offset)
{
    size_t low = 0;

    for (size_t high = reader->part_count; low < high;) {
        size_t middle = low + (high - low) / 2;

        if (reader->parts[middle].end <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* It goes as far ahead as the reader has come in order, so that a look at a file's start wakes little. */
static uint64_t end_to_load(struct file_reader *reader, uint64_t offset, uint64_t end)
{
    bool in_order = offset == reader->next_offset;

    reader->streak = in_order ? reader->streak : 0;
    if (!in_order || end > reader->loaded_end)
        reader->loaded_end = cs_min(end + cs_min(reader->streak, AHEAD_BYTES_MAX), reader->size);
    else
        return end;
    return reader->loaded_end;
}

/* Returns whether it had them all. */
static bool copy_out(const struct file_reader *reader, size_t first, struct piece *const *pieces,
                     uint64_t offset, uint64_t end, struct buffer *out)
{
    for (size_t part = first; offset < end; part++) {
        const struct piece *piece = pieces[part - first];
        size_t size = cs_min(reader->parts[part].end, end) - offset;
        uint64_t start = start_of(reader, part);

        if (!reader->parts[part].chunk)
            memset(buffer_grow(out, size), 0, size);
        else if (piece && piece->data && piece->chunk.size == reader->parts[part].end - start)
            buffer_add(out, piece->data + (offset - start), size);
        else
            return false;
        offset += size;
    }
    return true;
}

int file_reader_read(struct file_reader *reader, struct loader *loader, uint64_t offset, size_t size,
                     struct buffer *out, struct cs_error *error)
{
    uint64_t end = cs_min(offset + size, reader->size);

    out->size = 0;
    if (offset >= end)
        return 0;

    uint64_t load_end = end_to_load(reader, offset, end);

    if (!list_parts(reader, loader->archive->cache, load_end))
        return cs_fail(error, CS_DAMAGED, "the archive no longer has all of the file");

    size_t first = part_at(reader, offset);
    size_t count = part_at(reader, load_end - 1) + 1 - first;
    CS_FREED struct piece **pieces = cs_alloc(count, sizeof(struct piece *));

    for (size_t i = 0; i < count; i++)
        pieces[i] =
            reader->parts[first + i].chunk ? loader_want(loader, reader->parts[first + i].chunk) : NULL;

    int result = loader_run(loader, error);

    if (result == 0 && !copy_out(reader, first, pieces, offset, end, out))
        result = cs_fail(error, CS_DAMAGED, "no copy of a part of the file can be read");
    for (size_t i = 0; i < count; i++)
        loader_release(pieces[i]);
    reader->next_offset = end;
    reader->streak += end - offset;
    return result;
}
