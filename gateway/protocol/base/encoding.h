/* The ways in which S3 writes bytes and numbers as text. Each decoder returns whether its text was sound. */
#pragma once

#include "gateway/protocol/base/buffer.h"

#define HEX_SIZE(bytes) (2 * (bytes) + 1)
#define BASE64_SIZE(bytes) (((bytes) + 2) / 3 * 4 + 1)

/* In lower case. `text` has room for HEX_SIZE(size). */
void hex_encode(const uint8_t *bytes, size_t size, char *text);
/* Reads the first 2 * `size` characters. */
bool hex_decode(const char *text, uint8_t *bytes, size_t size);

/* `text` has room for BASE64_SIZE(size). */
void base64_encode(const uint8_t *bytes, size_t size, char *text);
/* The text must stand for exactly `size` bytes, which are CHECKSUM_BYTES_MAX at most. */
bool base64_decode(const char *text, uint8_t *bytes, size_t size);

enum url_part {
    URL_PATH,  /* '/' and '+' stand for themselves */
    URL_QUERY, /* '/' is escaped, and '+' stands for a space */
};

/* Escapes all but letters, digits and "-._~", as Signature V4 wants it. */
void url_encode(struct text_buffer *out, const char *text, enum url_part part);
/* In place. The result must be UTF-8 without a NUL. */
bool url_decode(char *text, enum url_part part);
/* Decodes "a=1&b" into pairs. */
bool query_decode(const char *query, struct text_buffer *pairs);

/* The length of the UTF-8 character at the start of `text`, or 0 if there is none. */
size_t utf8_sequence(const char *text);
/* The number of characters, or SIZE_MAX if it is not UTF-8. */
size_t utf8_length(const char *text);

/* Decimal digits and nothing else, for a value up to INT64_MAX. */
bool number_decode(const char *text, uint64_t *number);

/* The position of `word` among `words`, some of which may be NULL; or -1. */
int word_index(const char *word, const char *const *words, size_t count);
bool has_prefix(const char *text, const char *prefix);
/* Cuts the next item from a list such as "a, b", without the blanks around it. Returns NULL at the end. */
char *list_next(char **rest, const char *separator);
