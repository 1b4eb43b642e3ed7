/* Stands in for ZooKeeper, given the linker's --wrap for zk_read, zk_list, zk_commit and zk_ensure. It has no
 * versions and no watches. */
#pragma once

#include "common/zookeeper/client.h"

struct zk {
    json_t *znodes; /* their data by path, or null for none. The data is replaced, and never edited */
};

void zk_clear(struct zk *zk);
