/* Bytes as hexadecimal digits. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* `text` has room for 2 * size + 1. */
void cs_hex_encode(const uint8_t *bytes, size_t size, char *text);
/* Whether `text` is just that many bytes, in digits of either case. */
bool cs_hex_decode(const char *text, uint8_t *bytes, size_t size);
