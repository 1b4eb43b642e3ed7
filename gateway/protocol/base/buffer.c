#include "gateway/protocol/base/buffer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

enum {
    CAPACITY_LEAST = 256
};

static char *make_room(struct text_buffer *buffer, size_t size)
{
    if (!buffer->bytes || buffer->size + size >= buffer->capacity) {
        buffer->capacity = cs_max(cs_max(2 * buffer->capacity, buffer->size + size + 1), CAPACITY_LEAST);
        buffer->bytes = cs_resize(buffer->bytes, buffer->capacity, 1);
    }
    return buffer->bytes + buffer->size;
}

void text_buffer_add(struct text_buffer *buffer, const void *bytes, size_t size)
{
    char *end = make_room(buffer, size);

    if (size > 0)
        memcpy(end, bytes, size);
    end[size] = '\0';
    buffer->size += size;
}

void text_buffer_add_text(struct text_buffer *buffer, const char *text)
{
    text_buffer_add(buffer, text, strlen(text));
}

void text_buffer_printf(struct text_buffer *buffer, const char *format, ...)
{
    char *text = NULL;
    va_list arguments;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0)
        abort();
    text_buffer_add(buffer, text, (size_t)length);
    free(text);
}

const char *text_buffer_string(const struct text_buffer *buffer)
{
    return buffer->bytes ? buffer->bytes : "";
}

struct text text_buffer_text(const struct text_buffer *buffer)
{
    return (struct text){buffer->bytes, buffer->size};
}

void text_buffer_clear(struct text_buffer *buffer)
{
    free(buffer->bytes);
    *buffer = (struct text_buffer){0};
}

void pairs_add(struct text_buffer *pairs, const char *name, const char *value)
{
    text_buffer_add(pairs, name, strlen(name) + 1);
    text_buffer_add(pairs, value, strlen(value) + 1);
}

bool pairs_next(struct text pairs, struct pair *pair)
{
    size_t at = pair->value ? (size_t)(pair->value - pairs.bytes) + strlen(pair->value) + 1 : 0;
    const char *name_end = at < pairs.size ? memchr(pairs.bytes + at, '\0', pairs.size - at) : NULL;

    if (!name_end || !memchr(name_end + 1, '\0', pairs.size - (size_t)(name_end + 1 - pairs.bytes)))
        return false;
    *pair = (struct pair){pairs.bytes + at, name_end + 1};
    return true;
}

const char *pairs_find(struct text pairs, const char *name)
{
    for (struct pair pair = {0}; pairs_next(pairs, &pair);)
        if (strcmp(pair.name, name) == 0)
            return pair.value;
    return NULL;
}

size_t pairs_count(struct text pairs)
{
    size_t count = 0;

    for (struct pair pair = {0}; pairs_next(pairs, &pair);)
        count++;
    return count;
}
