/* What the archive commands share: opening the archive, and telling of progress, problems and the outcome. */
#pragma once

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/framework/stall_notice.h"

#define OPTION_PASSWORD_FILE                                                                    \
    {                                                                                           \
        "password-file", "FILE", "holds the password (default $COLDSTORE_PASSWORD_FILE)", false \
    }

#define OPTION_QUIET                                           \
    {                                                          \
        "quiet", NULL, "print only warnings and errors", false \
    }
#define OPTION_LOCKED                                                                          \
    {                                                                                          \
        "locked", NULL, "see only locked snapshots, as they were when they were locked", false \
    }
#define OPTION_TAG                                                          \
    {                                                                       \
        "tag", "TAG", "look only at the snapshots that have this tag", true \
    }
/* For a command that takes the archive's lease. */
#define OPTIONS_WRITER \
    {"wait", NULL, "for another writer, however long it takes", false}, OPTION_QUIET, OPTION_PASSWORD_FILE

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
    bool names_no_snapshot;     /* in its second argument */
    struct progress progress;
    struct invocation *call;
    struct coldstore_cluster *cluster; /* or NULL */
    struct coldstore_archive *archive;
    struct coldstore_cluster *other_cluster; /* these two are of another site, or NULL */
    struct coldstore_archive *other;
    coldstore_progress_fn *on_progress; /* is told as well; or NULL */
    void *progress_context;
    struct password password;
    json_t *problems; /* with --json, as the next */
    json_t *warnings;
    bool has_warned;
    struct stall_notice stall;
};

/* Opens the archive that the first argument names. A second argument must be a snapshot's name. */
int archive_context_open(struct archive_context *context, struct invocation *call, struct cs_error *error);
/* After that: the archive of the same name and password in the cluster that `path` names, as -c does. */
int archive_context_open_other(struct archive_context *context, const char *path, struct cs_error *error);
void archive_context_clear(struct archive_context *context);

/* Makes the report the document, and fails if it counts problems. `outcome` says what happened nonetheless.
 */
int archive_context_finish(struct archive_context *context, const struct coldstore_archive_report *report,
                           const char *outcome, struct cs_error *error);
