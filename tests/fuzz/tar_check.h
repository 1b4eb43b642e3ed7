/* Reads a tar stream as a careless program would, with none of the product's code. */
#pragma once

#include "tests/fuzz/fuzz.h"

/* Aborts if the stream is malformed, or if unpacking it could write outside the directory: by a name, or
 * through a link or a device that it has made. Returns whether the stream has its end. */
bool tar_check(const uint8_t *bytes, size_t size);
