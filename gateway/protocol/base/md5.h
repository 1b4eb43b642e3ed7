/* The MD5 that makes an ETag. It is the slowest step of a put, so for all but small ones it runs in a thread
 * of its own, beside receiving and storing. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    MD5_BYTES = 16
};

struct md5 *md5_new(void);
void md5_add(struct md5 *md5, const void *bytes, size_t size);
/* Once. */
void md5_finish(struct md5 *md5, uint8_t digest[MD5_BYTES]);
void md5_free(struct md5 *md5);
