/* Decides, through ZooKeeper, which Master is active, and under which epoch. */
#pragma once

#include "master/control/origins.h"

struct election {
    bool won;
    uint64_t epoch;
    int fence;                 /* if won: for struct metadata */
    char leader[CS_NAME_SIZE]; /* the winner; empty if that is still open */
};

/* Enters this Master in the list of those that run. It must already listen on its address: that is the proof
 * that a Master with the same name, address and machine is dead, and need not be waited for. */
int election_enter(struct zk *zk, const struct master_config *config, const struct master_origins *origins,
                   struct cs_error *error);

/* Takes the lead if it is free. If another Master has it, zk_wait() returns when that changes. */
int election_run(struct zk *zk, const struct master_config *config, struct election *election,
                 struct cs_error *error);

/* Fails unless this session still leads. */
int election_confirm(struct zk *zk, struct cs_error *error);
