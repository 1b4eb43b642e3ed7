/* A coordinator's life, and the lock under which its parts work on the group. */
#include <stdlib.h>

#include "endpoint/group/coordinator/members/view.h"
#include "endpoint/group/coordinator/private.h"

static void take_news(struct coordinator *coordinator)
{
    CS_LOCKED(&coordinator->lock);
    unsigned member;

    while (members_next(&coordinator->probed, &member)) {
        const struct finding *finding = &coordinator->findings[member];

        if (finding->session != coordinator->group.links[member].session)
            continue;
        if (finding->code == CS_OK)
            coordinator->group.to_join |= member_bit(member);
        else
            link_fail(&coordinator->group, member, finding->code);
    }
    if (coordinator->offered)
        adopt_record(&coordinator->group, coordinator->offered);
    free(coordinator->offered);
    coordinator->offered = NULL;
}

struct coordinator *coordinator_lock_group(struct coordinator *coordinator)
{
    fair_lock_acquire(&coordinator->group_lock);
    coordinator->group.reason = (struct spin_reason){.kind = SPIN_FOR_BACKGROUND};
    take_news(coordinator);
    links_settle(&coordinator->group);
    return coordinator;
}

void coordinator_unlock_group(struct coordinator **coordinator)
{
    struct fair_lock *group_lock = &(*coordinator)->group_lock;

    coordinator_publish(*coordinator);
    fair_lock_release(&group_lock);
}

struct coordinator *coordinator_new(struct group_env *env, const struct group_record *record)
{
    struct coordinator *coordinator = cs_alloc(1, sizeof *coordinator);
    struct group_state *group = &coordinator->group;

    group_state_init(group, env, record);
    coordinator->slots = record->data;
    coordinator->segments = record->segments;
    coordinator->references = 1;
    coordinator->surrogates.group = group;
    coordinator->exporters = (struct exporters){.lock = PTHREAD_MUTEX_INITIALIZER};
    coordinator->writes = (struct write_queue){group, &coordinator->surrogates, &coordinator->exporters,
                                               .lock = PTHREAD_MUTEX_INITIALIZER};
    coordinator->pipeline = (struct pipeline){group, &coordinator->exporters, PTHREAD_MUTEX_INITIALIZER,
                                              PTHREAD_COND_INITIALIZER, .concurrent_ms = INT64_MIN};
    coordinator->request_ms = INT64_MIN;
    coordinator->rebuild =
        (struct rebuild){group, &coordinator->surrogates, &coordinator->group_lock, .member = NO_MEMBER};
    coordinator->migration = (struct migration){group, .surrogates = &coordinator->surrogates};
    fair_lock_init(&coordinator->group_lock);
    pthread_mutex_init(&coordinator->lock, NULL);
    coordinator_describe(coordinator, &coordinator->published);
    return coordinator;
}

struct coordinator *coordinator_share(struct coordinator *coordinator)
{
    coordinator->references++;
    return coordinator;
}

void coordinator_drop(struct coordinator *coordinator)
{
    if (!coordinator || --coordinator->references > 0)
        return;
    free(coordinator->offered);
    free(coordinator->exporters.sessions);
    free(coordinator->exporters.extents);
    free(coordinator);
}

void coordinator_offer(struct coordinator *coordinator, const struct group_record *record)
{
    CS_LOCKED(&coordinator->lock);

    free(coordinator->offered);
    coordinator->offered = cs_duplicate(record, 1, sizeof *record);
}

void coordinator_retire(struct coordinator *coordinator)
{
    coordinator->group.retired = true;
}

void coordinator_recheck(struct coordinator *coordinator)
{
    CS_LOCKED(&coordinator->lock);

    coordinator->recheck = true;
}

void coordinator_set_extents(struct coordinator *coordinator, const struct exported_extent *extents,
                             size_t count)
{
    exporters_set_extents(&coordinator->exporters, extents, count);
}
