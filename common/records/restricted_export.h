/* Further exports of a volume, for read-only and append-only tokens.
 *
 * tgt has no rights for each account. So a host offers the same bytes as if they were another volume, with an
 * id, a target, a secret and a seal of its own. Pure. */
#pragma once

#include "common/records/records.h"

enum {
    RESTRICTED_TARGET_STEP = 1 << 29 /* a volume with a higher target number can have none */
};

enum export_rights {
    EXPORT_TO_READ = 1,
    EXPORT_TO_APPEND,
};

bool volume_has_restricted_export(const struct volume_record *volume, enum export_rights rights);
/* It borrows the volume's extents and allow-list. Its id changes with the volume's secret, and with each
 * appender. */
struct volume_record restricted_export_of(const struct volume_record *volume, enum export_rights rights,
                                          const struct cs_secret *secret);
/* No volume may have such an id. */
bool is_id_of_restricted_export(const struct cs_id *id);

/* What the disks keep of a volume's record; it borrows too. A change of the rest is no reason to wake them.
 */
struct volume_record volume_record_for_disks(const struct volume_record *volume);
