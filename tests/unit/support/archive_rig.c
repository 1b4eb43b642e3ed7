#include "tests/unit/support/archive_rig.h"

#include <fts.h>
#include <isa-l/crc.h>
#include <stdio.h>

#include "clientlib/archive/catalogue/appendix.h"
#include "clientlib/scoped.h"
#include "tests/unit/scratch.h"

static void note_problem(void *context, const struct coldstore_archive_problem *problem)
{
    CS_FREED char *line = cs_sprintf("%s:%s\n", problem->snapshot, problem->path);

    buffer_add(&((struct rig *)context)->problems, line, strlen(line));
}

void rig_prefer_memory(void)
{
    scratch_prefer_memory();
}

void rig_open(struct rig *rig, const char *cache, const char *password)
{
    struct coldstore_archive_options options = {.struct_size = sizeof options,
                                                .password = password,
                                                .cache_directory = cache,
                                                .on_problem = note_problem,
                                                .context = rig};

    coldstore_archive_close(rig->archive);
    rig->archive = archive_new(memory_backend_open(&rig->cluster), "a", &options, &rig->error);
}

void rig_create(struct rig *rig, const char *redundancy, const char *password)
{
    struct coldstore_archive_layout layout = {.struct_size = sizeof layout, .redundancy = redundancy};

    rig_open(rig, "cache", password);
    assert_done(coldstore_archive_create(rig->archive, &layout, public_error(&rig->error)), rig->error);
}

void rig_clear(struct rig *rig)
{
    coldstore_archive_close(rig->archive);
    memory_cluster_clear(&rig->cluster);
    buffer_clear(&rig->problems);
}

void rig_put_back(struct rig *rig, const struct memory_cluster *saved)
{
    memory_cluster_clear(&rig->cluster);
    memory_cluster_copy(saved, &rig->cluster);
    memory_cluster_new_term(&rig->cluster);
}

static void write_file(const char *path, const void *bytes, size_t size)
{
    CS_FREED char *directory = cs_sprintf("%.*s", (int)(strrchr(path, '/') - path), path);
    struct cs_error error;

    assert_done(cs_make_directory(directory, 0755, &error), error);

    FILE *file = fopen(path, "we");

    assert_non_null(file);
    assert_int_equal(fwrite(bytes, 1, size, file), size);
    assert_int_equal(fclose(file), 0);
}

void copy_cache(const char *from, const char *to)
{
    CS_FREED char *source = cs_sprintf("%s/a.memory.sqlite", from);
    CS_FREED char *target = cs_sprintf("%s/a.memory.sqlite", to);
    size_t size;
    CS_FREED char *bytes = cs_file_read(source, 64 << 20, &size, &(struct cs_error){0});

    remove_tree(to);
    if (bytes)
        write_file(target, bytes, size);
}

static struct coldstore_error *begin(struct rig *rig)
{
    rig->problems.size = 0;
    return public_error(&rig->error);
}

static struct coldstore_archive_report end(struct rig *rig, struct coldstore_archive_report *result)
{
    SCOPED_RESULT struct coldstore_archive_report *report = result;

    assert_done(report ? 0 : -1, rig->error);
    return report ? *report : (struct coldstore_archive_report){0};
}

struct coldstore_archive_report rig_put(struct rig *rig, const char *snapshot)
{
    return end(rig, coldstore_archive_put(rig->archive, snapshot, snapshot, NULL, begin(rig)));
}

struct coldstore_archive_report rig_check(struct rig *rig)
{
    return end(rig, coldstore_archive_check(rig->archive, begin(rig)));
}

struct coldstore_archive_report rig_gc(struct rig *rig)
{
    return end(rig, coldstore_archive_gc(rig->archive, begin(rig)));
}

struct coldstore_archive_report rig_get(struct rig *rig, const char *snapshot)
{
    remove_tree("out");
    return end(rig, coldstore_archive_get(rig->archive, snapshot, "out", NULL, begin(rig)));
}

struct coldstore_archive_stats rig_stats(struct rig *rig)
{
    SCOPED_RESULT struct coldstore_archive_stats *stats =
        coldstore_archive_stats_get(rig->archive, begin(rig));

    assert_done(stats ? 0 : -1, rig->error);
    return stats ? *stats : (struct coldstore_archive_stats){0};
}

void rig_remove(struct rig *rig, const char *snapshot)
{
    assert_done(coldstore_archive_remove(rig->archive, snapshot, begin(rig)), rig->error);
}

bool rig_has(struct rig *rig, const char *snapshot)
{
    SCOPED_RESULT struct coldstore_snapshot_info **list =
        coldstore_archive_snapshots(rig->archive, begin(rig));

    assert_done(list ? 0 : -1, rig->error);
    for (size_t i = 0; list && list[i]; i++)
        if (strcmp(list[i]->name, snapshot) == 0)
            return true;
    return false;
}

void rig_forge_appendix(struct rig *rig, uint32_t format, struct span records)
{
    const struct appendix_state *state = &rig->archive->appendix;
    struct archive_volume role = {ARCHIVE_VOLUME_APPENDIX, state->part + 1, appendix_tag(&state->base), 0};
    struct log_position end = state->end;
    CS_AUTO(buffer) bytes = {0};

    buffer_add(&bytes, "coldstore append", strlen("coldstore append"));
    buffer_add_u32(&bytes, format);
    frame_encode(&rig->archive->coder, records, &end, &bytes);

    struct memory_cluster *cluster = &rig->cluster;
    struct memory_volume volume = {
        .size = bytes.size, .bytes = cs_duplicate(bytes.bytes, bytes.size, 1), .sealed = bytes.size};

    CS_COPY(volume.name, archive_volume_name(role).text);
    cluster->volumes = cs_resize(cluster->volumes, cluster->volume_count + 1, sizeof volume);
    cluster->volumes[cluster->volume_count++] = volume;
    cluster->lease.append_only = true;
    cluster->lease.summarized = false;
}

void rig_assert_restores(struct rig *rig, const char *snapshot)
{
    assert_int_equal(rig_get(rig, snapshot).problems, 0);
    assert_int_equal(assert_files_within(snapshot, "out"), assert_files_within("out", snapshot));
}

static uint8_t *new_noise(size_t size, uint64_t seed)
{
    uint8_t *bytes = cs_alloc(size + 8, 1);
    struct rng rng = {seed << 32};

    for (struct cs_writer writer = {bytes, size + 8}; writer.left > 8;)
        cs_put_u64(&writer, rng_next(&rng));
    return bytes;
}

void make_noise(const char *path, size_t size, uint64_t seed, uint8_t edition)
{
    CS_FREED uint8_t *bytes = new_noise(size, seed);

    for (size_t at = 0; at < size; at += 20000)
        bytes[at] = edition;
    write_file(path, bytes, size);
}

/* Bytes that end with their own remainder leave none, and the blob's method is one more zero before them. */
void make_noise_with_zero_checksum(const char *path, size_t size, uint64_t seed)
{
    CS_FREED uint8_t *bytes = new_noise(size, seed);
    CS_FREED uint8_t *zeros = cs_alloc(size, 1);

    cs_put_u32(&(struct cs_writer){bytes + size - 4, 4}, crc32_iscsi(bytes, (int)size - 4, 0));
    assert_int_equal(blob_checksum(bytes, size), blob_checksum(zeros, size));
    write_file(path, bytes, size);
}

void remove_tree(const char *path)
{
    nftw(path, scratch_remove, 8, FTW_DEPTH | FTW_PHYS);
}

static void assert_same_contents(const char *path, const char *other)
{
    struct cs_error error;
    size_t sizes[2] = {0};
    CS_FREED char *first = cs_file_read(path, 64 << 20, &sizes[0], &error);
    CS_FREED char *second = cs_file_read(other, 64 << 20, &sizes[1], &error);

    if (!first || !second || sizes[0] != sizes[1] || memcmp(first, second, sizes[0]) != 0)
        fail_msg("%s and %s differ", path, other);
}

size_t assert_files_within(const char *part, const char *whole)
{
    FTS *walk = fts_open((char *[]){(char *)part, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    size_t count = 0;

    for (const FTSENT *item; (item = fts_read(walk));) {
        CS_FREED char *other = cs_sprintf("%s%s", whole, item->fts_path + strlen(part));

        if (item->fts_info == FTS_F)
            assert_same_contents(item->fts_path, other);
        count += item->fts_info == FTS_F;
    }
    fts_close(walk);
    return count;
}
