/* Disks are woken in batches, the next when the last is done with. Under a budget, a window that slid would
 * take the spin grant of a disk that is still to be read. */
#include "clientlib/archive/backend/wake.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/records/geometry.h"

/* About what a disk gives while another spins up. One that is further ahead might sleep again first. */
#define AHEAD_BYTES (4 * CS_GIB)

void wake_list_add(struct wake_list *wake, const struct volume *volume, uint64_t bytes)
{
    size_t count = wake->count;

    if (!volume->at.readable)
        return;
    *CS_APPEND(wake->bytes, count) = bytes;
    wake->volumes = cs_extend(wake->volumes, wake->count, sizeof(void *));
    wake->volumes[wake->count++] = volume;
}

static void wake_list_add_data(struct wake_list *wake, const struct volume_set *volumes)
{
    for (size_t i = 0; i < volumes->data.count; i++)
        wake_list_add(wake, volumes->all[i], volumes->all[i]->at.size);
}

void wake_list_reach(struct wake_list *wake, struct backend *backend, const struct volume *volume)
{
    size_t first = wake->woken;

    while (first < wake->count && wake->volumes[first] != volume)
        first++;
    if (first == wake->count || !backend->ops->wake)
        return;

    CS_FREED const char **names = cs_alloc(wake->count - first, sizeof *names);
    size_t count = 0;

    for (uint64_t bytes = 0; first + count < wake->count && bytes < AHEAD_BYTES; count++) {
        names[count] = wake->volumes[first + count]->at.name;
        bytes += wake->bytes[first + count];
    }
    wake->woken =
        first + backend->ops->wake(backend, names, count, wake->written - cs_min(wake->written, first));
}

void wake_list_clear(struct wake_list *wake)
{
    free(wake->volumes);
    free(wake->bytes);
}

void wake_for_writer(const struct volume_set *volumes, struct backend *backend, bool data)
{
    uint32_t generation = volumes_newest_generation(volumes);
    CS_AUTO(wake_list) wake = {0};

    for (unsigned number = 0; generation && number < COPIES_MAX; number++)
        if (volumes_catalogue(volumes, generation, number))
            wake_list_add(&wake, volumes_catalogue(volumes, generation, number), 0);
    wake.written = wake.count;
    if (data)
        wake_list_add_data(&wake, volumes);
    if (wake.count > 0)
        wake_list_reach(&wake, backend, wake.volumes[0]);
}
