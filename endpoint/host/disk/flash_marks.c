#include "endpoint/host/disk/flash_marks.h"

#include <fcntl.h>
#include <isa-l/crc64.h>
#include <unistd.h>

#include "common/base/bytes.h"
#include "common/base/file.h"
#include "common/base/memory.h"

/* A stored mark is a u32 version, a UUID, a u64, and the checksum of those. */
enum {
    MARK_VERSION = 1,
    CHECKED_BYTES = 28,
    MARK_BYTES = CHECKED_BYTES + 8,
};

static void encode(uint8_t *bytes, const struct cs_id *id, uint64_t number)
{
    struct cs_writer writer = {bytes, MARK_BYTES};

    cs_put_u32(&writer, MARK_VERSION);
    cs_put_bytes(&writer, id->bytes, sizeof id->bytes);
    cs_put_u64(&writer, number);
    cs_put_u64(&writer, crc64_ecma_refl(0, bytes, CHECKED_BYTES));
}

static bool read_mark(int fd, struct cs_id *id, uint64_t *number)
{
    uint8_t bytes[MARK_BYTES];
    struct cs_reader reader = {bytes, sizeof bytes, false};
    struct cs_id its_id;

    if (fd < 0 || pread(fd, bytes, sizeof bytes, 0) != sizeof bytes || cs_get_u32(&reader) != MARK_VERSION)
        return false;
    cs_get_bytes(&reader, its_id.bytes, sizeof its_id.bytes);

    uint64_t its_number = cs_get_u64(&reader);

    if (cs_get_u64(&reader) != crc64_ecma_refl(0, bytes, CHECKED_BYTES))
        return false;
    *id = its_id;
    *number = its_number;
    return true;
}

static char *path_of_mark(const struct endpoint_config *config)
{
    return cs_sprintf("%s/%s.history", config->flash, cs_id_text(&config->cluster).text);
}

bool flash_read_mark(const struct endpoint_config *config, struct lineage_mark *mark)
{
    CS_FREED char *path = path_of_mark(config);
    CS_CLOSED int fd = open(path, O_RDONLY | O_CLOEXEC);

    return read_mark(fd, &mark->term, &mark->change);
}

int flash_write_mark(const struct endpoint_config *config, const struct lineage_mark *mark,
                     struct cs_error *error)
{
    CS_FREED char *path = path_of_mark(config);
    uint8_t bytes[MARK_BYTES];

    encode(bytes, &mark->term, mark->change);
    if (cs_make_directory(config->flash, 0700, error) < 0)
        return -1;
    return cs_file_replace(path, bytes, sizeof bytes, 0600, error);
}

int flash_open_written(const struct endpoint_config *config, const struct cs_id *disk)
{
    CS_FREED char *path = cs_sprintf("%s/%s.written", config->flash, cs_id_text(disk).text);

    return open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
}

uint64_t flash_read_written(int fd)
{
    struct cs_id unused;
    uint64_t written = 0;

    read_mark(fd, &unused, &written);
    return written;
}

void flash_write_written(int fd, uint64_t written)
{
    uint8_t bytes[MARK_BYTES];

    encode(bytes, &(struct cs_id){0}, written);
    if (fd >= 0 && pwrite(fd, bytes, sizeof bytes, 0) < 0)
        return; /* the Master has it too */
}
