#include "clientlib/archive/format/tar.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <tar.h>

#include "clientlib/archive/format/acl.h"
#include "common/base/memory.h"

enum {
    EXTENDED_TYPE = 'x'
};

struct ustar_header {
    char name[100];
    char mode[8];
    char owner[8];
    char group[8];
    char size[12];
    char modified[12];
    char checksum[8];
    char type;
    char target[100];
    char magic[TMAGLEN];
    char version[TVERSLEN];
    char names_of_owners[64];
    char device_major[8];
    char device_minor[8];
    char rest[167];
};

static_assert(sizeof(struct ustar_header) == TAR_BLOCK_BYTES, "a header is one block");

/* "LENGTH KEY=VALUE\n", where the length counts its own digits. */
static void add_record(struct buffer *records, const char *key, const void *value, size_t size)
{
    size_t rest = strlen(key) + size + 3;
    size_t length = rest;

    while (length < rest + (size_t)snprintf(NULL, 0, "%zu", length))
        length++;

    CS_FREED char *start = cs_sprintf("%zu %s=", length, key);

    buffer_add(records, start, strlen(start));
    buffer_add(records, value, size);
    buffer_add(records, "\n", 1);
}

/* Returns false, and writes 0, if it does not fit. */
static bool set_octal(char *field, size_t size, uint64_t value)
{
    bool fits = value >> 3 * (size - 1) == 0;

    cs_format(field, size, "%0*" PRIo64, (int)size - 1, fits ? value : 0);
    return fits;
}

static void set_number(char *field, size_t size, uint64_t value, const char *key, struct buffer *records)
{
    CS_FREED char *text = set_octal(field, size, value) ? NULL : cs_sprintf("%" PRIu64, value);

    if (text)
        add_record(records, key, text, strlen(text));
}

static void set_text(char *field, size_t size, const char *text, const char *key, struct buffer *records)
{
    memcpy(field, text, strnlen(text, size));
    if (strlen(text) > size)
        add_record(records, key, text, strlen(text));
}

static void set_time(struct ustar_header *header, struct timespec time, struct buffer *records)
{
    bool borrows = time.tv_sec < 0 && time.tv_nsec > 0; /* -1.25 is 2 seconds back and 0.75 on */

    if (set_octal(header->modified, sizeof header->modified, (uint64_t)time.tv_sec) && time.tv_nsec == 0)
        return;

    uint64_t seconds = time.tv_sec < 0 ? 0 - (uint64_t)time.tv_sec - borrows : (uint64_t)time.tv_sec;
    CS_FREED char *text = cs_sprintf("%s%" PRIu64 ".%09ld", time.tv_sec < 0 ? "-" : "", seconds,
                                     borrows ? 1000000000 - time.tv_nsec : time.tv_nsec);

    add_record(records, "mtime", text, strlen(text));
}

static void add_xattr(struct buffer *records, const char *name, struct cs_reader value)
{
    CS_AUTO(buffer) key = {0};
    CS_AUTO(buffer) acl = {0};

    buffer_add(&key, "SCHILY.xattr.", strlen("SCHILY.xattr."));
    for (const char *at = name; *at; at++)
        if (*at == '=' || *at == '%')
            buffer_add(&key, *at == '=' ? "%3D" : "%25", 3);
        else
            buffer_add(&key, at, 1);
    add_record(records, buffer_text(&key), value.at, value.left);
    if (strcmp(name, ACCESS_ACL) == 0 || strcmp(name, DEFAULT_ACL) == 0) {
        acl_add_text(value, &acl);
        add_record(records, strcmp(name, ACCESS_ACL) == 0 ? "SCHILY.acl.access" : "SCHILY.acl.default",
                   acl.bytes, acl.size);
    }
}

static char type_of(uint32_t mode)
{
    switch (mode & S_IFMT) {
    case S_IFDIR:
        return DIRTYPE;
    case S_IFLNK:
        return SYMTYPE;
    case S_IFCHR:
        return CHRTYPE;
    case S_IFBLK:
        return BLKTYPE;
    case S_IFIFO:
        return FIFOTYPE;
    default:
        return REGTYPE;
    }
}

static void add_header(struct ustar_header *header, struct buffer *out)
{
    unsigned sum = 0;

    memcpy(header->magic, TMAGIC, TMAGLEN);
    memcpy(header->version, TVERSION, TVERSLEN);
    memset(header->checksum, ' ', sizeof header->checksum);
    for (size_t i = 0; i < sizeof *header; i++)
        sum += ((const uint8_t *)header)[i];
    set_octal(header->checksum, sizeof header->checksum - 1, sum);
    buffer_add(out, header, sizeof *header);
}

static void add_extended_header(const struct buffer *records, struct buffer *out)
{
    struct ustar_header header = {.name = "PaxHeader",
                                  .mode = "0000644",
                                  .owner = "0000000",
                                  .group = "0000000",
                                  .modified = "00000000000",
                                  .type = EXTENDED_TYPE};
    size_t padding = cs_round_up(records->size, TAR_BLOCK_BYTES) - records->size;

    set_octal(header.size, sizeof header.size, records->size);
    add_header(&header, out);
    buffer_add(out, records->bytes, records->size);
    memset(buffer_grow(out, padding), 0, padding);
}

void tar_encode_header(const struct entry *entry, const char *path, const char *first_name,
                       struct buffer *out)
{
    struct ustar_header header = {.type = (char)(first_name ? LNKTYPE : type_of(entry->mode))};
    CS_FREED char *name = cs_sprintf("%s%s", path, S_ISDIR(entry->mode) ? "/" : "");
    CS_FREED char *target = cs_sprintf("%.*s", (int)entry->target.left, (const char *)entry->target.at);
    CS_AUTO(buffer) records = {0};
    struct cs_reader xattrs = first_name ? (struct cs_reader){0} : entry->xattrs;
    char xattr[XATTR_NAME_MAX + 1];

    set_text(header.name, sizeof header.name, name, "path", &records);
    set_text(header.target, sizeof header.target, first_name ? first_name : target, "linkpath", &records);
    set_octal(header.mode, sizeof header.mode, entry->mode & 07777);
    set_number(header.owner, sizeof header.owner, entry->owner, "uid", &records);
    set_number(header.group, sizeof header.group, entry->group, "gid", &records);
    set_number(header.size, sizeof header.size, !first_name && S_ISREG(entry->mode) ? entry->size : 0, "size",
               &records);
    set_octal(header.device_major, sizeof header.device_major, major(entry->device));
    set_octal(header.device_minor, sizeof header.device_minor, minor(entry->device));
    set_time(&header, entry->modified, &records);
    for (struct cs_reader value; take_xattr(&xattrs, xattr, &value);)
        add_xattr(&records, xattr, value);
    if (records.size > 0)
        add_extended_header(&records, out);
    add_header(&header, out);
}
