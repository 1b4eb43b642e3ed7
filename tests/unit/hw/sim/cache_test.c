#include "tests/unit/unit.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "hw/sim/cache.h"
#include "tests/unit/support/random.h"

enum {
    IMAGE_SIZE = 1 << 20
};

/* Small writes overflow the cache by their number, and large ones by their size. */
static void check_writes_of(size_t largest, unsigned count)
{
    CS_CLOSED int image = memfd_create("image", 0);
    CS_FREED uint8_t *model = cs_alloc(IMAGE_SIZE, 1);
    CS_FREED uint8_t *seen = cs_alloc(IMAGE_SIZE, 1);
    CS_AUTO(cache) cache = {0};
    struct rng rng = {largest};

    assert_int_equal(ftruncate(image, IMAGE_SIZE), 0);
    for (unsigned i = 0; i < count; i++) {
        size_t size = 1 + rng_below(&rng, largest);
        size_t offset = rng_below(&rng, IMAGE_SIZE - size);

        memset(model + offset, (int)i, size);
        assert_int_equal(cache_write(&cache, (struct image){image, -1}, model + offset, size, offset), 0);
        assert_true(cache.bytes <= CACHE_BYTES_MAX);
        offset = rng_below(&rng, IMAGE_SIZE - size);
        assert_int_equal(cache_read(&cache, (struct image){image, -1}, seen, size, offset), 0);
        assert_int_equal(memcmp(seen, model + offset, size), 0);
    }
    assert_in_range(cache.count, 1, count - 1);
    assert_int_equal(cache_drain(&cache, (struct image){image, -1}), 0);
    assert_int_equal(pread(image, seen, IMAGE_SIZE, 0), IMAGE_SIZE);
    assert_memory_equal(seen, model, IMAGE_SIZE);
}

static void reads_see_the_newest_write_wherever_it_is(void **state)
{
    (void)state;
    check_writes_of(4096, 3000);
    check_writes_of(IMAGE_SIZE / 2, 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(reads_see_the_newest_write_wherever_it_is)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
