#include "common/base/text_file.h"

#include <iconv.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/file.h"
#include "common/base/memory.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* Where the text begins with an ASCII character, UTF-16 shows in the first two bytes even without a mark. */
static const char *wide_encoding(const char *text, size_t size)
{
    if (size < 2)
        return NULL;
    if (memcmp(text, "\xff\xfe", 2) == 0 || (text[0] && !text[1]))
        return "UTF-16LE";
    if (memcmp(text, "\xfe\xff", 2) == 0 || (!text[0] && text[1]))
        return "UTF-16BE";
    return NULL;
}

static bool convert_to_utf8(const char *encoding, char **text, size_t *size)
{
    iconv_t converter = iconv_open("UTF-8", encoding);

    if ((intptr_t)converter == -1)
        return false;

    size_t room = 2 * *size;
    char *converted = cs_alloc(room + 1, 1);
    char *from = *text;
    char *to = converted;
    bool whole = iconv(converter, &from, size, &to, &room) != (size_t)-1;

    iconv_close(converter);
    free(*text);
    *text = converted;
    *size = (size_t)(to - converted);
    return whole;
}

char *cs_text_file_read(const char *path, size_t limit, size_t *size, struct cs_error *error)
{
    char *text = cs_file_read(path, limit, size, error);

    if (!text)
        return NULL;

    const char *encoding = wide_encoding(text, *size);

    if (encoding && !convert_to_utf8(encoding, &text, size)) {
        free(text);
        return cs_fail_null(error, CS_INVALID, "%s is neither UTF-8 nor UTF-16 text", path);
    }

    size_t mark = strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0 ? strlen(BYTE_ORDER_MARK) : 0;

    *size -= mark;
    return memmove(text, text + mark, *size + 1);
}
