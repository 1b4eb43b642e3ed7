/* The right of one client to write a service's volumes, and how it passes on. Pure.
 *
 * A lease that has run out is not over for its holder, who may only be frozen. So whoever takes it next first
 * has the secrets of the service's volumes changed, and the new ones go to no former holder. */
#pragma once

#include "common/base/name.h"
#include "common/json/json.h"

enum {
    LEASE_WHO_SIZE = 256,
    LEASE_NOTE_SIZE = 1025,
    LEASE_SECONDS_MAX = 3600,
};

struct lease_record {
    char service[CS_NAME_SIZE];
    uint64_t epoch; /* rises with each holder; taken from the clock, so also after ZooKeeper is refilled */
    struct cs_id holder; /* zero once it is released */
    char who[LEASE_WHO_SIZE];
    unsigned seconds;
    bool unfenced; /* a former holder may still be able to write */
    char note[LEASE_NOTE_SIZE];
    uint64_t note_serial; /* of the last note that this holder left with a renewal */

    /* Of an archive's lease. */
    bool append_only; /* the last holder's token is. It leaves the epoch and the note as they were */
    bool sealed;      /* the seals cover all that writers with full rights have committed */
    bool summarized;  /* the last holder has left a summary */
    bool was_sealed;  /* not stored: these two as the holder before left them */
    bool was_summarized;
    uint64_t origin; /* of the lineage, when it was taken */
};

struct lease {
    struct lease_record record;
    int64_t renewed_ms; /* not stored: a new Master gives each lease its whole time again */
};

json_t *lease_record_to_json(const struct lease_record *record);
int lease_record_from_json(const json_t *json, struct lease_record *record, struct cs_error *error);

/* In all of these `lease` is NULL if the service has never had one. */
bool lease_runs(const struct lease *lease, int64_t now_ms);
/* Fails with CS_STALE unless nobody has taken it since `holder` did. A zero `holder` passes. */
int lease_check_holder(const struct lease *lease, const char *service, const struct cs_id *holder,
                       struct cs_error *error);
/* Completes `wanted`, which has the service, the holder, who that is, the seconds, `append_only`, the origin,
 * and for a renewal the epoch and perhaps a note. Fails with CS_BUSY, or for a renewal with CS_STALE. */
int lease_grant(const struct lease *lease, struct lease_record *wanted, int64_t now_ms, uint64_t wall_ms,
                struct cs_error *error);
