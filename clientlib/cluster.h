/* The cluster's handle, and the calls to its Master. */
#pragma once

#include "clientlib/client_file.h"
#include "clientlib/errors.h"
#include "common/rpc/client.h"

struct coldstore_cluster {
    struct client_file file;
    struct master_link *link;
    atomic_uint timeout_ms;
    atomic_bool timeout_given;
    atomic_uint users;
};

/* As coldstore_open(), for a file that has been read. */
struct coldstore_cluster *cluster_open(const struct client_file *file);
/* Keeps the handle alive until a matching coldstore_close(). */
struct coldstore_cluster *cluster_hold(struct coldstore_cluster *cluster);

struct route {
    char path[CS_NAME_SIZE + 64];
};

/* Makes "/v1/volumes/NAME/grow" of "volume", the name and "/grow", once the name is checked. */
int route_to(struct route *route, const char *kind, const char *name, const char *action,
             struct cs_error *error);

/* These ride through a takeover, as coldstore_set_timeout() describes. */
json_t *cluster_get(struct coldstore_cluster *cluster, const char *path, struct cs_error *error);
json_t *cluster_post(struct coldstore_cluster *cluster, const char *path, const json_t *body,
                     struct cs_error *error);

/* A question from someone who can do without the answer: it takes a second at most. */
json_t *cluster_glance(struct coldstore_cluster *cluster, const char *path, struct cs_error *error);

/* The same two for a whole list, such as that of "disks", which comes a page at a time. */
json_t *cluster_get_list(struct coldstore_cluster *cluster, const char *kind, struct cs_error *error);
json_t *cluster_glance_at_list(struct coldstore_cluster *cluster, const char *kind, struct cs_error *error);

/* As master_link_spin_ups(). */
struct spin_outlook cluster_spin_ups(struct coldstore_cluster *cluster);

/* Copies the caller's options, of whatever version, over the zeroed `size` bytes at `options`. */
int options_adopt(void *options, size_t size, const void *given, struct cs_error *error);
