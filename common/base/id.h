/* Random 128-bit identities (UUIDs) of clusters, disks, volumes and requests. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct cs_id {
    uint8_t bytes[16];
};

/* Returned by value, so that `cs_id_text(&id).text` can stand among a call's arguments. */
struct cs_id_text {
    char text[37];
};

/* Fills a buffer from the kernel's generator. */
void cs_random(void *buffer, size_t size);

struct cs_id cs_id_random(void);
/* As unique as `base`, and the same each time. */
struct cs_id cs_id_derive(const struct cs_id *base, uint8_t number);
/* The same each time. */
struct cs_id cs_id_of_name(const char *name);
bool cs_id_equal(const struct cs_id *a, const struct cs_id *b);
bool cs_id_is_zero(const struct cs_id *id);
bool cs_id_is_among(const struct cs_id *id, const struct cs_id *ids, size_t count);
struct cs_id_text cs_id_text(const struct cs_id *id);
bool cs_id_parse(const char *text, struct cs_id *id);
