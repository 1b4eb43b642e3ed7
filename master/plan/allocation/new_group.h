/* Plans a new group: its code, the size of its regions, its members and their roles. Pure. */
#pragma once

#include "master/plan/allocation/space_model.h"

enum {
    GROUPS_PER_DISK_MAX = 96, /* a disk in so many joins no new group; it may still take in a rebuild */
};

struct code {
    unsigned data;
    unsigned parity;
};

/* Of new groups while every disk is in service and has room. All 0 if there are too few disks. */
struct code cluster_code(const struct cluster *cluster);
/* What the reliability model chooses for so many disks, whatever is configured. */
struct code advised_code(const struct cluster *cluster);
/* The fewest contributing disks that it takes. */
unsigned disks_needed(const struct policy *policy);

struct group_request {
    struct bin *first;          /* gets data slot 0 */
    struct bin *const *columns; /* get data slots too, as far as the spread allows */
    size_t column_count;
    uint64_t segments; /* that are wanted on `first` */
    bool to_be_formed; /* it is to be formed, and not only counted */
};

/* Adds the group to the model, or returns NULL if there is no room for one. */
struct group_draft *form_group(struct space_model *model, const struct group_request *request);

/* What new groups would hold, by a cautious rule of thumb that holds only while many disks have room. Returns
 * false if they are few enough to plan every group instead. */
bool estimate_new_groups(const struct space_model *model, uint64_t *segments);

/* The first record of a planned group. */
struct group_record draft_record(const struct group_draft *draft, const struct host *coordinator);
