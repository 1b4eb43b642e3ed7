#include "clientlib/rescue/device_set.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/process.h"
#include "common/json/message.h"
#include "common/rpc/rescue_wire.h"

/* A program that uses the library need not lie beside coldstore's own. */
static char *find_server(struct cs_error *error)
{
    char *path = cs_own_program("coldstore-rescue", error);

    return path ? path : cs_system_program("coldstore-rescue", "coldstore", error);
}

static int start_server(struct device_set *set, const char *const *paths, const char *key_file,
                        struct cs_error *error)
{
    CS_FREED char *program = find_server(error);
    CS_FREED const char **words = NULL;
    size_t count = 0;
    int ends[2];

    if (!program)
        return -1;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return cs_fail_errno(error, errno, "cannot make a socket pair");
    *CS_APPEND(words, count) = program;
    *CS_APPEND(words, count) = "serve";
    if (key_file) {
        *CS_APPEND(words, count) = "--key-file";
        *CS_APPEND(words, count) = key_file;
    }
    *CS_APPEND(words, count) = "--";
    for (; *paths; paths++)
        *CS_APPEND(words, count) = *paths;
    *CS_APPEND(words, count) = NULL;
    set->socket = ends[0];
    set->server =
        cs_spawn(&(struct cs_spawn){.argv = words, .descriptors = &ends[1], .descriptor_count = 1}, error);
    close(ends[1]);
    return set->server < 0 ? -1 : 0;
}

static int add_volume(struct device_set *set, const json_t *json, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    struct device_volume volume = {0};

    cs_field_id(&fields, "id", CS_REQUIRED, &volume.id);
    cs_field_name(&fields, "name", CS_REQUIRED, volume.name);
    cs_field_name(&fields, "service", CS_OPTIONAL, volume.service);
    cs_field_u64(&fields, "size", CS_REQUIRED, &volume.size);
    cs_field_u64(&fields, "created", CS_REQUIRED, &volume.created);
    cs_field_u64(&fields, "sealed", CS_REQUIRED, &volume.sealed);
    cs_field_u64(&fields, "locked_until", CS_REQUIRED, &volume.locked_until);
    cs_field_ranges(&fields, "missing", &volume.missing);
    if (set->volume_count == 0 || strcmp(set->volumes[set->volume_count - 1].name, volume.name) != 0)
        *CS_APPEND(set->volumes, set->volume_count) = volume;
    return cs_fields_done(&fields);
}

static struct cs_id cluster_of(const json_t *disks)
{
    const json_t *first = json_object_get(json_array_get(disks, 0), "cluster");
    struct cs_id id = {0};

    foreach (const json_t *disk, IN_JSON(disks))
        if (!json_equal(first, json_object_get(disk, "cluster")))
            return id;
    if (json_is_string(first))
        cs_id_parse(json_string_value(first), &id);
    return id;
}

static int take_inventory(struct device_set *set, struct cs_error *error)
{
    size_t size;
    CS_FREED uint8_t *text = rescue_receive_answer(set->socket, &size, error);

    if (!text)
        return -1;
    set->inventory = json_loadb((const char *)text, size, 0, NULL);

    struct cs_fields fields = cs_fields_of(set->inventory, error);

    cs_field_version(&fields, RESCUE_WIRE_VERSION);

    const json_t *volumes = cs_field_array(&fields, "volumes", CS_REQUIRED);

    set->cluster = cluster_of(cs_field_array(&fields, "disks", CS_REQUIRED));
    if (cs_fields_done(&fields) < 0)
        return cs_wrap(error, "the answer of coldstore-rescue");
    foreach (const json_t *volume, IN_JSON(volumes))
        if (add_volume(set, volume, error) < 0)
            return -1;
    json_object_del(set->inventory, "version");
    return 0;
}

struct device_set *device_set_open(const char *const *paths, const char *key_file, struct cs_error *error)
{
    if (!paths || !*paths)
        return cs_fail_null(error, CS_INVALID, "no device is named");

    struct device_set *set = cs_alloc(1, sizeof *set);

    pthread_mutex_init(&set->lock, NULL);
    set->socket = -1;
    set->has_key_file = key_file != NULL;
    if (start_server(set, paths, key_file, error) == 0 && take_inventory(set, error) == 0)
        return set;
    device_set_close(set);
    return NULL;
}

void device_set_close(struct device_set *set)
{
    if (!set)
        return;
    if (set->socket >= 0) /* a child of the caller's may have a copy of it */
        shutdown(set->socket, SHUT_RDWR);
    cs_close_descriptor(&set->socket);
    while (set->server > 0 && waitpid(set->server, NULL, 0) < 0 && errno == EINTR)
        continue;
    json_decref(set->inventory);
    free(set->volumes);
    free(set);
}

int device_set_check_cluster(const struct device_set *set, struct cs_error *error)
{
    if (!cs_id_is_zero(&set->cluster))
        return 0;
    cs_error_set(error, CS_FAILED, 0, "these disks are of more than one cluster");
    return cs_hint(error, "name only those of one: coldstore rescue list shows each disk's cluster");
}

int device_set_check_keys(const struct device_set *set, const char *service, struct cs_error *error)
{
    foreach (const json_t *volume, IN_JSON(json_object_get(set->inventory, "volumes"))) {
        const char *its_service = json_string_value(json_object_get(volume, "service"));
        const char *key = json_string_value(json_object_get(volume, "key"));

        if (!json_is_true(json_object_get(volume, "lacks_key")) || !key || !its_service ||
            strcmp(its_service, service) != 0)
            continue;
        cs_error_set(error, CS_DENIED, 0, "the disks are encrypted under key %s%s", key,
                     set->has_key_file ? ", which is not in the key file" : "");
        return cs_hint(error, "give this cluster's key file, or your latest copy of it, with --key-file");
    }
    return 0;
}

const struct device_volume *device_set_find(const struct device_set *set, const char *name,
                                            struct cs_error *error)
{
    for (size_t i = 0; i < set->volume_count; i++)
        if (strcmp(set->volumes[i].name, name) == 0)
            return &set->volumes[i];
    return cs_fail_null(error, CS_NOT_FOUND, "these disks hold no volume named %s", name);
}

static int ask(struct device_set *set, const struct rescue_read *read, uint8_t *bytes, struct cs_error *error)
{
    CS_LOCKED(&set->lock);
    size_t got = 0;
    CS_FREED uint8_t *answer = rescue_send_read(set->socket, read, error) < 0
                                   ? NULL
                                   : rescue_receive_answer(set->socket, &got, error);

    if (!answer)
        return -1;
    if (got != read->range.length)
        return cs_fail(error, CS_FAILED, "the answer of coldstore-rescue does not suit the request");
    memcpy(bytes, answer, got);
    return 0;
}

int device_set_read(struct device_set *set, const struct device_volume *volume, void *bytes, size_t size,
                    uint64_t offset, struct cs_error *error)
{
    for (size_t done = 0; done < size; done += RESCUE_READ_MAX) {
        struct rescue_read read = {volume->id, {offset + done, cs_min(size - done, RESCUE_READ_MAX)}};

        if (ask(set, &read, (uint8_t *)bytes + done, error) < 0)
            return -1;
    }
    return 0;
}

int device_set_find_store_key(struct device_set *set, const struct device_volume *volume,
                              uint8_t key[WRAPPING_KEY_BYTES], struct cs_error *error)
{
    return ask(set, &(struct rescue_read){volume->id, {RESCUE_STORE_KEY, WRAPPING_KEY_BYTES}}, key, error);
}

/* Links */

struct device_link {
    struct link link;
    struct device_set *set;
    char *name;
};

static uint8_t *read_range(struct link *link, struct cs_range range, struct cs_error *error)
{
    const struct device_link *self = (struct device_link *)link;
    const struct device_volume *volume = device_set_find(self->set, self->name, error);
    uint8_t *message = cs_resize(NULL, LINK_HEADROOM + range.length, 1);

    if (volume &&
        device_set_read(self->set, volume, message + LINK_HEADROOM, range.length, range.offset, error) == 0)
        return message;
    free(message);
    return NULL;
}

static void close_link(struct link *link)
{
    free(((struct device_link *)link)->name);
    free(link);
}

static struct link *open_link(struct linker *linker, const char *const *names, size_t count)
{
    static const struct link_ops operations = {.read = read_range, .close = close_link};
    const struct device_linker *owner = (struct device_linker *)linker;
    struct device_link *self = cs_alloc(1, sizeof *self);

    (void)count;
    *self = (struct device_link){{&operations}, owner->set, cs_sprintf("%s%s", owner->prefix, names[0])};
    return &self->link;
}

void device_linker_init(struct device_linker *linker, struct device_set *set, const char *prefix)
{
    *linker = (struct device_linker){
        {.open = open_link, .segment_bytes = CS_SEGMENT_BYTES, .concurrent = true}, set, prefix};
}
