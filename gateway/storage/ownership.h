/* All that a gateway has while it owns the object store under one lease. Requests hold it, so it may outlast
 * the lease. Its parts then refuse everything. */
#pragma once

#include "gateway/storage/store.h"
#include "gateway/storage/traffic/row_writer.h"
#include "gateway/storage/upkeep/compactor.h"
#include "gateway/storage/upkeep/expirer.h"
#include "gateway/storage/upkeep/restorer.h"

#define SCOPED_OWNERSHIP __attribute__((cleanup(ownership_drop_scoped)))

struct ownership {
    struct store_backend *backend;
    const struct object_store_options *options; /* with the defaults filled in */
    atomic_size_t users;
    atomic_size_t large_readers;

    struct lease_keeper keeper;
    struct index *index;
    struct store_keys keys;
    struct packs packs;
    struct log_writer log;
    struct staging staging;
    struct committer *committer;
    struct row_writer *rows;
    struct fetcher *fetcher;
    struct restorer *restorer;
    struct upkeep upkeep;
    struct compactor *compactor;
    struct expirer expirer;
    bool in_doubt; /* a write has failed that may yet land */
};

/* Tries once for the lease. */
struct ownership *ownership_take(struct store_backend *backend, const struct object_store_options *options,
                                 struct cs_error *error);
/* Brings the index up to date, and starts the threads. */
int ownership_open(struct ownership *ownership, struct cs_error *error);
/* Fails once it has to end. */
int ownership_check(struct ownership *ownership, struct cs_error *error);
/* Of one that is open: has its requests fail. */
void ownership_interrupt(struct ownership *ownership);
/* Stops the threads, gives up the lease, and drops the caller's hold. */
void ownership_end(struct ownership *ownership);

struct ownership *ownership_hold(struct ownership *ownership);
/* NULL is allowed. */
void ownership_drop(struct ownership *ownership);
void ownership_drop_scoped(struct ownership **ownership);

int64_t ownership_deadline(const struct ownership *ownership);
struct transaction ownership_read(struct ownership *ownership);
