/* What the commands that talk to a cluster share. */
#pragma once

#include "cli/framework/command.h"
#include "cli/framework/table.h"
#include "clientlib/errors.h"
#include "clientlib/scoped.h"
#include "common/base/id.h"
#include "common/rpc/paging.h"

/* For the commands that read disks with no cluster. */
#define OPTION_KEY_FILE                                                              \
    {                                                                                \
        "key-file", "FILE", "the key file of an encrypted cluster, or a copy", false \
    }

/* Opens the cluster of the command line. */
struct coldstore_cluster *client_open(const struct invocation *call, struct cs_error *error);

/* A bad name is wrong usage. `kind` is "volume", "disk" and so on, and a NULL `name` passes. */
int client_check_name(struct invocation *call, const char *kind, const char *name, struct cs_error *error);
/* Checks that the first argument is such a name, and then opens the cluster. */
struct coldstore_cluster *client_open_for(struct invocation *call, const char *kind, struct cs_error *error);

/* Reads --timeout, which must be above 0. */
int client_timeout(struct invocation *call, uint32_t *milliseconds, struct cs_error *error);

/* The longest that a healthy disk can take to start, by the reply of GET /v1/status, which may be NULL. */
int64_t client_longest_start_ms(const json_t *status);
/* Sets the timeout to `besides_ms` more than that. */
int client_allow_for_starts(struct coldstore_cluster *cluster, uint32_t besides_ms, struct cs_error *error);

/* Zero if `text` is no id. */
struct cs_id client_id(const char *text);

/* Parses the `json` member of one of the library's results. */
json_t *client_json(const char *text);

/* A route that the library has no function for. `body` may be NULL. */
json_t *client_get(struct coldstore_cluster *cluster, const char *path, struct cs_error *error);
json_t *client_post(struct coldstore_cluster *cluster, const char *path, const json_t *body,
                    struct cs_error *error);
/* A list, such as that of "disks", which comes a page at a time. */
json_t *client_get_list(struct coldstore_cluster *cluster, const char *kind, struct page_request wanted,
                        struct cs_error *error);
/* A field of such a reply: "-" or 0 if there is none. */
const char *client_text(const json_t *object, const char *key);
long long client_number(const json_t *object, const char *key);

struct client_time {
    char text[32];
};

/* The same for seconds since 1970, as a local time. */
struct client_time client_time(const json_t *object, const char *key);

/* Whether the list under `key` has an object of this name. */
bool client_lists(const json_t *object, const char *key, const char *name);
/* "d1, d2", or "-" for an empty list. The caller frees it. */
char *client_join(const char *const *names);
char *client_join_array(const json_t *names);

/* For a path that a host will open. Links are kept: /dev/disk/by-id/... outlasts the name that it points to.
 * The caller frees it. */
char *client_absolute_path(const char *path, struct cs_error *error);

/* Adds a row to a table of pairs. */
void client_add_unreadable(struct table *table, const struct coldstore_range *range);
