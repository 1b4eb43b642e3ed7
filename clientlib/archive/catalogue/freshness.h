/* Weighs what the Master, the cache and the volumes say of an archive's newest head. Pure.
 *
 * Any of the three may have been put back to an older copy, and gone another way from there. So a higher
 * serial does not make a cache better: it counts only if it has the very head that the Master names. */
#pragma once

#include "clientlib/archive/backend/backend.h"
#include "clientlib/archive/state/catalogue_tables.h"

/* A head, as a writer names it in the lease's note. */
struct note {
    uint64_t serial;  /* 0 for none */
    uint64_t archive; /* the start of its id */
    uint64_t digest;  /* the start of that of its log; 0 from a writer that gave none */
};

struct note note_of(const struct head *head);
void note_encode(struct note note, uint64_t epoch, char text[NOTE_SIZE]);

/* What the catalogue's volumes hold. */
struct heads {
    struct head newest; /* with a serial of 0 if there is none */
    bool agreed;        /* it is at both ends of every member */
    bool unread;        /* a volume that could not be read may have a newer one */
    bool blank;         /* a volume has never had a head */
};

struct freshness {
    struct service_lease lease;
    struct note note;
    bool noted_last;           /* no writer has come since */
    struct cache_state cached; /* with a serial of 0 if the cache is empty */
    struct heads heads;
};

/* Sets `note` and `noted_last` from the lease. */
void freshness_read_note(struct freshness *freshness);

/* Whether the cache has all that the Master knows a writer to have acknowledged, and nothing else. */
bool freshness_master_confirms_cache(const struct freshness *freshness);
/* The same, and no later head can have appeared since. */
bool freshness_cache_is_current(const struct freshness *freshness);
/* Whether the holder of the lease has brought the cache up to date. */
bool freshness_writer_uses_cache(const struct freshness *freshness);
/* Whether the cache has been compared with the volumes since the Master loaded its records. */
bool freshness_cache_is_of_this_term(const struct freshness *freshness);
/* Whether the cache may be of this archive at all. */
bool freshness_cache_is_of_this_archive(const struct freshness *freshness);

/* Whether the volumes lack a head that the Master names, or may hide one that the cache has seen on them. */
bool freshness_heads_are_out_of_date(const struct freshness *freshness);
/* Whether a volume that could not be read may have a newer head, of which the Master would know nothing: its
 * records lack the note, or have an older one. */
bool freshness_heads_are_unconfirmed(const struct freshness *freshness);
/* For a cache that has taken the newest head. `epoch` is that of the caller's lease, or 0 for a reader. */
struct cache_state freshness_new_state(const struct freshness *freshness, uint64_t epoch);
