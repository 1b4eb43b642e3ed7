/* Renews the store's lease from a thread, and knows for how long nobody else can have it.
 *
 * It also keeps the lease's note, which says either that the log may be growing, or at which commit it is at
 * rest. A new owner whose index has that commit need not read any disk. If nothing else is being written
 * either, the note says that the owner is idle, and the Master need not fence it. */
#pragma once

#include "clientlib/background.h"
#include "gateway/storage/log/format.h"

enum {
    LEASE_SECONDS = 5
};

struct lease_keeper {
    struct store_backend *backend;
    struct periodic renewal;
    struct service_lease granted;
    _Atomic int64_t sure_until_ms; /* by a clock that goes on while the machine is suspended */
    atomic_bool lost;

    pthread_mutex_t lock; /* guards the rest */
    struct lease_request request;
    struct cs_id term;
    bool at_rest;
    struct log_head head;  /* at which it last was */
    bool writing_is_known; /* the Master has stored that it is not */
    size_t other_writers;
    bool in_doubt; /* a write has failed under this lease, and may yet land */
};

/* Tries once. Fails with CS_BUSY while another's lease runs. `address` must outlive the keeper. */
int lease_keeper_start(struct lease_keeper *keeper, struct store_backend *backend, const char *address,
                       struct cs_error *error);
/* Without `release`, or with a write in doubt, the lease is left to run out, so that the next owner fences
 * this one. */
void lease_keeper_stop(struct lease_keeper *keeper, bool release);

bool lease_keeper_is_sure(const struct lease_keeper *keeper);
/* Whether the former owner left the log at this commit. */
bool lease_keeper_found_rest_at(const struct lease_keeper *keeper, const struct log_head *head);
/* A commit that the log had reached under the former owner; or 0. */
uint64_t lease_keeper_found_sequence(const struct lease_keeper *keeper);

/* Before each commit. After a rest it asks the Master. */
int lease_keeper_announce_writing(struct lease_keeper *keeper, struct cs_error *error);
/* Only while the last commit is not in doubt. `any_failed` says whether an earlier one is. */
void lease_keeper_announce_rest(struct lease_keeper *keeper, const struct log_head *head, bool any_failed);

/* Around writes that are no commits. It asks the Master, and needs no end if it fails. */
int lease_keeper_begin_writes(struct lease_keeper *keeper, struct cs_error *error);
void lease_keeper_end_writes(struct lease_keeper *keeper, bool any_failed);
