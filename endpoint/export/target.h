/* One volume as an iSCSI target in tgtd. Whatever is changed, a connected initiator sees at most a dropped
 * connection and a login that it may try again; never an error. */
#pragma once

#include "common/config/secret.h"
#include "common/records/allow_list.h"
#include "endpoint/export/tgtd.h"
#include "endpoint/volume/volume.h"

struct target {
    unsigned number;
    struct cs_id volume;
    struct cs_login login;
    struct allow_list allowed; /* owned */
    struct volume *contents;
    bool read_only; /* initiators are told so. It is the file that refuses writes */
};

/* After a failure of any of these, only restarting tgtd makes its state certain. */
int target_add(const struct tgtd *tgtd, const struct target *target, struct cs_error *error);
/* Drops its connections, and makes it show its file's present size. */
int target_reopen(const struct tgtd *tgtd, const struct target *target, struct cs_error *error);
/* The same, and from then on it admits others. */
int target_readmit(const struct tgtd *tgtd, struct target *target, const struct cs_login *login,
                   const struct allow_list *allowed, struct cs_error *error);
int target_remove(const struct tgtd *tgtd, const struct target *target, struct cs_error *error);
