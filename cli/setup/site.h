/* The description from which `coldstore init` writes a cluster's files: see docs/operating/deploy.md. */
#pragma once

#include "common/base/name.h"
#include "common/config/config.h"

enum site_daemon {
    SITE_MASTER,
    SITE_PORTAL,
    SITE_ENDPOINT,
    SITE_CONTROLLER,
    SITE_GATEWAY,
    SITE_ZOOKEEPER, /* the only one that has no JSON file */
    SITE_DAEMONS,
};

extern const char *const site_daemon_names[SITE_DAEMONS];

enum site_port {
    PORT_MASTER,
    PORT_PORTAL,
    PORT_ENDPOINT,
    PORT_ISCSI,
    PORT_CONTROLLER,
    PORT_ZOOKEEPER,
    PORT_QUORUM,
    PORT_ELECTION,
    PORT_GATEWAY, /* the last, as it counts only if there is a gateway */
    SITE_PORTS,
};

enum {
    SITE_ALIASES_MAX = 16,
    SITE_ZOOKEEPERS_MAX = 9,
};

/* Pointers borrow from the site's file. */
struct site_machine {
    char name[CS_NAME_SIZE];
    char rack[CS_NAME_SIZE];                     /* may be empty */
    const char *addresses[SITE_ALIASES_MAX + 2]; /* its own, its aliases, and NULL */
    bool runs[SITE_DAEMONS];
    json_t *unit;                           /* the description of its unit, or NULL; owned */
    const json_t *settings[SITE_ZOOKEEPER]; /* for its daemons' files, or NULL */
};

struct site {
    struct cs_json_file file;
    struct site_machine *machines;
    size_t machine_count;
    const json_t *settings[SITE_DAEMONS]; /* for all machines; ZooKeeper's are those of its clients */
    unsigned ports[SITE_PORTS];
    unsigned certificate_days;
};

int site_load(const char *path, struct site *site, struct cs_error *error);
void site_clear(struct site *site);

/* "host:port", or "[host]:port" for IPv6. The caller frees it. */
char *site_address(const struct site *site, const struct site_machine *machine, enum site_port port);

/* Puts the file and the line of a setting for one of a machine's daemons before an error about it. */
int site_blame(struct site *site, const struct site_machine *machine, enum site_daemon daemon,
               const char *key, struct cs_error *error);
