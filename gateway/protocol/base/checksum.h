/* The checksums that a client may put on an object, and those of objects that are made of parts. */
#pragma once

#include <openssl/types.h>

#include "gateway/protocol/base/encoding.h"

enum {
    SHA256_BYTES = 32,
    CHECKSUM_ALGORITHMS = CHECKSUM_SHA256 + 1,
};

struct checksum_names {
    const char *name;    /* "CRC32" */
    const char *header;  /* "x-amz-checksum-crc32" */
    const char *element; /* "ChecksumCRC32" */
    size_t bytes;
};

const struct checksum_names *checksum_names(enum checksum_algorithm algorithm);
/* From a name or a header's name, in any case. CHECKSUM_NONE if it is neither. */
enum checksum_algorithm checksum_algorithm_of(const char *name);
/* "COMPOSITE" or "FULL_OBJECT". */
const char *checksum_type_name(bool composite);
bool checksum_is_crc(enum checksum_algorithm algorithm);

/* A checksum while its bytes arrive. A zeroed one computes CHECKSUM_NONE. */
struct checksummer {
    enum checksum_algorithm algorithm;
    uint64_t crc;
    EVP_MD_CTX *hash;
};

void checksummer_start(struct checksummer *summer, enum checksum_algorithm algorithm);
void checksummer_add(struct checksummer *summer, const void *bytes, size_t size);
/* Afterwards it can only be started again, or cleared. */
struct object_checksum checksummer_finish(struct checksummer *summer);
void checksummer_clear(struct checksummer *summer);

void sha256(const void *bytes, size_t size, uint8_t digest[SHA256_BYTES]);

struct checksum_text {
    char text[BASE64_SIZE(CHECKSUM_BYTES_MAX) + ETAG_SIZE];
};

/* In base64. A composite one is followed by "-" and the number of parts, as in its object's `etag`. */
struct checksum_text checksum_text(const struct object_checksum *checksum, const char *etag);
/* Whether a client's text is that of the checksum, with or without the number of parts. */
bool checksum_matches(const struct object_checksum *checksum, const char *etag, const char *text);

/* Each part has a checksum of that algorithm, which is a CRC unless the result is to be `composite`. */
struct object_checksum checksum_of_parts(enum checksum_algorithm algorithm, bool composite,
                                         const struct part_info *parts, size_t count);
/* The MD5 of the parts' MD5s, "-", and their number. */
void etag_of_parts(const struct part_info *parts, size_t count, char etag[ETAG_SIZE]);
