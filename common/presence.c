#include "common/presence.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/records.h"
#include "common/zookeeper.h"

enum {
    RECHECK_MS = 10000,
    AWAIT_MASTER_MS = 200,
};

struct presence {
    char path[ZK_PATH_SIZE];
    struct zk_keeper *keeper;
};

/* The first Master makes the parent, together with the root that names the cluster. */
static int announce(struct zk *zk, const char *path, struct cs_error *error)
{
    json_auto_t *data = json_pack("{s:i}", "version", CS_RECORD_VERSION);

    while (zk_seize(zk, path, data, error) < 0)
        if (error->code != CS_NOT_FOUND || zk_wait(zk, AWAIT_MASTER_MS, error) < 0)
            return -1;
    return 0;
}

/* A znode that another session has seized is left to it, or two live namesakes would never rest. */
static int stay_present(struct zk *zk, void *context, struct cs_error *error)
{
    const struct presence *presence = context;

    if (announce(zk, presence->path, error) < 0)
        return -1;
    for (;;) {
        CS_AUTO(zk_node) node = {0};

        CS_COPY(node.path, presence->path);
        if (zk_read(zk, &node, 1, ZK_WATCH, error) < 0)
            return -1;
        if ((node.exists ? zk_wait(zk, RECHECK_MS, error) : announce(zk, presence->path, error)) < 0)
            return -1;
    }
}

struct presence *presence_start(const struct cs_zookeeper_config *zookeeper, const struct cs_secret *secret,
                                const char *host)
{
    struct presence *presence = cs_alloc(1, sizeof *presence);

    cs_format(presence->path, sizeof presence->path, "/hosts/%s", host);
    presence->keeper = zk_keeper_start(zookeeper, secret, stay_present, presence);
    return presence;
}

void presence_stop(struct presence *presence)
{
    if (!presence)
        return;
    zk_keeper_stop(presence->keeper);
    free(presence);
}
