/* The packs as the owner knows them, and which of their disks spin. Its lock is taken last. */
#pragma once

#include <pthread.h>

#include "gateway/index/contents.h"
#include "gateway/storage/log/replay.h"

enum {
    UNANSWERED_MAX = 1024 /* beyond which the oldest are left to the next owner */
};

struct pack {
    uint64_t number;
    struct pack_entry entry; /* `live` is that of the last commit, and the rest may be ahead of it */
    bool changed;            /* the next commit stores the entry */
    struct log_tail tail;
    struct pack_volume volume; /* as it was last listed */

    size_t pins;           /* by readers and writers, for each of their slices in it */
    uint64_t emptied_at;   /* the last commit that changed `live` */
    bool streaming;        /* the row writer has it */
    bool draining;         /* it is to be closed once another log pack can take its place */
    bool retired;          /* nothing refers to it, and its entry is removed or about to be */
    bool is_deleted;       /* its volume is, ahead of its entry */
    int64_t left_until_ms; /* compaction has failed on it */
};

/* Lasts from before a view of the index is first used until the slices that it gave are pinned. */
struct lookup {
    uint64_t sequence;
    struct lookup *next;
    struct lookup **link; /* NULL once it has ended */
};

struct packs {
    struct store_backend *backend;
    uint64_t segment_bytes;

    pthread_mutex_t lock; /* guards the rest, and the packs */
    struct pack **all;    /* by number */
    size_t count;
    uint64_t last_number;
    uint64_t last_stored_number;
    uint64_t last_of_clients;            /* `last_number` when compaction last saw that objects had changed */
    uint64_t unanswered[UNANSWERED_MAX]; /* numbers of volumes that may have been made all the same */
    size_t unanswered_count;
    struct log_head head;
    struct checkpoint_mark checkpoint;
    uint64_t index_bytes;
    struct lookup *lookups;

    struct write_set *write_sets;
    size_t write_set_count;
    int64_t listed_ms;
    struct power_survey power; /* with the disks in order */
    int64_t looked_ms;

    bool full;          /* the reserve is not there, and no pack could be made */
    int64_t refused_ms; /* when that was last tried, or 0 if room has been given back since */
};

int packs_open(struct packs *packs, struct store_backend *backend, struct index *index,
               const struct volume_survey *survey, struct cs_error *error);
void packs_clear(struct packs *packs);

/* Ask the Master, unless it was asked within so long. If it does not answer, what it said last stays. */
void packs_refresh_power(struct packs *packs, int64_t age_ms);
void packs_refresh_volumes(struct packs *packs, int64_t age_ms);

void packs_begin_lookup(struct packs *packs, struct lookup *lookup);
void packs_end_lookup(struct packs *packs, struct lookup *lookup);
/* A pack with pins is not deleted. `change` is 1 or -1. */
void packs_pin(struct packs *packs, const struct slice *slices, size_t count, int change);
/* Returns the first of so many new numbers. */
uint64_t packs_take_numbers(struct packs *packs, size_t count);
void packs_add(struct packs *packs, const struct pack_volume *volume, uint64_t row_set);
/* These could not be made. One that turns up later is taken for an empty pack, which compaction deletes. */
void packs_note_failure(struct packs *packs, uint64_t first, size_t count, const struct cs_error *failure);
/* Returns whether there is such a pack. */
bool packs_locate(struct packs *packs, uint64_t number, struct pack_volume *volume, bool *asleep);
size_t packs_budget(struct packs *packs);
/* Whether a commit would wake no disk. */
bool packs_log_is_awake(struct packs *packs);
/* The same, and which data disk it would go to. */
bool packs_find_awake_log(struct packs *packs, uint64_t *disk);

/* For the committer: adds the entries that have changed to a transaction, and then takes note of its end. */
struct stored_packs {
    uint64_t *numbers;
    size_t count;
    uint64_t last_number;
};

void packs_store(struct packs *packs, struct transaction *transaction, struct stored_packs *stored);
/* `header` is NULL if nothing was committed. */
void packs_conclude(struct packs *packs, const struct transaction *transaction, struct stored_packs *stored,
                    const struct commit_header *header, const struct log_head *head);

/* The rest is called with the lock. */

struct pack *packs_find(const struct packs *packs, uint64_t number);
void packs_forget(struct packs *packs, struct pack *pack);
void pack_close(struct pack *pack);
bool pack_is_open_log(const struct pack *pack);
/* Whether no reader or writer has it, or can yet come to have it. */
bool pack_is_unused(const struct packs *packs, const struct pack *pack);
bool packs_disk_is_asleep(const struct packs *packs, uint64_t disk);
size_t packs_count_asleep(const struct packs *packs, const struct write_set *disks);
/* Whether the Master has had no room for a pack so recently that it is not asked again. */
bool packs_were_just_refused(const struct packs *packs);
/* Whether the cluster is full, or nearly. */
bool packs_room_is_short(const struct packs *packs);
