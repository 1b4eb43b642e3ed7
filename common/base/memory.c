#include "common/base/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    HUGE_PAGE_BYTES = 2 << 20
};

static void *present(void *memory)
{
    if (!memory) {
        fputs("coldstore: out of memory\n", stderr);
        abort();
    }
    return memory;
}

void cs_free_pointer(void *address_of_pointer)
{
    free(*(void **)address_of_pointer);
}

void cs_close_descriptor(const int *fd)
{
    if (*fd >= 0)
        close(*fd);
}

pthread_mutex_t *cs_lock(pthread_mutex_t *mutex)
{
    pthread_mutex_lock(mutex);
    return mutex;
}

void cs_unlock(pthread_mutex_t **mutex)
{
    pthread_mutex_unlock(*mutex);
}

void *cs_alloc(size_t count, size_t size)
{
    return present(calloc(cs_max(count, 1), size));
}

void *cs_alloc_aligned(size_t size)
{
    return present(aligned_alloc(DIRECT_IO_ALIGNMENT, cs_round_up(cs_max(size, 1), DIRECT_IO_ALIGNMENT)));
}

void *cs_alloc_large(size_t size)
{
    if (size < HUGE_PAGE_BYTES)
        return cs_alloc_aligned(size);

    void *bytes = present(aligned_alloc(HUGE_PAGE_BYTES, cs_round_up(size, HUGE_PAGE_BYTES)));

    madvise(bytes, size / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES, MADV_HUGEPAGE);
    return bytes;
}

void *cs_resize(void *items, size_t count, size_t size)
{
    return present(reallocarray(items, cs_max(count, 1), size));
}

void *cs_duplicate(const void *items, size_t count, size_t size)
{
    void *copy = cs_alloc(count, size);

    return count ? memcpy(copy, items, count * size) : copy;
}

char *cs_strdup(const char *text)
{
    return present(strdup(text));
}

char *cs_sprintf(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return present(length < 0 ? NULL : text);
}

void *cs_extend(void *items, size_t count, size_t size)
{
    /* The capacity is the count rounded up to a power of two, so it need not be stored. */
    if ((count & (count - 1)) == 0)
        items = cs_resize(items, 2 * count, size);
    memset((char *)items + count * size, 0, size);
    return items;
}

bool cs_format(char *buffer, size_t size, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(buffer, size, format, arguments);
    va_end(arguments);
    return length >= 0 && (size_t)length < size;
}
