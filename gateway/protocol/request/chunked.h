/* Decodes an aws-chunked body: chunks, which may each be signed, and then perhaps a trailer with a checksum.
 */
#pragma once

#include "gateway/protocol/request/signature.h"

enum {
    CHUNK_LINE_MAX = 256,
    TRAILER_BYTES_MAX = 1024,
};

enum chunked_state {
    CHUNKED_SIZE,
    CHUNKED_DATA,
    CHUNKED_DATA_END,
    CHUNKED_TRAILER,
};

/* All but the first two fields begin zeroed. */
struct chunked {
    struct signature *signature; /* NULL if the chunks are not signed */
    const char *trailer_name;    /* that the headers announce, or NULL */
    char trailer_value[CHUNK_LINE_MAX];

    enum chunked_state state;
    char line[CHUNK_LINE_MAX];
    size_t line_size;
    uint64_t left; /* of the chunk */
    char given[CHUNK_LINE_MAX];
    struct checksummer hash;
    size_t trailer_bytes;
    bool trailer_is_verified;
};

struct span {
    const uint8_t *bytes;
    size_t size;
};

/* Takes some of `input`, and sets `data` to the part of that which is content, if any. Content comes before
 * the signature of its chunk is checked, so it counts only once chunked_finish() has succeeded. */
int chunked_take(struct chunked *chunked, struct span *input, struct span *data, struct s3_error *error);
int chunked_finish(const struct chunked *chunked, struct s3_error *error);
void chunked_clear(struct chunked *chunked);
