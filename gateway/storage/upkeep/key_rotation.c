#include "gateway/storage/upkeep/key_rotation.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "gateway/storage/upkeep/checkpoint.h"

enum {
    PAUSE_SECONDS = 60 /* between two, since each costs a checkpoint */
};

struct resealing {
    uint64_t volume; /* the new one */
    struct secret former;
    struct secret next;
};

static void resealing_clear(struct resealing *resealing)
{
    secret_clear(&resealing->former);
    secret_clear(&resealing->next);
}

/* It is zero if the index fails. */
static struct key_state present_state(struct upkeep *upkeep)
{
    SCOPED_VIEW struct view *view = index_read(upkeep->index);

    return key_state_get(view);
}

static int reseal(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct resealing *resealing = context;

    return bucket_keys_reseal(transaction, &resealing->former, resealing->volume, &resealing->next, error);
}

/* A commit that has failed may yet count, so a volume that was made for it is kept for the next attempt. */
static int rotate(struct upkeep *upkeep, uint64_t volume, struct object_error *error)
{
    CS_AUTO(resealing) resealing = {.volume = volume + 1};
    struct change change = {.claim = CLAIM_FREES, .decide = reseal, .context = &resealing};
    uint64_t disk = 0;
    size_t disk_count = packs_find_awake_log(upkeep->packs, &disk);

    if (store_keys_find(upkeep->keys, volume, &resealing.former, error) < 0 ||
        store_keys_make(upkeep->keys, resealing.volume, &disk, disk_count, &resealing.next, error) < 0)
        return -1;
    return committer_change(upkeep->committer, &change, upkeep_deadline(upkeep), error);
}

/* A checkpoint comes first. Without one, damage to the log could leave a rescue with a state whose key is
 * gone. */
static int delete_former(struct upkeep *upkeep, uint64_t present, struct cs_error *error)
{
    struct store_backend *backend = upkeep->packs->backend;
    CS_AUTO(volume_survey) survey = {0};
    bool has_checkpoint = false;

    if (backend->ops->list(backend, &survey, error) < 0)
        return -1;
    foreach (const struct pack_volume *volume, IN_ARRAY(survey.volumes, survey.count)) {
        uint64_t number = key_volume_number(volume->name);

        if (number == 0 || number >= present)
            continue;
        if ((!has_checkpoint && checkpoint_write(upkeep, error) < 0) ||
            backend->ops->remove(backend, volume, error) < 0)
            return -1;
        has_checkpoint = true;
        cs_log("destroyed the keys of deleted buckets, with key volume %s", volume->name);
    }
    return 0;
}

void key_rotation_tend(struct key_rotation *rotation, struct upkeep *upkeep)
{
    struct key_state state = present_state(upkeep);
    uint64_t present = state.volume + state.is_outdated;
    struct object_error error;

    if (present <= 1 || present == rotation->alone || cs_now_ms() < rotation->not_before_ms)
        return;
    /* It may wait for days, so the Master is asked only at first, and to confirm that the disks spin. */
    if (present != rotation->awaited || packs_log_is_awake(upkeep->packs))
        packs_refresh_power(upkeep->packs, 0);
    rotation->awaited = present;
    if (!packs_log_is_awake(upkeep->packs))
        return;

    bool failed = (state.is_outdated && rotate(upkeep, state.volume, &error) < 0) ||
                  delete_former(upkeep, present, &error.cause) < 0;

    if (failed && !upkeep->stopping)
        cs_log("cannot destroy the keys of deleted buckets yet: %s", error.cause.message);
    if (!failed)
        rotation->alone = present;
    if (failed || state.is_outdated)
        rotation->not_before_ms = cs_now_ms() + PAUSE_SECONDS * upkeep->second_ms;
}
