/* Paths, dates and passwords, as people read and type them. */
#pragma once

#include "cli/framework/command.h"
#include "cli/framework/date.h"
#include "clientlib/coldstore.h"

/* For a terminal: a control character, a backslash or a byte that is not UTF-8 becomes \xNN. The caller frees
 * it. */
char *text_escape(const char *path);
/* Sets `key`. If the path is not UTF-8, that is the escaped path, and "KEY_hex" has its bytes. */
void text_set_path(json_t *object, const char *key, const char *path);

/* The end of a lock, which must lie ahead. A bad one is wrong usage. */
int text_parse_date(struct invocation *call, const char *text, uint64_t *seconds, struct cs_error *error);

/* "file", "directory" and so on. */
const char *text_of_type(uint32_t mode);
json_t *text_json_of_file(const struct coldstore_file_info *file);

/* The file's one line, without a byte-order mark or the line's end. The caller frees it. */
char *text_read_password(const char *path, struct cs_error *error);
