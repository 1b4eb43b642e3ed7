/* A writer's last step: has the cluster seal what is committed and lock what locked snapshots need, and
 * leaves it a summary. See docs/internals/seals.md. */
#pragma once

#include "clientlib/archive/state/archive.h"

struct sealing_order {
    bool was_summarized; /* by the writer before, so that only what this one has changed needs looking at */
    bool succeeded;      /* the command did */
};

/* Outside a transaction of the cache, which has what is committed. */
int archive_seal(struct coldstore_archive *archive, const struct sealing_order *order,
                 struct cs_error *error);
/* For a writer that has changed nothing: what the one before has told the cluster holds on. */
void archive_keep_seals(struct coldstore_archive *archive);
