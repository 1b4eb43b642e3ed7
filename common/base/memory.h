/* Allocation, scope-bound cleanup and bounded strings. Sizes from outside are checked before they get
 * here, so running out of memory ends the process, which every format is built to survive. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

#define CS_COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* `CS_AUTO(thing) t = {0};` declares a struct thing and calls thing_clear(&t) when it leaves scope. */
#define CS_AUTO(type) __attribute__((cleanup(type##_clear))) struct type
/* `CS_FREED char *text = ...;` frees the pointer when it leaves scope. */
#define CS_FREED __attribute__((cleanup(cs_free_pointer)))
/* `CS_CLOSED int fd = ...;` closes the descriptor, unless it is negative, when it leaves scope. */
#define CS_CLOSED __attribute__((cleanup(cs_close_descriptor)))
/* `CS_LOCKED(&mutex);` holds the mutex until the end of the scope. */
#define CS_LOCKED(mutex) CS_LOCKED_AS(mutex, __LINE__)
#define CS_LOCKED_AS(mutex, line) CS_LOCKED_NAMED(mutex, line)
#define CS_LOCKED_NAMED(mutex, line) \
    __attribute__((cleanup(cs_unlock), unused)) pthread_mutex_t *held_##line = cs_lock(mutex)

void cs_free_pointer(void *address_of_pointer);
void cs_close_descriptor(const int *fd);
pthread_mutex_t *cs_lock(pthread_mutex_t *mutex);
void cs_unlock(pthread_mutex_t **mutex);

/* `count` zeroed items. */
void *cs_alloc(size_t count, size_t size) __attribute__((returns_nonnull));

enum {
    DIRECT_IO_ALIGNMENT = 4096
};

/* Uninitialised, and aligned for direct I/O. */
void *cs_alloc_aligned(size_t size) __attribute__((returns_nonnull));
/* The same in huge pages, for a buffer that will be filled: its first use then takes far fewer faults. */
void *cs_alloc_large(size_t size) __attribute__((returns_nonnull));
void *cs_resize(void *items, size_t count, size_t size) __attribute__((returns_nonnull));
void *cs_duplicate(const void *items, size_t count, size_t size) __attribute__((returns_nonnull));
char *cs_strdup(const char *text) __attribute__((returns_nonnull));
char *cs_sprintf(const char *format, ...) CS_PRINTF(1, 2) __attribute__((returns_nonnull));

/* Makes room for, and zeroes, item number `count` of an array that has only ever grown this way. */
void *cs_extend(void *items, size_t count, size_t size) __attribute__((returns_nonnull));
/* Adds a zeroed item to such an array and evaluates to its address. */
#define CS_APPEND(items, count) \
    ((items) = cs_extend(items, count, sizeof(__typeof__(*(items))[1])), &(items)[(count)++])

/* snprintf that returns whether all of it fitted. */
bool cs_format(char *buffer, size_t size, const char *format, ...) CS_PRINTF(3, 4);
/* Copies a string into a char array, and evaluates to whether all of it fitted. */
#define CS_COPY(array, text) cs_format(array, sizeof(array), "%s", text)

static inline uint64_t cs_min(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t cs_max(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint64_t cs_divide_up(uint64_t value, uint64_t unit)
{
    return value / unit + (value % unit != 0);
}

static inline uint64_t cs_round_up(uint64_t value, uint64_t unit)
{
    return cs_divide_up(value, unit) * unit;
}

/* `foreach (const struct extent *extent, IN_ARRAY(extents, count))` runs its body for each item in order.
 * A source, IN_...(), gives a count, a getter and what to get from. These are evaluated anew at every step,
 * so the body may add items. The inner loop only declares the item: a `break` leaves `going` false, which
 * ends the outer loop too. */
#define foreach(item, source) CS_FOREACH_AS(__LINE__, item, source)
#define CS_FOREACH_AS(line, ...) CS_FOREACH_NAMED(line, __VA_ARGS__)
#define CS_FOREACH_NAMED(line, item, count, get, from)                                                \
    for (size_t at_##line = 0, going_##line = true; going_##line && at_##line < (count); at_##line++) \
        for (item = (going_##line = false, get(from, at_##line)); !going_##line; going_##line = true)
#define CS_ADDRESS_AT(items, at) (&(items)[at])
#define IN_ARRAY(items, count) count, CS_ADDRESS_AT, items
#define CS_ITEM_AT(items, at) ((items)[at])
#define IN_POINTERS(items, count) count, CS_ITEM_AT, items
