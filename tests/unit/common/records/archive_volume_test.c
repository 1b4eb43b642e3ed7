#include "common/records/archive_volume.h"

#include "common/base/memory.h"
#include "tests/unit/unit.h"

static void a_volume_has_one_name(void **state)
{
    const char *const good[] = {"d1", "d2147483647", "c3-0", "c1-5", "a00000f.9999-1"};
    const char *const bad[] = {"",     "d",    "d0",   "d01",    "d+1",    "d1-0", "d4294967297",     "c1",
                               "c1-6", "c0-0", "c1.0", "af.1-0", "repair", "x1",   "a00000f.10000-0", "D1"};

    (void)state;
    for (size_t i = 0; i < CS_COUNT(good); i++)
        assert_string_equal(archive_volume_name(archive_volume_parse(good[i])).text, good[i]);
    for (size_t i = 0; i < CS_COUNT(bad); i++)
        assert_int_equal(archive_volume_parse(bad[i]).kind, ARCHIVE_VOLUME_NONE);
}

static void a_volume_belongs_only_to_the_archive_of_its_service(void **state)
{
    (void)state;
    assert_int_equal(archive_volume_of("archive.a.b", "archive.a.b.d7").number, 7);
    assert_int_equal(archive_volume_of("archive.a", "archive.a.b.d7").kind, ARCHIVE_VOLUME_NONE);
    assert_int_equal(archive_volume_of("archive.a", "archive.ab.d7").kind, ARCHIVE_VOLUME_NONE);
    assert_int_equal(archive_volume_of("mail", "mail.d7").kind, ARCHIVE_VOLUME_NONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_volume_has_one_name),
        cmocka_unit_test(a_volume_belongs_only_to_the_archive_of_its_service),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
