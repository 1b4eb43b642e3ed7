/* The rules for seals, locks and append-only tokens. See docs/internals/seals.md. Pure. */
#pragma once

#include "common/records/restricted_export.h"
#include "master/plan/volume_lifecycle.h"

/* An archive's volumes, by name, for the caller to clear. */
struct index archive_volumes(const struct cluster *cluster, const char *service);
struct volume *archive_volume_named(const struct cluster *cluster, const char *service, const char *name);

static inline struct archive_volume role_of(const struct volume *volume)
{
    return archive_volume_of(volume->record.service, volume->record.name);
}

/* Whether the seals cover all that the service's writers have committed. */
bool seals_are_current(const struct cluster *cluster, const char *service);
/* Whether the archive's record describes it as it is. */
bool summary_is_current(const struct cluster *cluster, const char *service);

/* Fails with CS_STALE or CS_DENIED unless `holder` has the lease, and took it with such a token. */
int seals_check_holder(const struct cluster *cluster, const char *service, const struct cs_id *holder,
                       bool append_only, struct cs_error *error);

/* For a writer that knows nothing of seals. */
int seals_check_old_writer(const struct cluster *cluster, const char *service, struct cs_error *error);
/* `name` stands for the creation's own, which a row set lacks. */
int seals_check_creation(const struct cluster *cluster, const struct creation *creation, const char *name,
                         struct cs_error *error);

struct deletion {
    bool by_writer; /* the holder of the service's lease asks for it */
    bool force;
    uint64_t now;
};

int seals_check_deletion(const struct cluster *cluster, const struct volume *volume,
                         const struct deletion *deletion, struct cs_error *error);
/* Whether the holder of an append-only lease may write beyond its seal. */
bool seals_allow_appending(const struct cluster *cluster, const struct volume *volume);

struct seal {
    char name[CS_NAME_SIZE];
    uint64_t sealed;
    uint64_t locked_until;
};

/* Adds the records that raise a volume's seal and lock, and those of its copies. Neither ever falls. */
int seals_plan(const struct cluster *cluster, const char *service, const struct seal *seal, bool append_only,
               struct volume_records *next, struct cs_error *error);
/* Adds the records that a new holder of the lease needs first: they shut the last appender out, and for an
 * appender seal what may have been committed without a seal. */
void seals_plan_handover(const struct cluster *cluster, const char *service, bool append_only,
                         struct volume_records *next);
