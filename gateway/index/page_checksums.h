/* SQLite trusts its file, so a changed bit in a key would hide an object. This layer beneath it stores a
 * checksum in the last bytes of each page. A page that fails it, or cannot be read, gives SQLITE_CORRUPT. */
#pragma once

#include <sqlite3.h>
#include <stddef.h>
#include <stdint.h>

enum {
    INDEX_PAGE_BYTES = 4096,
    PAGE_CHECKSUM_BYTES = 4,
};

/* Opens a database as sqlite3_open_v2() does. It must keep a write-ahead log, and no other journal. */
int checksummed_open(const char *path, sqlite3 **database, int flags);

/* CRC32C, going on from `so_far`, which is 0 at first. */
uint32_t crc32c_of(uint32_t so_far, const void *bytes, size_t size);
