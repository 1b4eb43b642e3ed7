#include "endpoint/drive/device_links.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "tests/unit/scratch.h"

static void only_the_links_to_that_device_are_given(void **state)
{
    (void)state;
    assert_int_equal(mkdir("by-id", 0700) | mkdir("by-path", 0700) | mkdir("by-uuid", 0700), 0);
    assert_int_equal(close(creat("sda", 0600)) | close(creat("sdb", 0600)), 0);
    assert_int_equal(symlink("../sda", "by-id/usb-Maker_123") | symlink("../sdb", "by-id/usb-Maker_456") |
                         symlink("../sda", "by-path/usb-0:1.4") | symlink("../gone", "by-path/usb-0:2") |
                         symlink("../sda", "by-uuid/1234"),
                     0);

    json_auto_t *links = device_links(".", "by-path/usb-0:1.4");
    json_auto_t *expected = json_pack("[s, s]", "./by-id/usb-Maker_123", "./by-path/usb-0:1.4");
    json_auto_t *none = device_links(".", "");

    assert_true(json_equal(links, expected));
    assert_int_equal(json_array_size(none), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(only_the_links_to_that_device_are_given)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
