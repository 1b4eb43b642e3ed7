/* One region of a group, on a disk of this host. It does what its coordinator asks, and decides nothing. */
#pragma once

#include "endpoint/group/member/disk.h"
#include "endpoint/group/member/freed_map.h"
#include "endpoint/group/protocol/environment.h"

struct member {
    struct group_env *env;
    struct disk *disk;
    struct place place;

    pthread_mutex_t work_lock; /* held through each request that changes anything; guards these */
    struct ledger ledger;
    uint64_t last_number;

    pthread_mutex_t lock;      /* guards the rest */
    uint64_t epoch;            /* no earlier one is served */
    uint64_t session;          /* 0 if it has not been joined */
    uint64_t opening;          /* of the disk, when it was */
    struct freed_map freed;    /* changed with both locks */
    struct prepared *prepared; /* in this session, the newest first */
};

void member_init(struct member *member, struct group_env *env, struct disk *disk, const struct place *place);
void member_clear(struct member *member);

/* Ends the session of an earlier coordinator. */
void member_fence(struct member *member, uint64_t epoch);
/* Refuses all further requests, and returns when none is being carried out. */
void member_retire(struct member *member);

int member_serve(struct member *member, const struct request *request, struct reply *reply,
                 struct cs_error *error);

/* Whether the disk is open and has the member. It wakes no disk. */
bool member_is_on(struct disk *disk, const struct place *place);
/* Erases a member of a group that is being deleted, if the disk has it. */
int member_release(struct disk *disk, const struct place *place, struct cs_error *error);
