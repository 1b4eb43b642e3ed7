/* Decides which volumes and disks a service's token may use. Any other caller passes all of these. */
#pragma once

#include "common/rpc/caller.h"
#include "master/control/term.h"

/* A request names a volume, and may wait long between being checked and being carried out. The pin keeps the
 * name from passing to another service meanwhile. It starts zeroed, and is declared after the term_ref. */
struct pin {
    struct term *term;
    char volume[CS_NAME_SIZE];
    char service[CS_NAME_SIZE];
    struct pin *next;
};

void pin_clear(struct pin *pin);

/* With no lock. These fail with CS_DENIED, or CS_UNAVAILABLE while another service has the name pinned. */
int authorize_volume(struct pin *pin, struct term *term, const struct caller *caller, const char *volume,
                     struct cs_error *error);
/* An empty `service`, which has room for CS_NAME_SIZE, becomes the caller's if that has only one. */
int authorize_new_volume(struct pin *pin, struct term *term, const struct caller *caller, const char *volume,
                         char *service, struct cs_error *error);
/* A disk is a service's if it has data of one of its volumes. With `alone`, it must have nobody else's. */
int authorize_disk(struct term *term, const struct caller *caller, const char *disk, bool alone,
                   struct cs_error *error);
int authorize_service(const struct caller *caller, const char *service, struct cs_error *error);

/* With no lock, and for every caller: what could change or destroy objects is for the S3 gateways alone. The
 * first takes a service's name, and the second a volume's. */
int protect_objects(struct term *term, const struct caller *caller, const char *service,
                    struct cs_error *error);
int protect_objects_on(struct term *term, const struct caller *caller, const char *volume,
                       struct cs_error *error);

/* With `lock`. Whether it is a service's own, by its name. */
bool caller_has_volume(const struct cluster *cluster, const struct caller *caller, const char *name);
bool caller_has_disk(const struct cluster *cluster, const struct caller *caller, const char *name);
/* With `lock`. Returns the status, without what concerns other services' volumes and disks. */
json_t *filter_for_caller(const struct cluster *cluster, const struct caller *caller, json_t *view);
