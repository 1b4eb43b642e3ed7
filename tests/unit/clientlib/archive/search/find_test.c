#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/format/description.h"
#include "clientlib/archive/tree/tree.h"
#include "clientlib/scoped.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

#define ROOMY                                                                                \
    {                                                                                        \
        .cluster = {.disk_count = 6, .disk_bytes = 64 * CS_MIB, .volume_bytes = 4 * CS_MIB } \
    }

/* A snapshot of many pages that no disk had to hold. */
struct invention {
    const char *name;
    const char *first_directory; /* what lies beneath it is the same, whatever its name */
    unsigned missing;            /* the number of a file that is left out */
    uint8_t version;             /* of its description */
};

static void add_entry(struct tree_writer *tree, struct entry entry, const char *name)
{
    CS_AUTO(buffer) fields = {0};

    CS_COPY(entry.name, name);
    entry_encode(&entry, &fields);
    tree_add(tree, (struct span){fields.bytes, fields.size}, (struct span){0});
}

static int invent(struct transaction *transaction, void *argument, struct cs_error *error)
{
    const struct invention *invention = argument;
    CS_AUTO(tree_writer) tree = {.archive = transaction->archive};
    struct record record = {.kind = RECORD_SNAPSHOT, .snapshot.order = transaction->archive->head.serial};

    add_entry(&tree, (struct entry){.mode = S_IFDIR, .target = {&invention->version, 1, false}}, "");
    for (unsigned i = 0; i < 12000; i++) {
        CS_FREED char *name = cs_sprintf("n%05u", i);

        if (i % 6000 == 0)
            add_entry(&tree, (struct entry){.depth = 1, .mode = S_IFDIR},
                      i ? "z" : invention->first_directory);
        if (i != invention->missing)
            add_entry(&tree, (struct entry){.depth = i % 100 ? 3 : 2, .mode = i % 100 ? S_IFREG : S_IFDIR},
                      name);
    }
    assert_done(tree_finish(&tree, error), *error);
    assert_true(tree.pages.size > 8 * sizeof(struct digest));
    record.snapshot.pages = buffer_reader(&tree.pages);
    CS_COPY(record.snapshot.name, invention->name);
    archive_record(transaction->archive, &record);
    return catalogue_commit(&transaction->writer, error);
}

static void note_file(void *lines, const struct coldstore_file_info *file)
{
    CS_FREED char *line = cs_sprintf("%s:%s\n", file->snapshot, file->path);

    buffer_add(lines, line, strlen(line));
}

static void shared_pages_give_what_reading_them_would(void **state)
{
    struct invention inventions[] = {
        {"s1", "a", 1, 1}, {"s2", "a", 1, 1}, {"s3", "b", 1, 1}, {"s4", "a", 7001, 1}};
    CS_AUTO(rig) rig = ROOMY;
    CS_AUTO(buffer) listed = {0};
    CS_AUTO(buffer) found = {0};

    (void)state;
    rig_create(&rig, "parity", NULL);
    foreach (struct invention *invention, IN_ARRAY(inventions, CS_COUNT(inventions))) {
        assert_done(transaction_run(rig.archive, ACCESS_WRITE, invent, invention, &rig.error), rig.error);
        assert_int_equal(coldstore_archive_files(rig.archive, invention->name, note_file, &listed, NULL), 0);
    }
    assert_int_equal(coldstore_archive_find(rig.archive, "*", NULL, note_file, &found, NULL), 0);
    assert_true(listed.size > 0 && strcmp(buffer_text(&found), buffer_text(&listed)) == 0);

    found.size = 0;
    assert_int_equal(coldstore_archive_find(rig.archive, "a/*/n04242", NULL, note_file, &found, NULL), 0);
    assert_string_equal(buffer_text(&found), "s1:a/n04200/n04242\ns2:a/n04200/n04242\ns4:a/n04200/n04242\n");
}

static void a_newer_description_is_refused(void **state)
{
    struct invention newer = {"s", "a", 1, DESCRIPTION_VERSION + 1};
    CS_AUTO(rig) rig = ROOMY;

    (void)state;
    rig_create(&rig, "parity", NULL);
    assert_done(transaction_run(rig.archive, ACCESS_WRITE, invent, &newer, &rig.error), rig.error);
    assert_int_equal(
        coldstore_archive_find(rig.archive, "*", NULL, note_file, NULL, public_error(&rig.error)), -1);
    assert_error(&rig.error, CS_UNSUPPORTED,
                 "description of version 2, and this coldstore reads only up to 1");
    assert_null(coldstore_archive_gc(rig.archive, public_error(&rig.error)));
    assert_error(&rig.error, CS_UNSUPPORTED, "description of version 2");
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(shared_pages_give_what_reading_them_would),
                                       scratch_test(a_newer_description_is_refused)};

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
