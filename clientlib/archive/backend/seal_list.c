#include "clientlib/archive/backend/seal_list.h"

#include <stdlib.h>

#include "common/base/memory.h"

enum {
    SEALS_AT_ONCE = 1024
};

void seal_list_add(struct seal_list *list, struct volume *volume, uint64_t sealed, uint64_t locked_until)
{
    struct backend_seal seal = {.sealed = cs_min(sealed, volume->at.size), .locked_until = locked_until};

    if (seal.sealed <= volume->at.sealed && locked_until <= volume->at.locked_until)
        return;
    CS_COPY(seal.name, volume->at.name);
    list->volumes = cs_extend(list->volumes, list->count, sizeof(struct volume *));
    list->volumes[list->count] = volume;
    *CS_APPEND(list->seals, list->count) = seal;
}

void seal_list_add_data(struct seal_list *list, const struct volume_set *volumes)
{
    foreach (struct volume *volume, IN_POINTERS(volumes->all, volumes->data.count))
        seal_list_add(list, volume, volume->usage.used, volume->needed_until);
}

/* The rest goes with the last of them. */
int seal_list_send(const struct seal_list *list, struct backend *backend,
                   const struct backend_sealing *sealing, struct cs_error *error)
{
    size_t sent = 0;

    do {
        size_t count = cs_min(list->count - sent, SEALS_AT_ONCE);
        struct backend_sealing part = sent + count == list->count ? *sealing : (struct backend_sealing){0};

        part.seals = count ? list->seals + sent : NULL;
        part.count = count;
        if (backend->ops->seal(backend, &part, error) < 0)
            return -1;
        sent += count;
    } while (sent < list->count);
    for (size_t i = 0; i < list->count; i++) {
        struct backend_volume *at = &list->volumes[i]->at;

        at->sealed = cs_max(at->sealed, list->seals[i].sealed);
        at->locked_until = cs_max(at->locked_until, list->seals[i].locked_until);
    }
    return 0;
}

void seal_list_clear(struct seal_list *list)
{
    free(list->seals);
    free(list->volumes);
}
