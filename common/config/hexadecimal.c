#include "common/config/hexadecimal.h"

#include <openssl/crypto.h>
#include <string.h>

void cs_hex_encode(const uint8_t *bytes, size_t size, char *text)
{
    static const char digits[] = "0123456789abcdef";

    for (size_t i = 0; i < size; i++) {
        *text++ = digits[bytes[i] >> 4];
        *text++ = digits[bytes[i] & 15];
    }
    *text = '\0';
}

bool cs_hex_decode(const char *text, uint8_t *bytes, size_t size)
{
    return strspn(text, "0123456789abcdefABCDEF") == 2 * size && !text[2 * size] &&
           OPENSSL_hexstr2buf_ex(bytes, size, NULL, text, '\0') == 1;
}
