#include "cli/framework/stall_notice.h"

#include <string.h>
#include <unistd.h>

#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/json/json.h"

enum {
    FIRST_LOOK_MS = 2000,
    RAREST_LOOK_MS = 8000,
    ASK_MS = 1000,
};

static void consider(struct stall_notice *notice, const json_t *volume)
{
    const char *until = json_string_value(json_object_get(volume, "until"));

    if (!until || !*until || strcmp(until, notice->until) == 0)
        return;
    CS_COPY(notice->until, until);
    output_warning("volume %s cannot be read, in whole or in part, until %s", client_text(volume, "name"),
                   until);
}

static void look(struct stall_notice *notice)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(notice->call, CS_IGNORED);
    CS_FREED char *path = cs_sprintf("/v1/volumes%s%s", *notice->volume ? "/" : "", notice->volume);

    if (!cluster)
        return;
    coldstore_set_timeout(cluster, ASK_MS);

    json_auto_t *reply = client_get(cluster, path, CS_IGNORED);

    consider(notice, reply);
    foreach (const json_t *volume, IN_JSON(json_object_get(reply, "volumes"))) {
        if (strcmp(client_text(volume, "service"), notice->service) == 0 &&
            json_string_length(json_object_get(volume, "until"))) {
            consider(notice, volume);
            break;
        }
    }
}

static void *watch(void *context)
{
    struct stall_notice *notice = context;

    for (int64_t rest_ms = FIRST_LOOK_MS; wakeup_wait(&notice->wakeup, rest_ms);) {
        bool moved = atomic_exchange(&notice->moved, false);

        rest_ms = moved ? FIRST_LOOK_MS : (int64_t)cs_min(2 * rest_ms, RAREST_LOOK_MS);
        if (!moved)
            look(notice);
    }
    return NULL;
}

void stall_notice_start(struct stall_notice *notice, const struct invocation *call, const char *volume,
                        const char *service)
{
    notice->call = call;
    CS_COPY(notice->volume, volume ? volume : "");
    CS_COPY(notice->service, service ? service : "");
    wakeup_init(&notice->wakeup);
    if (pthread_create(&notice->thread, NULL, watch, notice) == 0)
        notice->process = getpid();
}

void stall_notice_progress(struct stall_notice *notice)
{
    notice->moved = true;
}

const char *stall_notice_finish(struct stall_notice *notice)
{
    stall_notice_clear(notice);
    if (notice->call)
        look(notice);
    return *notice->until ? notice->until : NULL;
}

void stall_notice_clear(struct stall_notice *notice)
{
    if (notice->process == getpid()) {
        wakeup_stop(&notice->wakeup);
        pthread_join(notice->thread, NULL);
    }
    notice->process = 0;
}
