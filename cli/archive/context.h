/* What the archive commands share: opening the archive, and telling of progress, problems and the outcome. */
#pragma once

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/framework/stall_notice.h"

#define OPTION_PASSWORD_FILE                                                                    \
    {                                                                                           \
        "password-file", "FILE", "holds the password (default $COLDSTORE_PASSWORD_FILE)", false \
    }

struct password {
    char *text; /* or NULL */
};

/* From --password-file, or else $COLDSTORE_PASSWORD_FILE. */
int password_read(struct password *password, const struct invocation *call, struct cs_error *error);
void password_clear(struct password *password);

/* Starts as `CS_AUTO(archive_context) context = {.progress.label = "storing"};`. */
struct archive_context {
    bool counts_bytes;          /* its progress does */
    const char *const *devices; /* that are read in place of a cluster; or NULL */
    struct progress progress;
    struct invocation *call;
    struct coldstore_archive *archive;
    json_t *problems;
    struct stall_notice stall;
};

/* Opens the archive that the first argument names. A second argument must be a snapshot's name. */
int archive_context_open(struct archive_context *context, struct invocation *call, struct cs_error *error);
void archive_context_clear(struct archive_context *context);

/* Makes the report the document, and fails if it counts problems. `outcome` says what happened nonetheless.
 */
int archive_context_finish(struct archive_context *context, const struct coldstore_archive_report *report,
                           const char *outcome, struct cs_error *error);
