/* Requests about seals, and the access of read-only and append-only tokens. Each may be repeated. */
#pragma once

#include "common/rpc/caller.h"
#include "master/control/term.h"

/* Parses its own body. */
json_t *lease_seal(struct term *term, const char *service, const struct caller *caller, const json_t *body,
                   struct cs_error *error);

/* Has the volume's host offer the export that suits the caller, and describes that. `holder` may be zero. */
json_t *volume_restricted_access(struct term *term, const char *name, const struct caller *caller,
                                 const struct cs_id *holder, struct cs_error *error);

/* With both locks, after a volume has been deleted: keeps the record of its archive, if any, in step. */
int archive_note_deletion(struct term *term, const struct volume_record *deleted, bool by_writer,
                          struct cs_error *error);
