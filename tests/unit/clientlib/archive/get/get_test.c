#include "clientlib/scoped.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

enum {
    FILES = 40
};

struct rival {
    struct backend_ops operations; /* the reader's, through which it is found */
    struct coldstore_archive *archive;
    const struct backend_ops *reader; /* as they were */
    unsigned reads_to_go;
    uint64_t released_bytes;
};

static int read_beside_gc(struct backend *backend, const char *name, void *bytes, size_t size,
                          uint64_t offset, struct cs_error *error)
{
    struct rival *rival = (struct rival *)backend->ops;

    if (*name == 'd' && rival->reads_to_go > 0 && --rival->reads_to_go == 0) {
        SCOPED_RESULT struct coldstore_archive_report *report = coldstore_archive_gc(rival->archive, NULL);

        rival->released_bytes = report ? report->released_bytes : 0;
    }
    return rival->reader->read(backend, name, bytes, size, offset, error);
}

static void make_files(const char *snapshot, unsigned step)
{
    for (unsigned i = 0; i < FILES; i += step) {
        CS_FREED char *path = cs_sprintf("%s/%02u", snapshot, i);

        make_noise(path, 30000, i, 0);
    }
}

/* With the reader's cache and with another, before each of the reader's first reads. */
static void a_get_beside_a_gc_loses_no_file(void **state)
{
    (void)state;
    make_files("all", 1);
    make_files("some", 2);
    for (unsigned round = 0; round < 8; round++) {
        CS_AUTO(rig)
        rig = {.cluster = {.disk_count = 4, .disk_bytes = 8 * CS_MIB, .volume_bytes = 256 * CS_KIB}};
        struct coldstore_archive_options options = {.struct_size = sizeof options,
                                                    .cache_directory = round & 1 ? "cache" : "elsewhere"};

        remove_tree("cache");
        remove_tree("elsewhere");
        rig_create(&rig, round & 2 ? "copies" : "parity", NULL);
        rig_put(&rig, "all");
        rig_put(&rig, "some");
        rig_remove(&rig, "all");

        struct rival rival = {*rig.archive->backend->ops,
                              archive_new(memory_backend_open(&rig.cluster), "a", &options, &rig.error),
                              rig.archive->backend->ops, 1 + round / 4, 0};

        rival.operations.read = read_beside_gc;
        rig.archive->backend->ops = &rival.operations;
        rig_assert_restores(&rig, "some");
        rig.archive->backend->ops = rival.reader;
        assert_true(rival.released_bytes > 0);
        coldstore_archive_close(rival.archive);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(a_get_beside_a_gc_loses_no_file)};

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
