/* The key file of an encrypted cluster: its key, and those that it had before. See
 * docs/operating/encryption.md. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

enum {
    KEY_RING_MAX = 64,
    CLUSTER_KEY_BYTES = 32,
};

/* Names a key without giving it away: 16 hexadecimal digits, or empty for none. */
struct key_id {
    char text[17];
};

struct cluster_key {
    struct key_id id;
    uint8_t bytes[CLUSTER_KEY_BYTES];
};

struct key_ring {
    struct cluster_key keys[KEY_RING_MAX]; /* the newest first */
    size_t count;
};

bool key_id_parse(const char *text, struct key_id *id);
bool key_id_equal(const struct key_id *a, const struct key_id *b);

/* A ring that loads has at least one key. Who else may read the file is not checked. */
int key_ring_load(const char *path, struct key_ring *ring, struct cs_error *error);
/* Replaces the file, or what it links to, in one step. Only its owner can read it. */
int key_ring_store(const char *path, const struct key_ring *ring, struct cs_error *error);
/* Overwrites the keys. */
void key_ring_clear(struct key_ring *ring);

/* Puts a new random key before the others. */
int key_ring_add(struct key_ring *ring, struct cs_error *error);
/* Appends those of `older` that it lacks, as far as there is room. */
void key_ring_merge(struct key_ring *ring, const struct key_ring *older);
/* NULL if it has no such key. */
const struct cluster_key *key_ring_find(const struct key_ring *ring, const struct key_id *id);

/* HMAC-SHA-256 of `purpose` under the key. */
void cluster_key_derive(const struct cluster_key *key, const char *purpose,
                        uint8_t derived[CLUSTER_KEY_BYTES]);
