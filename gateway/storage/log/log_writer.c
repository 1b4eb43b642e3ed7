#include "gateway/storage/log/log_writer.h"

#include <stdlib.h>

#include "common/base/concurrent.h"
#include "common/base/memory.h"

enum {
    PARTS_AT_ONCE = 5
};

/* Images */

void commit_image_begin(struct commit_image *image, const struct commit_header *header,
                        uint64_t segment_bytes)
{
    uint64_t end = header->offset + commit_size(header);

    *image = (struct commit_image){
        .segment_bytes = segment_bytes, .header = *header, .filled = COMMIT_HEADER_BYTES};
    for (uint64_t offset = header->offset, size; offset < end; offset += size) {
        size = cs_min(end - offset, segment_bytes - offset % segment_bytes);
        *CS_APPEND(image->parts, image->count) =
            (struct commit_part){{offset, size}, cs_resize(NULL, LINK_HEADROOM + size, 1)};
    }
}

/* With NULL it adds zeros. */
static void fill(struct commit_image *image, const uint8_t *bytes, size_t size)
{
    for (size_t done = 0, length; done < size; done += length) {
        uint64_t offset = image->header.offset + image->filled;
        const struct commit_part *part =
            &image->parts[offset / image->segment_bytes - image->header.offset / image->segment_bytes];
        uint8_t *target = part->message + LINK_HEADROOM + (offset - part->range.offset);

        length = cs_min(size - done, part->range.offset + part->range.length - offset);
        if (bytes)
            memcpy(target, bytes + done, length);
        else
            memset(target, 0, length);
        image->filled += length;
    }
}

void commit_image_add_data(struct commit_image *image, const uint8_t *bytes, size_t size)
{
    image->header.data_checksum = crc32c_of(image->header.data_checksum, bytes, size);
    fill(image, bytes, size);
}

void commit_image_end(struct commit_image *image, const struct buffer *changes)
{
    image->header.changes_checksum = crc32c_of(0, changes->bytes, changes->size);
    fill(image, changes->bytes, changes->size);
    fill(image, NULL, commit_size(&image->header) - image->filled);
    commit_header_encode(&image->header, image->parts[0].message + LINK_HEADROOM);
}

void commit_image_clear(struct commit_image *image)
{
    for (size_t i = 0; i < image->count; i++)
        free(image->parts[i].message);
    free(image->parts);
    *image = (struct commit_image){0};
}

/* Writing */

void log_writer_init(struct log_writer *writer, struct linker *linker)
{
    *writer = (struct log_writer){.linker = linker};
    pthread_mutex_init(&writer->lock, NULL);
}

static void close_link(struct log_writer *writer)
{
    if (writer->link)
        writer->link->ops->close(writer->link);
    writer->link = NULL;
}

void log_writer_rest(struct log_writer *writer)
{
    CS_LOCKED(&writer->lock);

    close_link(writer);
}

struct sending {
    struct link *link;
    const struct commit_part *parts;
    struct cs_error *errors;
};

static void send_part(void *context, size_t index)
{
    struct sending *sending = context;
    const struct commit_part *part = &sending->parts[index];
    struct cs_error error;

    if (sending->link->ops->write(sending->link, part->message, part->range, NULL, &error) < 0)
        sending->errors[index] = error;
}

static int send_parts(struct log_writer *writer, uint64_t pack, const struct commit_part *parts, size_t count,
                      struct cs_error *error)
{
    CS_LOCKED(&writer->lock);
    CS_FREED struct cs_error *errors = cs_alloc(count + 1, sizeof *errors);
    char name[PACK_NAME_SIZE];

    if (writer->pack != pack)
        close_link(writer);
    pack_name_format(pack, false, name);
    if (!writer->link)
        writer->link = writer->linker->open(writer->linker, &(const char *){name}, 1);
    writer->pack = pack;
    if (count > 0)
        cs_concurrently(count, PARTS_AT_ONCE, send_part, &(struct sending){writer->link, parts, errors});
    for (size_t i = 0; i < count; i++) {
        if (errors[i].code != CS_OK) {
            *error = errors[i];
            return -1;
        }
    }
    return writer->link->ops->settle(writer->link, error);
}

int log_writer_append(struct log_writer *writer, const struct commit_image *image, struct cs_error *error)
{
    return send_parts(writer, image->header.pack, image->parts, image->count, error);
}

int log_writer_put_page(struct log_writer *writer, uint64_t pack, uint64_t offset, const uint8_t *bytes,
                        size_t size, struct cs_error *error)
{
    uint8_t message[LINK_HEADROOM + LOG_PAGE_BYTES] = {0};

    cs_put_bytes(&(struct cs_writer){message + LINK_HEADROOM, LOG_PAGE_BYTES}, bytes, size);
    return send_parts(writer, pack, &(struct commit_part){{offset, LOG_PAGE_BYTES}, message}, 1, error);
}

int log_writer_settle(struct log_writer *writer, uint64_t pack, struct cs_error *error)
{
    return send_parts(writer, pack, NULL, 0, error);
}
