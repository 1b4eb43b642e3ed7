/* Sizes as people type and read them. */
#pragma once

#include <stdint.h>

#include "common/base/error.h"

struct cs_size_text {
    char text[24];
};

/* Reads "4096", "512M", "1GiB", "1.5t" or "2 GB" in any letter case. K, M, G, T, P and KiB... are powers
 * of 1024; kB, MB... are powers of 1000. The result is below 2^63. */
int cs_size_parse(const char *text, uint64_t *bytes, struct cs_error *error);

/* "512 B", "1.5 GiB". */
struct cs_size_text cs_size_text(uint64_t bytes);

/* For an estimate from sizes that may be absurd. It drops the fraction as a cast does, but stops at the ends
 * of the range, where a cast is undefined. */
static inline int64_t cs_saturate(double value)
{
    return value >= 0x1p63 ? INT64_MAX : value > -0x1p63 ? (int64_t)value : INT64_MIN;
}
