/* The work that no request asks for: probing members, lag marks, healing, rebuilds, migrations, reclaiming
 * and verify. */
#include "endpoint/group/coordinator/members/gather.h"
#include "endpoint/group/coordinator/members/view.h"
#include "endpoint/group/coordinator/private.h"
#include "endpoint/group/coordinator/update/deferred.h"
#include "endpoint/group/coordinator/update/reclaim.h"

int coordinator_heal(struct coordinator *coordinator, unsigned member, struct cs_error *error)
{
    int result = 1;

    for (uint64_t offset = 0; result > 0;) {
        WITH_GROUP(coordinator);

        result = heal_next(&coordinator->group, member, &offset, error);
    }
    return result;
}

static void plan_probes(struct coordinator *coordinator, struct calls *calls)
{
    CS_LOCKED(&coordinator->lock);
    const struct published *published = &coordinator->published;

    for (unsigned member = 0; member < published->status.report.member_count; member++) {
        if (!coordinator->recheck && !(published->worth_probing & member_bit(member)))
            continue;
        calls_add_direct(calls, &published->addresses, member, &(struct request){.op = OP_PING});
    }
    coordinator->recheck = false;
}

/* Without the group's lock, since a host that is frozen takes long to give up on. */
static void probe(struct coordinator *coordinator)
{
    CS_AUTO(calls) calls = {0};

    plan_probes(coordinator, &calls);
    if (calls.count == 0)
        return;
    coordinator->group.env->ops->exchange(coordinator->group.env, calls.items, calls.count);

    CS_LOCKED(&coordinator->lock);

    for (size_t i = 0; i < calls.count; i++) {
        const struct call *call = &calls.items[i];

        if (call->reply.error.code == CS_OK && call->request.session != 0 &&
            call->reply.ping.session == call->request.session)
            continue;
        coordinator->findings[calls.members[i]] =
            (struct finding){call->request.session, call->reply.error.code};
        coordinator->probed |= member_bit(calls.members[i]);
    }
}

/* Old copies, and those that the Master wants replaced once they hold nothing that only they have. */
static members_t unwanted_members(const struct group_state *group)
{
    members_t good = good_members(group);
    members_t members = members_that_are(group, PRESENCE_JOINED) & ~good;

    for (unsigned member = 0; member < group_width(&group->record); member++)
        members |= group->record.members[member].failed ? member_bit(member) : 0;
    for (size_t i = 0; i < group->record.lag_count; i++)
        for (unsigned member = 0; member < group->record.data; member++)
            if (lag_record_is_held_by(&group->record.lags[i], member))
                members &= ~(good & member_bit(member));
    return members & ~stale_members(group);
}

static int keep_house(struct coordinator *coordinator, struct cs_error *error)
{
    bool master_may_answer = env_now(coordinator->group.env) >= coordinator->group.master_not_before_ms;
    unsigned member;

    if (check_open(&coordinator->group, error) < 0)
        return -1;

    int result =
        master_may_answer && !coordinator->group.confirmed ? confirm_record(&coordinator->group, error) : 0;

    pipeline_sweep(&coordinator->pipeline);
    result |= tend_lags(&coordinator->surrogates, error);
    for (members_t left = unwanted_members(&coordinator->group);
         coordinator->group.confirmed && members_next(&left, &member);)
        expel(&coordinator->group, member_bit(member),
              &(struct cs_error){0}); /* it stays if the group cannot spare it */
    return coordinator->group.confirmed ? result | share_record_if_awake(&coordinator->group, error) : result;
}

/* Returns the members that may be damaged. */
static members_t tend_locked(struct coordinator *coordinator)
{
    struct group_state *group = &coordinator->group;
    WITH_GROUP(coordinator);
    struct cs_error error;

    if (keep_house(coordinator, &error) < 0 && error.code != CS_UNAVAILABLE)
        CS_COPY(coordinator->problem, error.message);
    else if (rebuild_candidate(&coordinator->rebuild) == NO_MEMBER && !group_has_incoming(&group->record))
        coordinator->problem[0] = '\0';
    if (group->record.forming || is_warming_up(group))
        return 0;

    members_t members = group->repairs.to_heal;

    group->repairs.to_heal = 0;
    return members;
}

void coordinator_tend(struct coordinator *coordinator)
{
    struct cs_error tried_again_when_a_member_joins;
    unsigned member;

    probe(coordinator);
    for (members_t members = tend_locked(coordinator); members_next(&members, &member);)
        coordinator_heal(coordinator, member, &tried_again_when_a_member_joins);
}

static bool reclaim(struct coordinator *coordinator)
{
    if (reclaim_step(&coordinator->group, CS_IGNORED) < 0)
        coordinator->reclaim_not_before_ms = env_now(coordinator->group.env) + BACK_OFF_MS;
    return reclaiming_is_due(coordinator);
}

bool coordinator_recover(struct coordinator *coordinator)
{
    WITH_GROUP(coordinator);
    struct rebuild *rebuild = &coordinator->rebuild;
    struct migration *migration = &coordinator->migration;
    unsigned member = rebuild_candidate(rebuild);
    int64_t now = env_now(coordinator->group.env);
    struct cs_error error;

    if (reclaiming_is_due(coordinator))
        return reclaim(coordinator);
    if (member == NO_MEMBER ? !migration_is_due(migration) : now < rebuild->not_before_ms)
        return false;
    coordinator->group.reason.kind = SPIN_FOR_REBUILD;
    if ((member == NO_MEMBER ? migration_step(migration, &error) : rebuild_step(rebuild, member, &error)) ==
        0) {
        coordinator->problem[0] = '\0';
        return rebuild_candidate(rebuild) != NO_MEMBER || migration_is_due(migration);
    }
    *(member == NO_MEMBER ? &migration->not_before_ms : &rebuild->not_before_ms) =
        now + (error.code == CS_UNAVAILABLE ? PATIENCE_MS / 4 : BACK_OFF_MS);
    if (member != NO_MEMBER && !is_being_rebuilt(&coordinator->group, rebuild->member, rebuild->session))
        rebuild->first_candidate = member + 1;
    if (error.code != CS_UNAVAILABLE)
        cs_format(coordinator->problem, sizeof coordinator->problem, "cannot %s: %s",
                  member == NO_MEMBER ? "fill its new place" : "rebuild", error.message);
    return false;
}

int coordinator_verify(struct coordinator *coordinator, struct verdict *verdict, struct cs_error *error)
{
    *verdict = (struct verdict){0};
    /* That a member's disk has been opened anew shows only when it is asked something. */
    for (unsigned attempt = 0;; attempt++) {
        coordinator_tend(coordinator); /* which joins the members, and repairs what they know to be damaged */

        WITH_GROUP(coordinator);

        *verdict = (struct verdict){.consistent = true,
                                    .mismatched_blocks = verdict->repaired_blocks,
                                    .repaired_blocks = verdict->repaired_blocks};
        if (verify_group(&coordinator->group, verdict, error) == 0)
            return 0;
        if (!coordinator->group.to_join || attempt == group_width(&coordinator->group.record))
            return -1;
    }
}
