/* What each Master says of itself: where a browser finds it, and which formats it reads. */
#pragma once

#include "master/config/config.h"
#include "master/state/zookeeper/metadata.h"

enum {
    ORIGIN_SIZE = CS_ADDRESS_SIZE + sizeof "https://",
    ORIGINS_MAX = 32,
};

struct master_origins {
    char name[CS_NAME_SIZE];
    char secure[ORIGIN_SIZE]; /* "https://host:port" */
    char plain[ORIGIN_SIZE];  /* "http://127.0.0.1:port", or empty */
};

/* `plain_address` may be empty. */
struct master_origins origins_of(const struct master_config *config, const char *plain_address);
/* Adds them to what a Master says of itself in ZooKeeper. */
void origins_write(const struct master_origins *origins, json_t *identity);

/* Every Master that this process has seen run. One that has stopped may come back and take over. */
struct known_masters {
    struct master_origins items[ORIGINS_MAX];
    size_t count;
    char old[CS_NAME_SIZE]; /* one that runs now, and reads only the first formats; or empty */
};

void known_masters_put(struct known_masters *known, const struct master_origins *origins);
/* The secure one, or "". */
const char *known_masters_origin(const struct known_masters *known, const char *name);
/* Adds those that run now, and watches their list. */
int known_masters_read(struct zk *zk, struct known_masters *known, struct cs_error *error);
