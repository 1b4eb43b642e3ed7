/* An archive on a cluster in memory, and trees of files for it, in the current directory. */
#pragma once

#include "clientlib/archive/state/archive.h"
#include "tests/unit/support/memory_backend.h"

struct rig {
    struct memory_cluster cluster;
    struct coldstore_archive *archive;
    struct cs_error error;
    struct buffer problems; /* "snapshot:path\n" of each, since the last call of this header's */
};

/* Puts scratch directories where the cache's flushes take no time, if it can. */
void rig_prefer_memory(void);

/* `cluster` is set. The cache is the directory "cache". */
void rig_create(struct rig *rig, const char *redundancy, const char *password);
/* Replaces the handle. */
void rig_open(struct rig *rig, const char *cache, const char *password);
void rig_clear(struct rig *rig);

/* Replaces the cluster by a copy of `saved`, under a new Master. */
void rig_put_back(struct rig *rig, const struct memory_cluster *saved);
/* Replaces the cache in the directory `to` by that in `from`, or by none. */
void copy_cache(const char *from, const char *to);

/* These fail the test if the call fails. A snapshot is of the directory with its name. */
struct coldstore_archive_report rig_put(struct rig *rig, const char *snapshot);
struct coldstore_archive_report rig_check(struct rig *rig);
struct coldstore_archive_report rig_gc(struct rig *rig);
/* Into a new directory "out". */
struct coldstore_archive_report rig_get(struct rig *rig, const char *snapshot);
struct coldstore_archive_stats rig_stats(struct rig *rig);
void rig_remove(struct rig *rig, const char *snapshot);
bool rig_has(struct rig *rig, const char *snapshot);
/* It comes back with no problem, and as its directory is. */
void rig_assert_restores(struct rig *rig, const char *snapshot);

/* Writes a frame with any records at all as the next part of the appendix, and seals it, as the holder of an
 * append-only token could. The archive has no password, and the handle's last command has read it. */
void rig_forge_appendix(struct rig *rig, uint32_t format, struct span records);

/* Writes the noise of `seed`, in which every 20,000th byte is that of `edition`. Directories are made. */
void make_noise(const char *path, size_t size, uint64_t seed, uint8_t edition);
/* Noise that makes one blob with the checksum of as many zeros. */
void make_noise_with_zero_checksum(const char *path, size_t size, uint64_t seed);
void remove_tree(const char *path);
/* Each file of `part` is in `whole` with the same contents. Returns their number. */
size_t assert_files_within(const char *part, const char *whole);
