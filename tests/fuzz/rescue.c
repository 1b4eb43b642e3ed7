/* What `coldstore-rescue serve` says to the program that has started it: the inventory, and then answers to
 * reads. No child is started. An input is a byte, the inventory, and if a NUL follows, the rest of the
 * stream. With a first byte of RAW, all the rest is the stream. */
#include <sys/socket.h>
#include <unistd.h>

#include "clientlib/rescue/device_set.h"
#include "common/base/file.h"
#include "common/base/process.h"
#include "common/rpc/rescue_wire.h"
#include "tests/fuzz/json.h"

#define ID "00000001-0000-4000-8000-000000000000"

enum {
    RAW = 0xff,
    READ_BYTES = 16,
    STREAM_MAX = 32 << 10, /* a socket's buffer holds it */
};

struct child {
    struct input says;
    int socket;
};

/* The functions that are stood in for have no argument to carry it. */
static struct child *child(void)
{
    static struct child child;

    return &child;
}

char *__wrap_cs_own_program(const char *name, struct cs_error *error);
char *__wrap_cs_own_program(const char *name, struct cs_error *error)
{
    (void)error;
    return cs_strdup(name);
}

pid_t __wrap_cs_spawn(const struct cs_spawn *spawn, struct cs_error *error);
pid_t __wrap_cs_spawn(const struct cs_spawn *spawn, struct cs_error *error)
{
    size_t size = cs_min(child()->says.size, STREAM_MAX);

    (void)error;
    child()->socket = dup(spawn->descriptors[0]);
    must(write(child()->socket, child()->says.bytes, size) == (ssize_t)size &&
         shutdown(child()->socket, SHUT_WR) == 0);
    return 0;
}

static void add_answer(struct input *stream, enum cs_code code, const void *bytes, size_t size)
{
    input_add_u32(stream, code);
    input_add_u32(stream, (uint32_t)size);
    input_add(stream, bytes, size);
}

static void read_volume(struct device_set *set, const struct device_volume *volume)
{
    struct cs_error error = {0};
    struct rescue_read heard;
    uint8_t bytes[READ_BYTES];

    must(device_set_find(set, volume->name, &error) != NULL);
    device_set_check_keys(set, volume->service, &error);
    error.code = CS_OK;
    must(device_set_read(set, volume, bytes, sizeof bytes, volume->size / 2, &error) == 0 ||
         error.code != CS_OK);
    must(rescue_receive_read(child()->socket, &heard) && cs_id_equal(&heard.volume, &volume->id));
    must(heard.range.offset == volume->size / 2 && heard.range.length == sizeof bytes);
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    if (size < 2)
        return false;

    size_t length = bytes[0] == RAW ? 0 : strnlen((const char *)bytes + 1, size - 1);
    size_t rest = bytes[0] == RAW ? 1 : cs_min(length + 2, size);
    struct cs_error error = {0};

    if (bytes[0] != RAW)
        add_answer(&child()->says, CS_OK, bytes + 1, length);
    input_add(&child()->says, bytes + rest, size - rest);

    struct device_set *set = device_set_open((const char *[]){"disk", NULL}, NULL, &error);
    bool taken = set && device_set_check_cluster(set, &error) == 0;

    must(taken || error.code != CS_OK);
    for (size_t i = 0; set && i < set->volume_count; i++)
        read_volume(set, &set->volumes[i]);
    device_set_close(set);
    close(child()->socket);
    input_clear(&child()->says);
    return taken;
}

static json_t *some_volume(const char *name)
{
    return json_pack("{s:s, s:s, s:s, s:i, s:i, s:i, s:i, s:[{s:i, s:i}], s:s, s:b}", "id", ID, "name", name,
                     "service", "s", "size", 4096, "created", 1, "sealed", 0, "locked_until", 0, "missing",
                     "offset", 0, "length", 512, "key", "0123456789abcdef", "lacks_key", true);
}

void fuzz_seeds(struct corpus *corpus)
{
    json_t *inventory =
        json_pack("{s:i, s:[{s:s}, {s:s}], s:[o, o]}", "version", RESCUE_WIRE_VERSION, "disks", "cluster", ID,
                  "cluster", ID, "volumes", some_volume("a"), some_volume("b"));
    CS_FREED char *text = json_dumps(inventory, JSON_COMPACT);
    struct input *seed = corpus_add(corpus);
    struct cs_error failure;
    char texts[sizeof failure.message + sizeof failure.hint] = "lost";

    input_add_byte(seed, RAW);
    add_answer(seed, CS_OK, text, strlen(text));
    add_answer(seed, CS_OK, texts, READ_BYTES);
    add_answer(seed, CS_DAMAGED, texts, sizeof texts);
    corpus_add_json(corpus, 0, inventory);
}
