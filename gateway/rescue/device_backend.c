#include "gateway/rescue/device_backend.h"

#include <stdlib.h>
#include <string.h>

#include "clientlib/rescue/device_set.h"
#include "common/base/memory.h"
#include "common/records/gateway_report.h"

#define PREFIX GATEWAY_SERVICE "."

struct device_backend {
    struct store_backend backend;
    struct device_set *set;
    struct device_linker linker;
};

static bool is_pack(const struct device_volume *volume)
{
    return strcmp(volume->service, GATEWAY_SERVICE) == 0 &&
           strncmp(volume->name, PREFIX, strlen(PREFIX)) == 0;
}

static int list_volumes(struct store_backend *backend, struct volume_survey *survey, struct cs_error *error)
{
    const struct device_set *set = ((struct device_backend *)backend)->set;

    (void)error;
    foreach (const struct device_volume *found, IN_ARRAY(set->volumes, set->volume_count)) {
        struct pack_volume volume = {.id = found->id, .size = found->size};

        if (is_pack(found) && CS_COPY(volume.name, found->name + strlen(PREFIX)))
            *CS_APPEND(survey->volumes, survey->count) = volume;
    }
    return 0;
}

static int find_key(struct store_backend *backend, const char *name, struct secret *key,
                    struct cs_error *error)
{
    struct device_set *set = ((struct device_backend *)backend)->set;
    CS_FREED char *full = cs_sprintf(PREFIX "%s", name);
    const struct device_volume *volume = device_set_find(set, full, error);

    *key = (struct secret){.is_set = true};
    return volume ? device_set_find_store_key(set, volume, key->bytes, error) : -1;
}

static uint8_t *read_volume(struct store_backend *backend, const char *name, struct cs_range range,
                            struct cs_error *error)
{
    struct link *link = backend->linker->open(backend->linker, &name, 1);
    uint8_t *message = link->ops->read(link, range, error);

    link->ops->close(link);
    return message;
}

static void close_backend(struct store_backend *backend)
{
    device_set_close(((struct device_backend *)backend)->set);
    free(backend);
}

static int check_presence(const struct device_set *set, struct cs_error *error)
{
    for (size_t i = 0; i < set->volume_count; i++)
        if (is_pack(&set->volumes[i]))
            return 0;
    cs_error_set(error, CS_NOT_FOUND, 0, "these disks hold no S3 buckets");
    return cs_hint(error, "coldstore rescue list says what they hold");
}

struct store_backend *device_store_backend(const char *const *devices, const char *key_file,
                                           struct cs_error *error)
{
    static const struct store_backend_ops operations = {
        .list = list_volumes, .find_key = find_key, .read = read_volume, .close = close_backend};
    struct device_backend *self = cs_alloc(1, sizeof *self);

    self->backend = (struct store_backend){.ops = &operations, .linker = &self->linker.linker};
    self->set = device_set_open(devices, key_file, error);
    device_linker_init(&self->linker, self->set, PREFIX);
    if (self->set && device_set_check_cluster(self->set, error) == 0 &&
        check_presence(self->set, error) == 0 &&
        device_set_check_keys(self->set, GATEWAY_SERVICE, error) == 0)
        return &self->backend;
    close_backend(&self->backend);
    return NULL;
}
