#include "common/records/restricted_export.h"

#include <openssl/crypto.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/records/archive_volume.h"

enum {
    AT_UUID_VERSION = 6
};

/* Version 8 of a UUID is for private use, and neither a random id nor a derived one has it. */
static const uint8_t id_mark[] = {0x8c, 0x5e, 0xa1, 0xed};

bool volume_has_restricted_export(const struct volume_record *volume, enum export_rights rights)
{
    return volume->target_id < RESTRICTED_TARGET_STEP &&
           (rights == EXPORT_TO_READ ? volume->has_readers : !cs_id_is_zero(&volume->appender));
}

struct volume_record restricted_export_of(const struct volume_record *volume, enum export_rights rights,
                                          const struct cs_secret *secret)
{
    struct volume_record export = *volume;
    CS_FREED char *purpose =
        cs_sprintf("export %s %s %s", cs_id_text(&volume->id).text, cs_id_text(&volume->login).text,
                   rights == EXPORT_TO_READ ? "readers" : cs_id_text(&volume->appender).text);
    struct cs_secret digits = cs_secret_derive(secret, purpose);

    digits.text[2 * sizeof export.id.bytes] = '\0';
    OPENSSL_hexstr2buf_ex(export.id.bytes, sizeof export.id.bytes, NULL, digits.text, '\0');
    memcpy(export.id.bytes + AT_UUID_VERSION, id_mark, sizeof id_mark);
    export.target_id += (unsigned)rights * RESTRICTED_TARGET_STEP;
    if (rights == EXPORT_TO_READ)
        export.sealed = SEALED_FOR_GOOD;
    return export;
}

bool is_id_of_restricted_export(const struct cs_id *id)
{
    return memcmp(id->bytes + AT_UUID_VERSION, id_mark, sizeof id_mark) == 0;
}

/* The seal of a log says where it ends, and its disks spin when it changes. */
struct volume_record volume_record_for_disks(const struct volume_record *volume)
{
    struct volume_record kept = *volume;

    kept.has_readers = false;
    kept.appender = (struct cs_id){0};
    if (!archive_volume_is_log(archive_volume_of(volume->service, volume->name)))
        kept.sealed = kept.locked_until = 0;
    return kept;
}
