/* The seals and locks that a writer is about to have raised. */
#pragma once

#include "clientlib/archive/backend/volume_set.h"

/* Zeroed, it is empty. */
struct seal_list {
    struct backend_seal *seals;
    struct volume **volumes; /* of each */
    size_t count;
};

/* Nothing is added if the volume has both already. */
void seal_list_add(struct seal_list *list, struct volume *volume, uint64_t sealed, uint64_t locked_until);
/* Each data volume, as far as it is filled and for as long as its `needed_until`. */
void seal_list_add_data(struct seal_list *list, const struct volume_set *volumes);
/* Sends them with the rest of `sealing`, and notes them in the volumes. */
int seal_list_send(const struct seal_list *list, struct backend *backend,
                   const struct backend_sealing *sealing, struct cs_error *error);
void seal_list_clear(struct seal_list *list);
