/* The names of an archive's volumes, from which the cluster knows what each is for. Pure. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define ARCHIVE_SERVICE_PREFIX "archive."

enum {
    ARCHIVE_VOLUME_NAME_SIZE = 24,
    ARCHIVE_COPIES_MAX = 6,
    ARCHIVE_HEAD_BYTES = 4096,
    APPENDIX_TAG_MAX = 0xffffff,
    APPENDIX_PARTS_MAX = 9999,
    APPENDED_VOLUME_NUMBER_MAX = 1 << 24, /* of a data volume that an append-only token makes or names */
};

enum archive_volume_kind {
    ARCHIVE_VOLUME_NONE,
    ARCHIVE_VOLUME_DATA,      /* "d12" */
    ARCHIVE_VOLUME_CATALOGUE, /* "c3-0": copy 0 of generation 3 */
    ARCHIVE_VOLUME_APPENDIX,  /* "a5f0c1d.2-0": copy 0 of part 2 of the appendix with that tag */
};

struct archive_volume {
    enum archive_volume_kind kind;
    uint32_t number; /* of the data volume, the generation or the part; from 1 */
    uint32_t tag;
    uint32_t copy;
};

struct archive_volume_name {
    char text[ARCHIVE_VOLUME_NAME_SIZE];
};

/* The name within the archive. */
struct archive_volume_name archive_volume_name(struct archive_volume volume);
/* Of ARCHIVE_VOLUME_NONE unless archive_volume_name() gives that very name. */
struct archive_volume archive_volume_parse(const char *name);

/* NULL if the service is no archive's. */
const char *archive_of_service(const char *service);
/* The name within the archive of a volume of this service, or "". */
const char *archive_volume_short_name(const char *service, const char *volume);
struct archive_volume archive_volume_of(const char *service, const char *volume);

static inline bool archive_volume_is_log(struct archive_volume volume)
{
    return volume.kind >= ARCHIVE_VOLUME_CATALOGUE;
}

/* Whether they are copies of one log, or the same data volume. */
static inline bool archive_volumes_are_copies(struct archive_volume a, struct archive_volume b)
{
    return a.kind != ARCHIVE_VOLUME_NONE && a.kind == b.kind && a.number == b.number && a.tag == b.tag;
}
