/* Tells the cluster what it needs to look after an archive whose catalogue it cannot read. */
#pragma once

#include "clientlib/archive/state/archive.h"

/* Within a transaction of the cache that has only what is committed. For an archive without parity it also
 * writes the copy map, to the unused end of the newest log. The caller clears `summary`. */
int summary_make(struct coldstore_archive *archive, struct archive_summary *summary, struct cs_error *error);
