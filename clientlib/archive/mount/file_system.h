/* The answers to the kernel: a directory for each snapshot, and the link "latest". */
#pragma once

#define FUSE_USE_VERSION 314
#include <fuse_lowlevel.h>

#include "clientlib/archive/mount/mounted_snapshots.h"
#include "clientlib/archive/packs/loader.h"

/* The session's user data. One thread serves it. */
struct file_system {
    struct mounted_snapshots snapshots;
    struct loader *loader; /* while a transaction is open; or NULL */
    bool is_last_try;      /* a new transaction has been begun for this request, or could not be */
    bool is_deferred;      /* the request is not answered, and is to be given again as its last try */
};

extern const struct fuse_lowlevel_ops file_system_operations;
