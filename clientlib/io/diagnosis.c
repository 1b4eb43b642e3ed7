#include "clientlib/io/diagnosis.h"

#include <inttypes.h>
#include <string.h>

#include "clientlib/replies.h"
#include "clientlib/scoped.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    PATIENCE_MS = 1200, /* the news has to reach the Master with a heartbeat */
    ASK_EVERY_MS = 50,
    FRESH_MS = 1000,
    IMPATIENT_MS = 5000,
};

static json_t *glance_at(const struct diagnosis *diagnosis, const char *kind, const char *name,
                         struct cs_error *error)
{
    struct route route;

    if (route_to(&route, kind, name, "", error) < 0)
        return NULL;
    return cluster_glance(diagnosis->cluster, route.path, error);
}

static void ask_about_disks(struct diagnosis *diagnosis, const char *const *names, int64_t deadline_ms)
{
    for (; *names && !diagnosis->problem[0] && cs_now_ms() < deadline_ms; names++) {
        SCOPED_RESULT struct coldstore_disk_info *disk =
            disk_of_reply(glance_at(diagnosis, "disk", *names, CS_IGNORED), CS_IGNORED);

        if (disk && disk->problem[0])
            cs_format(diagnosis->problem, sizeof diagnosis->problem, "disk %s %s: %s", disk->name,
                      disk->online ? "has a problem" : "is offline", disk->problem);
    }
}

static void forget(struct diagnosis *diagnosis)
{
    diagnosis->unreadable.count = 0;
    diagnosis->problem[0] = '\0';
}

/* Returns whether the Master answered. */
static bool ask(struct diagnosis *diagnosis, int64_t deadline_ms)
{
    json_t *reply = glance_at(diagnosis, "volume", diagnosis->volume, CS_IGNORED);
    uint64_t sealed = (uint64_t)json_integer_value(json_object_get(reply, "sealed"));
    SCOPED_RESULT struct coldstore_volume_info *volume = volume_of_reply(reply, CS_IGNORED);

    if (!volume)
        return false;
    forget(diagnosis);
    diagnosis->sealed = sealed;
    for (const struct coldstore_range *const *range = volume->unreadable; *range; range++)
        cs_ranges_add(&diagnosis->unreadable, (*range)->offset, (*range)->length);
    ask_about_disks(diagnosis, volume->disks, deadline_ms);
    diagnosis->fresh_until_ms = cs_now_ms() + FRESH_MS;
    return true;
}

static const struct cs_range *find_damage(const struct diagnosis *diagnosis, const struct exchange *exchange)
{
    foreach (const struct cs_range *range, IN_ARRAY(diagnosis->unreadable.items, diagnosis->unreadable.count))
        if (range->offset < exchange->offset + exchange->length &&
            exchange->offset < range->offset + range->length)
            return range;
    return NULL;
}

static bool meets_seal(const struct diagnosis *diagnosis, const struct exchange *exchange)
{
    return exchange->operation != OP_READ && exchange->offset < diagnosis->sealed;
}

static bool is_explained(const struct diagnosis *diagnosis, const struct exchange *exchange)
{
    return meets_seal(diagnosis, exchange) || find_damage(diagnosis, exchange) ||
           (exchange->operation != OP_READ && diagnosis->problem[0]);
}

static void find_out(struct diagnosis *diagnosis, const struct exchange *exchange)
{
    int64_t deadline = cs_now_ms() + PATIENCE_MS;

    if (cs_now_ms() >= diagnosis->fresh_until_ms)
        forget(diagnosis);
    if (is_explained(diagnosis, exchange) || cs_now_ms() < diagnosis->patient_again_ms)
        return;
    while (ask(diagnosis, deadline) && !is_explained(diagnosis, exchange) && cs_now_ms() < deadline)
        cs_sleep_ms(ASK_EVERY_MS);
    if (!is_explained(diagnosis, exchange))
        diagnosis->patient_again_ms = cs_now_ms() + IMPATIENT_MS;
}

void diagnosis_put_into_words(const struct diagnosis *diagnosis, const struct exchange *exchange,
                              struct cs_error *error)
{
    const struct cs_range *damage = find_damage(diagnosis, exchange);
    struct cs_range range = damage ? *damage : (struct cs_range){exchange->offset, exchange->length};
    const char *problem = diagnosis->problem;
    CS_FREED char *bytes =
        cs_sprintf("bytes %" PRIu64 " to %" PRIu64, range.offset, range.offset + range.length - 1);
    const char *colon = problem[0] ? ": " : "";

    if (meets_seal(diagnosis, exchange)) {
        cs_error_set(error, CS_DENIED, 0, "its first %" PRIu64 " bytes are sealed", diagnosis->sealed);
        cs_error_advise(error, "an archive has committed them, and nobody may change them");
        return;
    }
    if (damage)
        cs_error_set(error, CS_DAMAGED, 0, "%s are damaged%s%s", bytes, colon, problem);
    else if (exchange->operation == OP_READ)
        cs_error_set(error, CS_DAMAGED, 0, "some of %s are damaged%s%s", bytes, colon, problem);
    else
        cs_error_set(error, strstr(problem, "No space left") ? CS_FULL : CS_FAILED, 0,
                     "%s were not stored%s%s", bytes, colon, problem);
    cs_error_advise(error, "coldstore status says what is wrong, and what to do");
}

void diagnosis_explain(void *context, const struct exchange *exchange, struct cs_error *error)
{
    find_out(context, exchange);
    diagnosis_put_into_words(context, exchange, error);
}
