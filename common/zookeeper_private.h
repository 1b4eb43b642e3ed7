/* What zookeeper.c and zookeeper_session.c share. */
#pragma once

#include <pthread.h>
#include <zookeeper/zookeeper.h>

#include "common/zookeeper.h"

struct zk_keeper {
    struct cs_zookeeper_config config;
    char credentials[CS_SECRET_SIZE + 16];
    zk_task *task;
    void *context;
    pthread_t thread;

    pthread_mutex_t lock; /* guards `stopping`, and what changes in a struct zk, call or reply */
    pthread_cond_t changed;
    bool stopping;
};

struct zk {
    struct zk_keeper *keeper;
    zhandle_t *handle;
    bool connected;
    bool over;
    bool fired;
    struct call *abandoned; /* the library may write to these until the handle is closed */
};

int zk_fail_as_over(const struct zk *zk, struct cs_error *error);
/* Once the handle is closed. */
void zk_free_abandoned(struct zk *zk);
