/* The backend of an archive on disks that no cluster runs. It can only be read. */
#include <stdlib.h>
#include <string.h>

#include "clientlib/archive/backend/backend.h"
#include "clientlib/rescue/device_set.h"
#include "common/base/memory.h"

struct device_backend {
    struct backend backend;
    struct device_set *set;
    struct device_linker linker;
    char service[CS_NAME_SIZE];
    char prefix[CS_NAME_SIZE + 1];
};

static bool is_ours(const struct device_backend *self, const struct device_volume *volume)
{
    return strcmp(volume->service, self->service) == 0 &&
           strncmp(volume->name, self->prefix, strlen(self->prefix)) == 0;
}

static size_t no_budget(struct backend *backend)
{
    (void)backend;
    return SIZE_MAX;
}

static int offers_parity(struct backend *backend, bool *offers, struct cs_error *error)
{
    (void)backend;
    (void)error;
    *offers = false;
    return 0;
}

/* All disks spin, so nothing is gained by telling them apart. */
static int list_volumes(struct backend *backend, struct backend_volume **volumes, size_t *count,
                        struct cs_error *error)
{
    const struct device_backend *self = (struct device_backend *)backend;

    (void)error;
    foreach (const struct device_volume *found, IN_ARRAY(self->set->volumes, self->set->volume_count)) {
        if (!is_ours(self, found))
            continue;

        struct backend_volume *volume = CS_APPEND(*volumes, *count);

        *volume = (struct backend_volume){.size = found->size,
                                          .readable = true,
                                          .awake = true,
                                          .damage = found->missing,
                                          .sealed = found->sealed,
                                          .locked_until = found->locked_until};
        CS_COPY(volume->name, found->name + strlen(self->prefix));
        CS_COPY(*CS_APPEND(volume->disks, volume->disk_count), "devices");
    }
    return 0;
}

static int look_at_lease(struct backend *backend, struct service_lease *lease, struct cs_error *error)
{
    (void)backend;
    (void)error;
    *lease = (struct service_lease){0};
    return 0;
}

static int refuse_lease(struct backend *backend, struct service_lease *former, uint64_t *epoch,
                        struct cs_error *error)
{
    (void)backend;
    (void)former;
    *epoch = 0;
    return cs_fail(error, CS_DENIED, "an archive that is read from its disks cannot be changed");
}

static int read_volume(struct backend *backend, const char *name, void *bytes, size_t size, uint64_t offset,
                       struct cs_error *error)
{
    const struct device_backend *self = (struct device_backend *)backend;
    CS_FREED char *full = cs_sprintf("%s%s", self->prefix, name);
    const struct device_volume *volume = device_set_find(self->set, full, error);

    return volume ? device_set_read(self->set, volume, bytes, size, offset, error) : -1;
}

static void close_backend(struct backend *backend)
{
    device_set_close(((struct device_backend *)backend)->set);
    free(backend);
}

static int check_presence(const struct device_backend *self, const char *archive, struct cs_error *error)
{
    for (size_t i = 0; i < self->set->volume_count; i++)
        if (is_ours(self, &self->set->volumes[i]))
            return 0;
    cs_error_set(error, CS_NOT_FOUND, 0, "these disks hold no archive named %s", archive);
    return cs_hint(error, "coldstore rescue list says what they hold");
}

struct backend *device_backend_open(const char *const *devices, const char *key_file, const char *archive,
                                    struct cs_error *error)
{
    static const struct backend_ops operations = {.budget = no_budget,
                                                  .offers_parity = offers_parity,
                                                  .list = list_volumes,
                                                  .look = look_at_lease,
                                                  .acquire = refuse_lease,
                                                  .read = read_volume,
                                                  .close = close_backend};
    struct device_backend *self = cs_alloc(1, sizeof *self);

    self->backend =
        (struct backend){.ops = &operations, .linker = &self->linker.linker, .unit = CS_SEGMENT_BYTES};
    self->backend.is_offline = true;
    cs_format(self->service, sizeof self->service, "archive.%s", archive);
    cs_format(self->prefix, sizeof self->prefix, "%s.", self->service);
    self->set = device_set_open(devices, key_file, error);
    device_linker_init(&self->linker, self->set, self->prefix);
    if (self->set && device_set_check_cluster(self->set, error) == 0 &&
        check_presence(self, archive, error) == 0 &&
        device_set_check_keys(self->set, self->service, error) == 0)
        return &self->backend;
    close_backend(&self->backend);
    return NULL;
}
