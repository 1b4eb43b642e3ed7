/* What a frame of an appendix may do to the catalogue: add to it, and take nothing away.
 *
 * Whoever has an append-only token and the password can write any frame at all. So every reader passes each
 * record through these rules, and leaves out what could harm an earlier snapshot or stop a later command. */
#pragma once

#include "clientlib/archive/state/archive.h"

/* Applies what is allowed of the records to the cache, and adds that to `accepted`. It stops at one that
 * makes no sense. It fails only with CS_UNSUPPORTED, for what a newer version has written. */
int append_rules_apply(struct coldstore_archive *archive, struct cs_reader records, struct buffer *accepted,
                       struct cs_error *error);
