#include "master/api/mirror_routes.h"

#include <string.h>
#include <time.h>

#include "common/base/memory.h"
#include "master/api/authorization.h"
#include "master/api/views/archive_views.h"
#include "master/control/leadership.h"

json_t *get_mirrors(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);

    return filter_for_caller(
        &ref.term->cluster, request->caller,
        json_pack("{s:o}", "mirrors", view_mirrors(&ref.term->cluster, (uint64_t)time(NULL))));
}

static int authorize(const struct caller *caller, const struct mirror *mirror, struct cs_error *error)
{
    CS_FREED char *service = cs_sprintf(ARCHIVE_SERVICE_PREFIX "%s", mirror->name);

    if (mirror->kind == MIRROR_OF_ARCHIVE)
        return authorize_service(caller, service, error);
    if (caller->role == ROLE_ADMIN || caller->gateway)
        return 0;
    return cs_fail(error, CS_DENIED, "token %s does not reach bucket %s", caller->name, mirror->name);
}

/* A field that is left out stays as it is. */
static int apply_report(const json_t *body, struct mirror *mirror, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);
    uint64_t now = (uint64_t)time(NULL);
    uint64_t changes = mirror->changes;
    uint64_t lag_bytes = mirror->lag_bytes;
    uint64_t lag_seconds = UINT64_MAX;

    cs_field_text(&fields, "label", CS_OPTIONAL, mirror->label, sizeof mirror->label);
    cs_field_text(&fields, "problem", CS_OPTIONAL, mirror->problem, sizeof mirror->problem);
    cs_field_u64(&fields, "max_lag_seconds", CS_OPTIONAL, &mirror->max_lag);
    cs_field_u64(&fields, "changes", CS_OPTIONAL, &changes);
    cs_field_u64(&fields, "lag_bytes", CS_OPTIONAL, &lag_bytes);
    cs_field_u64(&fields, "lag_seconds", CS_OPTIONAL, &lag_seconds);
    if (changes != mirror->changes) /* the reporter has not seen the latest */
        return cs_fields_done(&fields);
    mirror->lag_bytes = lag_bytes;
    if (lag_seconds == 0 && lag_bytes == 0) {
        mirror->behind_since = 0;
        mirror->copied = now;
    } else if (lag_seconds != UINT64_MAX) {
        mirror->behind_since = now - cs_min(lag_seconds, now - 1);
    }
    return cs_fields_done(&fields);
}

static int check_room(const struct index *mirrors, const struct mirror *wanted, struct cs_error *error)
{
    size_t of_the_same = 0;

    foreach (const struct mirror *mirror, IN_INDEX(mirrors))
        of_the_same += mirror->kind == wanted->kind && strcmp(mirror->name, wanted->name) == 0;
    if (mirrors->count < MIRRORS_MAX && of_the_same < MIRRORS_OF_ONE_MAX)
        return 0;
    cs_error_set(error, CS_FULL, 0, "the Master follows %d copies of one %s at most, and %d in all",
                 MIRRORS_OF_ONE_MAX, mirror_kind_names[wanted->kind], MIRRORS_MAX);
    return cs_hint(error, "have it forget one that is no longer kept up");
}

static struct term *begin(struct term_ref *ref, void *lead, const struct rpc_request *request,
                          struct mirror *mirror, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(request->body, error);

    *mirror = (struct mirror){.max_lag = MIRROR_MAX_LAG_DEFAULT, .behind_since = (uint64_t)time(NULL)};
    mirror_read_identity(&fields, mirror);
    if (cs_fields_done(&fields) < 0 || authorize(request->caller, mirror, error) < 0 ||
        term_acquire(ref, lead, error) < 0)
        return NULL;
    return ref->term;
}

json_t *post_mirror(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct mirror mirror;
    struct term *term = begin(&ref, lead, request, &mirror, error);

    if (!term)
        return NULL;

    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct mirror *present = index_find(&term->cluster.mirrors, mirror.key);

    mirror = present ? *present : mirror;
    if (apply_report(request->body, &mirror, error) < 0 ||
        (!present && check_room(&term->cluster.mirrors, &mirror, error) < 0) ||
        term_put_mirror(term, mirror.key, &mirror, error) < 0)
        return NULL;
    return view_mirror(&mirror, (uint64_t)time(NULL));
}

json_t *post_mirror_forget(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct mirror mirror;
    struct term *term = begin(&ref, lead, request, &mirror, error);

    if (!term)
        return NULL;

    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    if (index_find(&term->cluster.mirrors, mirror.key) && term_put_mirror(term, mirror.key, NULL, error) < 0)
        return NULL;
    return json_object();
}
