/* Text that grows, and lists of names with values. */
#pragma once

#include "gateway/index/objects.h"

/* A zeroed buffer is empty. Any other has a NUL after its `size` bytes. */
struct buffer {
    char *bytes;
    size_t size;
    size_t capacity;
};

void buffer_add(struct buffer *buffer, const void *bytes, size_t size);
void buffer_add_text(struct buffer *buffer, const char *text);
void buffer_printf(struct buffer *buffer, const char *format, ...) CS_PRINTF(2, 3);
/* Never NULL. */
const char *buffer_string(const struct buffer *buffer);
/* The same bytes, as the store takes them. They stay the buffer's. */
struct text buffer_text(const struct buffer *buffer);
void buffer_clear(struct buffer *buffer);

/* Pairs are names and values in turn, each ending in NUL. */
struct pair {
    const char *name;
    const char *value;
};

void pairs_add(struct buffer *pairs, const char *name, const char *value);
/* Moves a pair that began zeroed to the next. Returns false at the end. */
bool pairs_next(struct text pairs, struct pair *pair);
/* Returns the value, or NULL. */
const char *pairs_find(struct text pairs, const char *name);
size_t pairs_count(struct text pairs);
