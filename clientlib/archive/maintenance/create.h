/* Creating an archive as the copy of another. */
#pragma once

#include "clientlib/archive/state/archive.h"

/* With the keys and the password of `original`, and its policy as far as the cluster has parity. */
int archive_create_like(struct coldstore_archive *archive, const struct head *original,
                        struct cs_error *error);
