/* The Master's calls for the lease that makes one client the writer of a service's volumes. */
#pragma once

#include "clientlib/cluster.h"

enum {
    NOTE_SIZE = 128,
    LEASE_HOLDER_TEXT_SIZE = 256,
};

struct service_lease {
    uint64_t epoch; /* rises with each writer; 0 if none is known of */
    bool held;
    char who[LEASE_HOLDER_TEXT_SIZE];
    char note[NOTE_SIZE]; /* left by the last writer that left one */
    struct cs_id term;    /* changes whenever the Master loads its records, which may be older ones */
    bool has_seals;       /* the Master knows of them */
    bool append_only;     /* the last holder's token is */
    bool summarized;      /* the last writer of the archive has left a summary */
};

struct lease_request {
    struct cs_id holder;
    uint64_t epoch; /* to renew it; or 0 */
    const char *who;
    unsigned seconds;
    const char *note;     /* or NULL. It is stored with a renewal, */
    uint64_t note_serial; /* unless this holder has left one with a number as high */
    bool knows_seals;
    bool only_adds; /* an append-only token would do */
};

int service_lease_look(struct coldstore_cluster *cluster, const char *service, struct service_lease *lease,
                       struct cs_error *error);
/* Fails with CS_BUSY while another's lease runs, and for a renewal with CS_STALE once another has taken it.
 */
int service_lease_ask(struct coldstore_cluster *cluster, const char *service,
                      const struct lease_request *request, struct service_lease *lease,
                      struct cs_error *error);
/* A NULL `note` keeps the last. If it fails, the lease runs out. */
void service_lease_release(struct coldstore_cluster *cluster, const char *service, const struct cs_id *holder,
                           const char *note);
