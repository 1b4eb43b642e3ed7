#include "clientlib/archive/catalogue/log_reader.h"

#include "common/base/memory.h"

enum {
    READ_AHEAD = 2 << 20
};

int log_read_bytes(struct coldstore_archive *archive, struct volume *volume, void *bytes, size_t size,
                   uint64_t offset, struct cs_error *error)
{
    if (!volume->at.readable)
        return cs_fail(error, CS_UNAVAILABLE, "disk %s is out of service", volume->at.disks[0]);
    if (archive->backend->ops->read(archive->backend, volume->at.name, bytes, size, offset, error) == 0)
        return 0;
    volume->at.sound = false;
    volume->at.readable = error->code == CS_DAMAGED;
    return -1;
}

static const uint8_t *window_at(struct log_reader *reader, uint64_t start, size_t size)
{
    uint64_t room = reader->volume->at.size - cs_min(reader->start, reader->volume->at.size);
    uint64_t left = cs_min(reader->length, room) - cs_min(start, room);
    size_t tries[] = {cs_min(cs_max(size, READ_AHEAD), left), size}; /* damage may lie just ahead */

    if (size > left)
        return NULL;
    if (start >= reader->window_start && start + size <= reader->window_start + reader->window.size)
        return reader->window.bytes + (start - reader->window_start);
    reader->window_start = start;
    for (size_t i = 0; i < CS_COUNT(tries); i++) {
        reader->window.size = 0;
        if (log_read_bytes(reader->archive, reader->volume, buffer_grow(&reader->window, tries[i]), tries[i],
                           reader->start + start, CS_IGNORED) == 0)
            return reader->window.bytes;
    }
    reader->window.size = 0;
    reader->unread = true;
    return NULL;
}

static bool read_from_window(struct log_reader *reader, struct log_position *position, struct buffer *records)
{
    const uint8_t *header = window_at(reader, position->length, FRAME_HEADER_BYTES);
    size_t size = header ? frame_size(header) : 0;
    const uint8_t *frame = size ? window_at(reader, position->length, size) : NULL;

    return frame && frame_decode(&reader->archive->coder, (struct span){frame, size}, position, records);
}

/* Copies whose disks spin come first. */
bool log_read_frame(struct log_reader *reader, struct log_position *position, struct buffer *records)
{
    const struct volume *tried = reader->volume;

    reader->unread = false;
    if (position->length >= reader->length)
        return false;
    if (tried && read_from_window(reader, position, records))
        return true;
    for (unsigned i = 0; i < 2 * COPIES_MAX; i++) {
        struct volume *volume = reader->copies[i % COPIES_MAX];

        if (!volume || volume->at.awake != (i < COPIES_MAX))
            continue;
        reader->volume = volume;
        reader->window.size = 0;
        if (read_from_window(reader, position, records))
            return true;
        reader->broken = true;
    }
    return false;
}

void log_reader_clear(struct log_reader *reader)
{
    buffer_clear(&reader->window);
}
