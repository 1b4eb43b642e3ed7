/* Reads a stored file at any offset, and ahead of a reader that goes through it in order. */
#pragma once

#include "clientlib/archive/format/entry.h"
#include "clientlib/archive/packs/loader.h"

struct file_reader *file_reader_open(const struct entry *entry);
void file_reader_close(struct file_reader *reader);

/* Replaces `out` with the bytes, which are fewer only at the file's end. */
int file_reader_read(struct file_reader *reader, struct loader *loader, uint64_t offset, size_t size,
                     struct buffer *out, struct cs_error *error);
