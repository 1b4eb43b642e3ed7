#include "endpoint/group/coordinator/recovery/migration.h"

#include "endpoint/group/coordinator/members/drain.h"
#include "endpoint/group/coordinator/members/find_data.h"
#include "endpoint/group/coordinator/members/freed.h"
#include "endpoint/group/coordinator/members/gather.h"
#include "endpoint/group/coordinator/members/read_errors.h"
#include "endpoint/group/coordinator/members/view.h"
#include "endpoint/group/coordinator/members/wake.h"
#include "endpoint/group/coordinator/update/lag.h"

static bool adds_slot(unsigned succeeds)
{
    return succeeds >= GROUP_NEW_SLOT;
}

bool migration_is_due(const struct migration *migration)
{
    const struct group_state *group = migration->group;
    const struct group_record *record = &group->record;

    return group_has_incoming(record) && !record->forming && !group->retired &&
           env_now(group->env) >= migration->not_before_ms &&
           (adds_slot(group->record.succeeds) || (good_members(group) & member_bit(record->succeeds)));
}

/* The reply is the caller's to clear. */
static int call_incoming(struct migration *migration, struct request request, struct reply *reply,
                         struct cs_error *error)
{
    struct group_state *group = migration->group;
    struct call call = {.request =
                            address_request(group, &migration->link, &migration->place.disk, &request)};

    group->env->ops->exchange(group->env, &call, 1);
    *reply = call.reply;
    if (reply->error.code == CS_OK && (request.op == OP_RESET || op_carries_change(request.op)))
        migration->link.commit = reply->changed.commit;
    if (reply->error.code == CS_OK)
        return 0;
    migration->link.session = 0;
    *error = reply->error;
    if (error->code == CS_STALE || error->code == CS_NOT_FOUND || error->code == CS_DENIED)
        error->code = CS_UNAVAILABLE;
    return -1;
}

static int tell_incoming(struct migration *migration, struct request request, struct cs_error *error)
{
    CS_AUTO(reply) reply = {0};

    return call_incoming(migration, request, &reply, error);
}

static bool is_under_way(const struct migration *migration)
{
    const struct group_record *record = &migration->group->record;

    return migration->link.session && cs_id_equal(&migration->place.disk, &record->incoming.disk) &&
           migration->place.start == record->incoming.start && migration->succeeds == record->succeeds &&
           !adds_slot(migration->group->record.succeeds) &&
           migration->source_session == migration->group->links[migration->succeeds].session;
}

static int store_progress(struct migration *migration, struct cs_error *error)
{
    uint8_t room[PROGRESS_BYTES_MAX];

    migration->copied = 0;
    return tell_incoming(migration, progress_request(&migration->progress, room), error);
}

static int load_progress(struct migration *migration, struct cs_error *error)
{
    CS_AUTO(reply) reply = {0};

    if (call_incoming(migration, (struct request){.op = OP_HISTORY}, &reply, error) < 0 ||
        find_progress(migration->group, migration->succeeds, &reply, &migration->progress, error) < 0)
        return -1;
    migration->progress.staggering = (struct staggering){0};
    return 0;
}

static int begin(struct migration *migration, struct cs_error *error)
{
    struct group_state *group = migration->group;
    const struct group_record *record = &group->record;
    CS_AUTO(reply) reply = {0};

    group->source.member = 0;
    group->source.changed.count = 0;
    group->incoming_proposed = false;
    *migration = (struct migration){.group = group,
                                    .surrogates = migration->surrogates,
                                    .place = record->incoming,
                                    .succeeds = record->succeeds};
    if (call_incoming(migration, (struct request){.op = OP_JOIN, .start = migration->place.start}, &reply,
                      error) < 0)
        return -1;
    migration->link.session = reply.join.session;
    if (adds_slot(migration->succeeds))
        return tell_incoming(migration, (struct request){.op = OP_FORM}, error);
    wake_written_members(group, member_bit(migration->succeeds));
    if ((reply.join.version > 0 && load_progress(migration, error) < 0) ||
        store_progress(migration, error) < 0)
        return -1;
    migration->source_session = group->links[migration->succeeds].session;
    group->source.member = member_bit(migration->succeeds);
    return 0;
}

/* Copying */

/* Sets a bit for each node in which the two differ, or may. */
static int compare(struct migration *migration, const struct baseline *baseline, uint64_t segment,
                   uint64_t span, uint64_t count, uint64_t *differing, struct cs_error *error)
{
    struct request request = missed_request(baseline, UINT64_MAX, segment * CS_SEGMENT_BLOCKS, span, count);
    unsigned member = migration->succeeds;
    CS_AUTO(trees) trees = {0};
    CS_AUTO(reply) copy = {0};

    if (trees_fetch(&trees, migration->group, member_bit(member), &request, error) < 0 ||
        call_incoming(migration, request, &copy, error) < 0)
        return -1;
    *differing = trees.of[member]->tree.lost |
                 missed_nodes(migration->group, baseline, &copy, &trees, member_bit(member));
    for (uint64_t node = 0; node < count; node++)
        *differing |= (uint64_t)(trees.of[member]->tree.signatures[node] != copy.tree.signatures[node])
                      << node;
    return 0;
}

static int copy_pieces(struct migration *migration, const struct pieces *pieces, struct cs_error *error)
{
    struct group_state *group = migration->group;
    size_t size = pieces_bytes(pieces);
    CS_FREED uint8_t *bytes = cs_alloc_aligned(size);
    struct page_set missing;

    if (gather(group, migration->succeeds, pieces, bytes, &missing, error) < 0)
        return -1;
    if (!page_set_is_empty(&missing) && (awaited_members(group) || !is_readable(group, migration->succeeds)))
        return cs_fail(error, CS_UNAVAILABLE, "a member that could repair it is away");
    /* The member's place is erased after the move. */
    if (!page_set_is_empty(&missing) && !has_waited(group, WAITER_BACKGROUND))
        return wait_for_read_errors(error);
    if (tell_incoming(migration, (struct request){.op = OP_WRITE, .change = {*pieces, bytes}}, error) < 0)
        return -1;
    group->repairs.recovered_bytes += size;
    for (size_t page = 0; page < size / PAGE_BYTES; page++)
        if (page_set_has(&missing, page) &&
            tell_incoming(
                migration,
                (struct request){.op = OP_LOSE,
                                 .change.pieces = pieces_of(pieces_locate(pieces, page), PAGE_BYTES)},
                error) < 0)
            return -1;
    return 0;
}

/* Moves on to the first segment in which the member or the incoming one holds anything, or to `end`. */
static int skip_empty(struct migration *migration, uint64_t *segment, uint64_t end, struct cs_error *error)
{
    struct request request = {
        .op = OP_SEEK,
        .seek = {.range = bytes_of_segments((struct cs_range){*segment, end - *segment}), .data = true}};
    CS_AUTO(reply) copy = {0};

    if (find_data(migration->group, member_bit(migration->succeeds), false, *segment, &end, error) < 0 ||
        call_incoming(migration, request, &copy, error) < 0)
        return -1;
    *segment = cs_max(*segment, cs_min(end, copy.offset / CS_SEGMENT_BYTES));
    return 0;
}

/* Goes over `count` segments at most, as far as the first that differs, and copies that. If none does, it
 * also passes over the empty ones that follow, up to `end`, unless one more comparison reaches that. */
static int copy_next(struct migration *migration, const struct baseline *baseline, uint64_t *segment,
                     uint64_t count, uint64_t end, struct cs_error *error)
{
    uint64_t differing;

    if (compare(migration, baseline, *segment, CS_SEGMENT_BLOCKS, count, &differing, error) < 0)
        return -1;
    *segment += differing ? (uint64_t)__builtin_ctzll(differing) : count;
    if (!differing)
        return end - *segment > TREE_NODES_MAX ? skip_empty(migration, segment, end, error) : 0;
    if (compare(migration, baseline, *segment, 1, CS_SEGMENT_BLOCKS, &differing, error) < 0)
        return -1;

    struct pieces pieces = pieces_of_blocks(*segment, differing);

    if (pieces.count > 0 && copy_pieces(migration, &pieces, error) < 0)
        return -1;
    migration->copied += pieces.count > 0;
    ++*segment;
    return 0;
}

static int copy_changes(struct migration *migration, struct cs_error *error)
{
    struct group_state *group = migration->group;
    struct baseline baseline = baseline_at(group, migration->succeeds, &migration->applied, UINT64_MAX);
    struct vector applied = group->links[migration->succeeds].applied;
    struct cs_ranges changed = group->source.changed;

    cs_ranges_remove(&changed, migration->cursor, INT64_MAX);
    for (size_t i = 0; i < changed.count; i++)
        for (uint64_t segment = changed.items[i].offset, end = segment + changed.items[i].length;
             segment < end;)
            if (copy_next(migration, &baseline, &segment, cs_min(end - segment, TREE_NODES_MAX), end, error) <
                0)
                return -1;
    migration->applied = applied;
    /* Repairing what is read may have drained updates to the member. */
    if (memcmp(&applied, &group->links[migration->succeeds].applied, sizeof applied) == 0)
        group->source.changed.count = 0;
    return 0;
}

static int advance(struct migration *migration, struct cs_error *error)
{
    struct group_state *group = migration->group;
    struct progress *progress = &migration->progress;
    uint64_t segments = group->record.segments;

    if (copy_next(migration, progress_baseline(progress, migration->cursor), &migration->cursor,
                  progress_run(progress, migration->cursor, segments), segments, error) < 0)
        return -1;
    if (!progress_is_due(progress, migration->cursor, migration->copied, segments) ||
        !are_released(group, migration->succeeds, &group->links[migration->succeeds].applied))
        return 0;
    progress->done = migration->cursor;
    progress->behind = baseline_at(group, migration->succeeds, &migration->applied, migration->link.commit);
    return store_progress(migration, error);
}

/* Admitting */

static int propose_incoming(struct migration *migration, uint64_t admission, struct cs_error *error)
{
    struct group_record proposal = migration->group->record;

    proposal.incoming.admission = admission;
    migration->group->incoming_proposed = true;
    migration->link.session = migration->source_session = 0;
    migration->group->source.member = 0;
    return propose(migration->group, &proposal, error);
}

/* The incoming member gets no log and no parked writes, so nobody may need the member's. */
static bool owes_nothing(const struct group_state *group, unsigned member)
{
    for (unsigned slot = 0; slot < group->record.data; slot++)
        if ((member == slot || member >= group->record.data) &&
            (group->released.at[slot] < top_mark(group, slot) ||
             group->links[member].applied.at[slot] != top_mark(group, slot)))
            return false;
    return !parking_with(group, member);
}

static int hand_over(struct migration *migration, struct cs_error *error)
{
    struct group_state *group = migration->group;
    unsigned member = migration->succeeds;
    struct admit_request admit = {env_unique(group->env), group->links[member].applied, .released = true};
    CS_AUTO(calls) freed = {0};

    if (!is_under_way(migration) || !is_readable(group, member) || !owes_nothing(group, member) ||
        memcmp(&admit.applied, &migration->applied, sizeof admit.applied) != 0)
        return cs_fail(error, CS_UNAVAILABLE, "member %u has updates that others lack", member);
    if (add_freed_map(&freed, group, member, &admit, error) < 0 ||
        tell_incoming(migration, (struct request){.op = OP_ADMIT, .admit = admit}, error) < 0 ||
        propose_incoming(migration, admit.admission, error) < 0)
        return -1;
    log_event(group, "member %u has moved to another disk", member);
    return share_record(group, member_bit(member), error);
}

static int move_member(struct migration *migration, struct cs_error *error)
{
    struct group_state *group = migration->group;
    unsigned member = migration->succeeds;

    if (parking_with(group, member) && unpark(migration->surrogates, parking_with(group, member), error) < 0)
        return -1;
    if (drain(group, error) < 0 && error->code == CS_UNAVAILABLE)
        return -1;
    group->reason.companions = member_bit(member);
    if (!is_under_way(migration))
        return 0;
    if (copy_changes(migration, error) < 0 ||
        (migration->cursor < group->record.segments && advance(migration, error) < 0))
        return -1;
    return migration->cursor < group->record.segments ? 0 : hand_over(migration, error);
}

int migration_step(struct migration *migration, struct cs_error *error)
{
    if (check_open(migration->group, error) < 0 || settle_migration(migration->group, error) < 0)
        return -1;
    if (!migration_is_due(migration))
        return 0;
    if (!is_under_way(migration) && begin(migration, error) < 0)
        return -1;
    return adds_slot(migration->succeeds) ? propose_incoming(migration, FIRST_ADMISSION, error)
                                          : move_member(migration, error);
}
