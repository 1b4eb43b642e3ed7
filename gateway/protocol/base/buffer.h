/* Text that grows, and lists of names with values. */
#pragma once

#include "gateway/index/objects.h"

/* A zeroed buffer is empty. Any other has a NUL after its `size` bytes. */
struct text_buffer {
    char *bytes;
    size_t size;
    size_t capacity;
};

void text_buffer_add(struct text_buffer *buffer, const void *bytes, size_t size);
void text_buffer_add_text(struct text_buffer *buffer, const char *text);
void text_buffer_printf(struct text_buffer *buffer, const char *format, ...) CS_PRINTF(2, 3);
/* Never NULL. */
const char *text_buffer_string(const struct text_buffer *buffer);
/* The same bytes, as the store takes them. They stay the buffer's. */
struct text text_buffer_text(const struct text_buffer *buffer);
void text_buffer_clear(struct text_buffer *buffer);

/* Pairs are names and values in turn, each ending in NUL. */
struct pair {
    const char *name;
    const char *value;
};

void pairs_add(struct text_buffer *pairs, const char *name, const char *value);
/* Moves a pair that began zeroed to the next. Returns false at the end. */
bool pairs_next(struct text pairs, struct pair *pair);
/* Returns the value, or NULL. */
const char *pairs_find(struct text pairs, const char *name);
size_t pairs_count(struct text pairs);
