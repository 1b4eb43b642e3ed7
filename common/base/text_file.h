/* Text files as people save them. */
#pragma once

#include <stddef.h>

#include "common/base/error.h"

/* As cs_file_read(), but UTF-16 is turned into UTF-8, and a byte-order mark is dropped. */
char *cs_text_file_read(const char *path, size_t limit, size_t *size, struct cs_error *error);
