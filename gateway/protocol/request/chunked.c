#include "gateway/protocol/request/chunked.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"

#define SIGNATURE_EXTENSION ";chunk-signature="

enum {
    SIZE_DIGITS_MAX = 15
};

static int verify_chunk(struct chunked *chunked, struct s3_error *error)
{
    struct object_checksum hash = checksummer_finish(&chunked->hash);

    return chunked->signature ? signature_verify_chunk(chunked->signature, hash.digest, chunked->given, error)
                              : 0;
}

static int take_size(struct chunked *chunked, const char *line, struct s3_error *error)
{
    size_t digits = strspn(line, "0123456789abcdefABCDEF");
    const char *rest = line + digits;

    if (digits == 0 || digits > SIZE_DIGITS_MAX || (*rest && *rest != ';'))
        return s3_fail(error, S3_INVALID_REQUEST, "%s is not the size of a chunk", cs_quote(line).text);
    if (chunked->signature && !has_prefix(rest, SIGNATURE_EXTENSION))
        return s3_fail(error, S3_SIGNATURE_MISMATCH, "a chunk has no signature");
    if (chunked->signature)
        CS_COPY(chunked->given, rest + strlen(SIGNATURE_EXTENSION));
    checksummer_start(&chunked->hash, chunked->signature ? CHECKSUM_SHA256 : CHECKSUM_NONE);
    chunked->left = strtoull(line, NULL, 16);
    chunked->state = chunked->left > 0 ? CHUNKED_DATA : CHUNKED_TRAILER;
    return chunked->left > 0 ? 0 : verify_chunk(chunked, error);
}

static int verify_trailer(struct chunked *chunked, const char *given, struct s3_error *error)
{
    CS_FREED char *text = cs_sprintf("%s:%s\n", chunked->trailer_name, chunked->trailer_value);
    uint8_t digest[SHA256_BYTES];

    sha256(text, strlen(text), digest);
    if (signature_verify_trailer(chunked->signature, digest, given, error) < 0)
        return -1;
    chunked->trailer_is_verified = true;
    return 0;
}

/* Clients differ in where they put empty lines here. */
static int take_trailer(struct chunked *chunked, char *line, struct s3_error *error)
{
    const char *name = list_next(&line, ":");
    const char *value = list_next(&line, "");

    if (!*name && !value)
        return 0;
    if (value && chunked->trailer_name && !chunked->trailer_is_verified) {
        if (!*chunked->trailer_value && strcasecmp(name, chunked->trailer_name) == 0) {
            CS_COPY(chunked->trailer_value, value);
            return 0;
        }
        if (chunked->signature && strcasecmp(name, "x-amz-trailer-signature") == 0)
            return verify_trailer(chunked, value, error);
    }
    return s3_fail(error, S3_MALFORMED_TRAILER, "the trailer %s was not announced", cs_quote(name).text);
}

static int take_line(struct chunked *chunked, struct s3_error *error)
{
    size_t size = chunked->line_size - 1;

    size -= size > 0 && chunked->line[size - 1] == '\r';
    chunked->line[size] = '\0';
    chunked->line_size = 0;
    if (strlen(chunked->line) != size)
        return s3_fail(error, S3_INVALID_REQUEST, "a line between chunks holds a zero byte");
    if (chunked->state == CHUNKED_SIZE)
        return take_size(chunked, chunked->line, error);
    if (chunked->state == CHUNKED_TRAILER)
        return take_trailer(chunked, chunked->line, error);
    if (size > 0)
        return s3_fail(error, S3_INCOMPLETE_BODY, "a chunk is not as long as it says");
    chunked->state = CHUNKED_SIZE;
    return verify_chunk(chunked, error);
}

static struct span cut(struct span *input, size_t size)
{
    struct span first = {input->bytes, size};

    *input = (struct span){input->bytes + size, input->size - size};
    return first;
}

int chunked_take(struct chunked *chunked, struct span *input, struct span *data, struct s3_error *error)
{
    if (chunked->state == CHUNKED_DATA) {
        *data = cut(input, cs_min(input->size, chunked->left));
        checksummer_add(&chunked->hash, data->bytes, data->size);
        chunked->left -= data->size;
        if (chunked->left == 0)
            chunked->state = CHUNKED_DATA_END;
        return 0;
    }

    const uint8_t *end = memchr(input->bytes, '\n', input->size);
    struct span text = cut(input, end ? (size_t)(end + 1 - input->bytes) : input->size);

    *data = (struct span){0};
    if (chunked->state == CHUNKED_TRAILER)
        chunked->trailer_bytes += text.size;
    if (chunked->trailer_bytes > TRAILER_BYTES_MAX)
        return s3_fail(error, S3_MALFORMED_TRAILER, "more than %d bytes follow the last chunk",
                       TRAILER_BYTES_MAX);
    if (text.size > sizeof chunked->line - chunked->line_size)
        return s3_fail(error, S3_INVALID_REQUEST, "a line between chunks has more than %d bytes",
                       CHUNK_LINE_MAX);
    memcpy(chunked->line + chunked->line_size, text.bytes, text.size);
    chunked->line_size += text.size;
    return end ? take_line(chunked, error) : 0;
}

int chunked_finish(const struct chunked *chunked, struct s3_error *error)
{
    if (chunked->state != CHUNKED_TRAILER || chunked->line_size > 0)
        return s3_fail(error, S3_INCOMPLETE_BODY,
                       "the body ends before its last chunk or within its trailer");
    if (chunked->trailer_name && !*chunked->trailer_value)
        return s3_fail(error, S3_MALFORMED_TRAILER, "the trailer %s is missing", chunked->trailer_name);
    if (chunked->trailer_name && chunked->signature && !chunked->trailer_is_verified)
        return s3_fail(error, S3_SIGNATURE_MISMATCH, "the trailer has no signature");
    return 0;
}

void chunked_clear(struct chunked *chunked)
{
    checksummer_clear(&chunked->hash);
}
