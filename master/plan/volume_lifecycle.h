/* The lifecycle of a volume as a series of records. Each function decides the next one, which the caller
 * stores and clears. Pure.
 *
 *     create, grow -> with fresh extents -> claimed on the disks: no longer fresh, and served
 *                                        -> the host has a problem: deleting, or as before the grow
 *     delete       -> deleting           -> released on the disks: removed
 */
#pragma once

#include "master/plan/allocation/row_set.h"

enum {
    FIRST_REVISION = 1
};

struct creation {
    struct cs_id id;
    char name[CS_NAME_SIZE];
    uint64_t size; /* a multiple of CS_VOLUME_UNIT */
    char service[CS_NAME_SIZE];
    bool protect_given; /* else the cluster's default holds */
    enum protection protect;
    unsigned stripe;
    char near_host[256];
    char near_rack[CS_NAME_SIZE];
    struct exclusions exclusions;
    struct cs_id holder; /* zero, or who must have the service's lease */
    bool append_only;    /* the caller's token is */
    uint64_t time;       /* seconds since 1970 */
};

struct row_set_creation {
    struct creation each; /* with the request's id, no name, and the largest size that is wanted */
    uint64_t least_size;
    char (*names)[CS_NAME_SIZE]; /* all different; a narrower set takes the first ones */
    size_t count;
};

struct volume_records {
    struct volume_record *items;
    size_t count;
};

void volume_records_clear(struct volume_records *records);
/* The id of volume number `index`. */
struct cs_id row_set_volume_id(const struct row_set_creation *creation, size_t index);

/* The `groups` of these three are to be stored first. One that is left without its volume is deleted again.
 */
int volume_plan_create(const struct cluster *cluster, const struct creation *creation,
                       struct volume_record *next, struct new_groups *groups, struct cs_error *error);
int volume_plan_row_set(const struct cluster *cluster, const struct row_set_creation *creation,
                        struct volume_records *next, struct new_groups *groups, struct cs_error *error);
/* `size` is a multiple of CS_VOLUME_UNIT, and not the present one. */
int volume_plan_grow(const struct cluster *cluster, const struct volume *volume, uint64_t size,
                     struct volume_record *next, struct new_groups *groups, struct cs_error *error);

struct volume_record volume_plan_access(const struct volume *volume, const struct cs_id *login,
                                        const struct allow_list *allowed);

int volume_plan_rename(const struct cluster *cluster, const struct volume *volume, const char *name,
                       struct volume_record *next, struct cs_error *error);
/* Joins rows that touch, so that many small grows or moves do not use up CS_EXTENTS_MAX. */
void volume_join_rows(struct volume_record *record);
/* Marks it as deleting, if it is not yet, and leaves out the extents that nobody has to release: those in
 * groups that go with it, and those on a disk that is gone for good. */
struct volume_record volume_plan_delete(const struct cluster *cluster, const struct volume *volume);
/* Whether a volume that is being deleted has come to have such extents. */
bool volume_has_dead_extents(const struct cluster *cluster, const struct volume *volume);

/* What follows from the host's report. */
enum volume_step {
    STEP_NONE,
    STEP_CONFIRM,
    STEP_UNDO,
    STEP_REMOVE,
};

enum volume_step volume_step_due(const struct cluster *cluster, const struct volume *volume);
/* One of the host's volumes for which a step is due, or NULL. */
struct volume *volume_with_step(const struct cluster *cluster, const struct host *host);
struct volume_record volume_plan_confirm(const struct volume *volume);
struct volume_record volume_plan_undo(const struct cluster *cluster, const struct volume *volume);
/* The extents in groups that undoing a grow takes away, as a deleted volume of their own, to be stored after
 * the undo if there are any. The exporter may still be clearing them, so no other volume gets them yet. */
struct volume_record volume_plan_leftovers(const struct cluster *cluster, const struct volume *volume);
