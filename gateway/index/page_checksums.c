/* SQLite leaves the checksum's bytes alone, and always reads them as zeros: they are among those that its log
 * has a checksum of. The page's offset is part of ours, so a write to the wrong place is noticed too. */
#include "gateway/index/page_checksums.h"

#include <isa-l/crc.h>
#include <pthread.h>
#include <stdbool.h>
#include <string.h>

#include "common/base/bytes.h"

#define VFS_NAME "coldstore-checksummed"

enum {
    CHECKED_BYTES = INDEX_PAGE_BYTES - PAGE_CHECKSUM_BYTES,
    FILE_HEADER_BYTES = 100,             /* these are read alone at first, and checked when their page is */
    FRAME_BYTES = 24 + INDEX_PAGE_BYTES, /* of the log, which SQLite checks as it reads them after a crash */
};

/* It lies behind the system's own struct for the file. */
struct checksummed_file {
    sqlite3_io_methods methods;
    const sqlite3_io_methods *system;
};

uint32_t crc32c_of(uint32_t so_far, const void *bytes, size_t size)
{
    return size == 0 ? so_far : ~crc32_iscsi((unsigned char *)bytes, (int)size, ~so_far);
}

static const sqlite3_io_methods *system_of(const sqlite3_file *file)
{
    return ((const struct checksummed_file *)file->pMethods)->system;
}

static uint32_t checksum_of(const uint8_t *page, sqlite3_int64 offset)
{
    return crc32c_of(~(uint32_t)(offset / INDEX_PAGE_BYTES), page, CHECKED_BYTES);
}

static int read_bytes(sqlite3_file *file, void *bytes, int size, sqlite3_int64 offset)
{
    int result = system_of(file)->xRead(file, bytes, size, offset);
    uint8_t *page = bytes;

    if (result != SQLITE_OK && result != SQLITE_IOERR_SHORT_READ)
        return SQLITE_CORRUPT;
    if (size <= FILE_HEADER_BYTES)
        return result;

    struct cs_reader stored = {.at = page + size - PAGE_CHECKSUM_BYTES, .left = PAGE_CHECKSUM_BYTES};
    bool is_sound =
        size == FRAME_BYTES || (size == INDEX_PAGE_BYTES && cs_get_u32(&stored) == checksum_of(page, offset));

    memset(page + size - PAGE_CHECKSUM_BYTES, 0, PAGE_CHECKSUM_BYTES);
    return is_sound ? result : SQLITE_CORRUPT;
}

static int write_bytes(sqlite3_file *file, const void *bytes, int size, sqlite3_int64 offset)
{
    uint8_t page[INDEX_PAGE_BYTES];

    if (size != INDEX_PAGE_BYTES)
        return system_of(file)->xWrite(file, bytes, size, offset);
    memcpy(page, bytes, CHECKED_BYTES);
    cs_put_u32(&(struct cs_writer){page + CHECKED_BYTES, PAGE_CHECKSUM_BYTES}, checksum_of(page, offset));
    return system_of(file)->xWrite(file, page, size, offset);
}

static int open_file(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *opened_as)
{
    sqlite3_vfs *system = vfs->pAppData;
    struct checksummed_file *self = (struct checksummed_file *)((char *)file + system->szOsFile);
    int result = system->xOpen(system, name, file, flags, opened_as);

    if (result != SQLITE_OK || !(flags & (SQLITE_OPEN_MAIN_DB | SQLITE_OPEN_WAL)))
        return result;
    *self = (struct checksummed_file){*file->pMethods, file->pMethods};
    self->methods.iVersion = 2; /* which cannot map the file into memory */
    self->methods.xRead = read_bytes;
    self->methods.xWrite = write_bytes;
    file->pMethods = &self->methods;
    return SQLITE_OK;
}

static void register_vfs(void)
{
    static sqlite3_vfs vfs;
    sqlite3_vfs *system = sqlite3_vfs_find(NULL);

    vfs = *system;
    vfs.zName = VFS_NAME;
    vfs.pAppData = system;
    vfs.szOsFile += (int)sizeof(struct checksummed_file);
    vfs.xOpen = open_file;
    sqlite3_vfs_register(&vfs, false);
}

int checksummed_open(const char *path, sqlite3 **database, int flags)
{
    static pthread_once_t registered = PTHREAD_ONCE_INIT;
    int reserved = PAGE_CHECKSUM_BYTES;

    pthread_once(&registered, register_vfs);

    int result = sqlite3_open_v2(path, database, flags, VFS_NAME);

    if (result != SQLITE_OK || !(flags & SQLITE_OPEN_CREATE))
        return result;
    result = sqlite3_exec(*database, "PRAGMA page_size = 4096", NULL, NULL, NULL);
    return result == SQLITE_OK
               ? sqlite3_file_control(*database, "main", SQLITE_FCNTL_RESERVE_BYTES, &reserved)
               : result;
}
