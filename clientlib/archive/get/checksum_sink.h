/* Works out the SHA-256 of each regular file. The archive keeps only those of chunks, so that a put hashes
 * each byte once. */
#pragma once

#include "clientlib/archive/get/sink.h"

struct sink *checksum_sink_open(struct sink base, coldstore_file_fn *on_checksum, void *context);
