/* Writes one file's contents, or a tar stream, to a descriptor. A stream cannot take back what it has given,
 * so a file that is lost ends it. */
#pragma once

#include "clientlib/archive/get/sink.h"

/* `fd` stays the caller's. */
struct sink *stream_sink_open(struct sink base, int fd, bool tar);
