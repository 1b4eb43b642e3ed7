/* The key file that --encrypt names, for `init` and `up`. */
#pragma once

#include "cli/framework/command.h"
#include "common/config/key_ring.h"

#define OPTION_ENCRYPT                                                                      \
    {                                                                                       \
        "encrypt", "KEY_FILE", "encrypt at rest; the key is made if the file is new", false \
    }

/* Loads the file for a cluster that has no key yet, and first makes it if it is missing or empty. */
int cluster_key_adopt(const char *path, struct key_ring *ring, struct cs_error *error);
/* Loads it for a cluster that has one. Unless `known` is empty, the file must share a key with it. */
int cluster_key_recall(const char *path, const struct key_ring *known, struct key_ring *ring,
                       struct cs_error *error);

/* Tells the operator to save a copy, and why. `cluster` is what -c takes. */
void cluster_key_insist(const char *path, const char *cluster);
