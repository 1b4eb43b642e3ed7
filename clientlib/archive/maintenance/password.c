/* Changes the password. The catalogue is written as a new generation, so that no generation has heads under
 * two passwords, and the heads with the old one are deleted. */
#include <openssl/crypto.h>
#include <stdlib.h>

#include "clientlib/archive/catalogue/transaction.h"
#include "common/base/memory.h"

static int run_change(struct transaction *transaction, void *password, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;

    if (!archive->password) {
        cs_error_set(error, CS_INVALID, 0, "archive %s is not encrypted, so it has no password",
                     archive->name);
        return cs_hint(error, "only coldstore archive create --password-file makes an encrypted archive");
    }
    if (keyslot_change(&archive->head.keyslot, archive->password, password, error) < 0)
        return -1;

    int result =
        catalogue_rewrite(&transaction->writer, (unsigned)cs_min(catalogue_copies(archive).count, 2), error);

    archive->irreversible = result == 0 || transaction->writer.in_doubt;
    if (transaction->writer.in_doubt)
        return cs_hint(error, "either password may hold now: try the new one first");
    return result;
}

int coldstore_archive_change_password(struct coldstore_archive *archive, const char *password,
                                      struct coldstore_error *error)
{
    char *copy = cs_strdup(password ? password : "");
    int result = transaction_run(archive, ACCESS_WRITE, run_change, copy, INNER_ERROR(error));
    char *unused = result == 0 ? archive->password : copy;

    archive->password = result == 0 ? copy : archive->password;
    OPENSSL_cleanse(unused, strlen(unused));
    free(unused);
    return result;
}
