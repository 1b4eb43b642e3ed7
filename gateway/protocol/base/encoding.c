#include "gateway/protocol/base/encoding.h"

#include <openssl/evp.h>
#include <string.h>

#include "common/base/memory.h"

static int hex_value(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    if (digit >= 'a' && digit <= 'f')
        return digit - 'a' + 10;
    return digit >= 'A' && digit <= 'F' ? digit - 'A' + 10 : -1;
}

void hex_encode(const uint8_t *bytes, size_t size, char *text)
{
    static const char digits[] = "0123456789abcdef";

    for (size_t i = 0; i < size; i++) {
        *text++ = digits[bytes[i] >> 4];
        *text++ = digits[bytes[i] & 15];
    }
    *text = '\0';
}

bool hex_decode(const char *text, uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        int high = hex_value(text[2 * i]);
        int low = high < 0 ? -1 : hex_value(text[2 * i + 1]);

        if (low < 0)
            return false;
        bytes[i] = (uint8_t)(high << 4 | low);
    }
    return true;
}

void base64_encode(const uint8_t *bytes, size_t size, char *text)
{
    EVP_EncodeBlock((unsigned char *)text, bytes, (int)size);
}

bool base64_decode(const char *text, uint8_t *bytes, size_t size)
{
    uint8_t decoded[CHECKSUM_BYTES_MAX + 2] = {0};
    char again[BASE64_SIZE(CHECKSUM_BYTES_MAX)];
    size_t length = strlen(text);

    if (size > CHECKSUM_BYTES_MAX || length + 1 != BASE64_SIZE(size) ||
        EVP_DecodeBlock(decoded, (const unsigned char *)text, (int)length) < 0)
        return false;
    base64_encode(decoded, size, again); /* OpenSSL does not check the padding */
    memcpy(bytes, decoded, size);
    return strcmp(text, again) == 0;
}

static bool is_unreserved(char c, enum url_part part)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '-' ||
           c == '.' || c == '_' || c == '~' || (c == '/' && part == URL_PATH);
}

void url_encode(struct text_buffer *out, const char *text, enum url_part part)
{
    static const char digits[] = "0123456789ABCDEF";

    while (*text) {
        size_t plain = 0;

        while (is_unreserved(text[plain], part))
            plain++;
        text_buffer_add(out, text, plain);
        text += plain;
        if (*text) {
            uint8_t byte = (uint8_t)*text++;

            text_buffer_add(out, (char[]){'%', digits[byte >> 4], digits[byte & 15]}, 3);
        }
    }
}

bool url_decode(char *text, enum url_part part)
{
    char *out = text;

    for (const char *in = text; *in; in++) {
        uint8_t byte = (uint8_t)*in;

        if (*in == '+' && part == URL_QUERY) {
            byte = ' ';
        } else if (*in == '%') {
            if (!hex_decode(in + 1, &byte, 1) || byte == 0)
                return false;
            in += 2;
        }
        *out++ = (char)byte;
    }
    *out = '\0';
    return utf8_length(text) != SIZE_MAX;
}

bool query_decode(const char *query, struct text_buffer *pairs)
{
    CS_FREED char *copy = cs_strdup(query);
    char *rest = copy;

    for (char *value; (value = strsep(&rest, "&"));) {
        if (!*value)
            continue;

        char *name = strsep(&value, "=");

        if (!url_decode(name, URL_QUERY) || (value && !url_decode(value, URL_QUERY)))
            return false;
        pairs_add(pairs, name, value ? value : "");
    }
    return true;
}

size_t utf8_sequence(const char *text)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t *bytes = (const uint8_t *)text;

    if (bytes[0] < 0x80)
        return bytes[0] != 0;
    if (bytes[0] < 0xC0 || bytes[0] >= 0xF8)
        return 0;

    size_t length = 2U + (bytes[0] >= 0xE0) + (bytes[0] >= 0xF0);
    uint32_t point = bytes[0] & (0x7FU >> length);

    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xC0) != 0x80)
            return 0;
        point = point << 6 | (bytes[i] & 0x3FU);
    }
    return point < least[length] || point > 0x10FFFF || (point >= 0xD800 && point < 0xE000) ? 0 : length;
}

size_t utf8_length(const char *text)
{
    size_t count = 0;

    for (size_t length; (length = utf8_sequence(text)) > 0; text += length)
        count++;
    return *text ? SIZE_MAX : count;
}

bool number_decode(const char *text, uint64_t *number)
{
    uint64_t value = 0;

    for (const char *at = text; *at; at++) {
        if (*at < '0' || *at > '9' || value > (uint64_t)(INT64_MAX - (*at - '0')) / 10)
            return false;
        value = value * 10 + (uint64_t)(*at - '0');
    }
    *number = value;
    return *text != '\0';
}

int word_index(const char *word, const char *const *words, size_t count)
{
    for (size_t i = 0; word && i < count; i++)
        if (words[i] && strcmp(word, words[i]) == 0)
            return (int)i;
    return -1;
}

bool has_prefix(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

char *list_next(char **rest, const char *separator)
{
    char *item = strsep(rest, separator);

    if (!item)
        return NULL;
    item += strspn(item, " \t");
    for (size_t length = strlen(item); length > 0 && strchr(" \t", item[length - 1]);)
        item[--length] = '\0';
    return item;
}
