#include "endpoint/group/coordinator/recovery/rebuild.h"

#include "endpoint/group/coordinator/members/decode.h"
#include "endpoint/group/coordinator/members/drain.h"
#include "endpoint/group/coordinator/members/freed.h"
#include "endpoint/group/coordinator/members/read_errors.h"
#include "endpoint/group/coordinator/members/view.h"
#include "endpoint/group/coordinator/members/wake.h"
#include "endpoint/group/coordinator/update/deferred.h"
#include "endpoint/group/coordinator/update/lag.h"

static bool is_under_way(const struct rebuild *rebuild)
{
    return is_being_rebuilt(rebuild->group, rebuild->member, rebuild->session);
}

/* A mark can move with no delta being sent: when the last parity that lacked an update becomes stale, say. */
static void follow_marks(struct rebuild *rebuild)
{
    struct group_state *group = rebuild->group;

    for (unsigned slot = 0; slot < group->record.data; slot++) {
        group->follower.has_missed |= group->follower.marks.at[slot] != shared_mark(group, slot);
        group->follower.marks.at[slot] = shared_mark(group, slot);
    }
    if (group->follower.has_missed && followers(group))
        rebuild->cursor = 0;
    group->follower.has_missed = false;
}

unsigned rebuild_candidate(const struct rebuild *rebuild)
{
    const struct group_state *group = rebuild->group;
    members_t candidates = stale_members(group) & members_that_are(group, PRESENCE_JOINED);

    if (group->record.forming || members_count(good_members(group)) < group->record.data)
        return NO_MEMBER;
    if (is_under_way(rebuild))
        return rebuild->member;
    for (unsigned i = 0; i < GROUP_MEMBERS_MAX; i++) {
        unsigned member = (rebuild->first_candidate + i) % GROUP_MEMBERS_MAX;

        if ((candidates & member_bit(member)) && !group->record.members[member].failed)
            return member;
    }
    return NO_MEMBER;
}

/* Sources are taken in the order of their disks' ids, so that groups which share them can keep in step. */
static unsigned first_of(const struct group_state *group, members_t members)
{
    const struct member_record *records = group->record.members;
    unsigned first = (unsigned)__builtin_ctz(members);
    unsigned member;

    while (members_next(&members, &member))
        if (memcmp(&records[member].disk, &records[first].disk, sizeof(struct cs_id)) < 0)
            first = member;
    return first;
}

static int store_progress(struct rebuild *rebuild, unsigned member, const struct progress *progress,
                          struct cs_error *error)
{
    uint8_t room[PROGRESS_BYTES_MAX];
    struct request request = progress_request(progress, room);
    CS_AUTO(calls) calls = {0};

    calls_add_like(&calls, rebuild->group, member, &request);
    if (calls_make(&calls, rebuild->group, error) < 0)
        return -1;
    rebuild->progress = *progress;
    rebuild->copied = 0;
    return 0;
}

/* Passes */

static uint64_t admissions_of(const struct group_state *group, members_t members)
{
    uint8_t bytes[8 * GROUP_MEMBERS_MAX];
    struct cs_writer writer = {bytes, sizeof bytes};

    for (unsigned member = 0; member < group_width(&group->record); member++)
        cs_put_u64(&writer, members & member_bit(member) ? group->record.members[member].admission : 0);
    return checksum_of(bytes, sizeof bytes - writer.left);
}

/* Whether the sums so far are of the members that are in these places now. */
static bool has_its_sources(const struct rebuild *rebuild, const struct staggering *staggering)
{
    return members_count(staggering->sources) == rebuild->group->record.data &&
           staggering->width == rebuild->width && staggering->pass < rebuild->group->record.data &&
           staggering->admissions == admissions_of(rebuild->group, staggering->sources);
}

static bool may_be_back_soon(const struct group_state *group, members_t members)
{
    members_t awaited = awaited_members(group);
    unsigned member;

    while (members_next(&members, &member))
        if (!(awaited & member_bit(member)) ||
            env_now(group->env) >= group->links[member].since_ms + SHORT_WAIT_MS)
            return false;
    return true;
}

/* Goes on with the staggered passes that are under way, or else starts them afresh. */
static int keep_staggering(struct rebuild *rebuild, struct cs_error *error)
{
    struct group_state *group = rebuild->group;
    struct progress progress = rebuild->progress;
    members_t absent = progress.staggering.sources & ~even_members(group);
    uint64_t commit = group->links[rebuild->member].commit;
    uint8_t weights[GROUP_MEMBERS_MAX];

    if (has_its_sources(rebuild, &progress.staggering) && may_be_back_soon(group, absent)) {
        rebuild->pass = progress.staggering.pass;
        return absent ? cs_fail(error, CS_UNAVAILABLE, "a source of the rebuild is away") : 0;
    }

    members_t sources = choose_sources(group, even_members(group), rebuild->member, weights);

    if (!sources)
        return explain_shortage(group, error);
    progress.staggering =
        (struct staggering){.sources = sources,
                            .admissions = admissions_of(group, sources),
                            .width = rebuild->width,
                            .pass_commit = commit,
                            .began = {.known = true, .updates = group->released, .commit = commit}};
    rebuild->pass = 0;
    rebuild->cursor = 0;
    return store_progress(rebuild, rebuild->member, &progress, error);
}

static int choose_pass(struct rebuild *rebuild, struct pass *pass, struct cs_error *error)
{
    struct group_state *group = rebuild->group;
    bool last = rebuild->pass == group->record.data;

    if (!last && keep_staggering(rebuild, error) < 0)
        return -1;
    *pass = (struct pass){.rebuild = rebuild,
                          .kind = last                 ? PASS_LAST
                                  : rebuild->pass == 0 ? PASS_FIRST
                                                       : PASS_NEXT};
    pass->sources = choose_sources(group, last ? even_members(group) : rebuild->progress.staggering.sources,
                                   rebuild->member, pass->weights);
    rebuild->source = (struct cs_id){0};

    members_t left = pass->sources;

    for (unsigned count = 0; left; count++) {
        unsigned source = first_of(group, left);

        left &= ~member_bit(source);
        if (last || count - rebuild->pass < rebuild->width)
            pass->summed |= member_bit(source);
        if (count == rebuild->pass)
            rebuild->source = group->record.members[source].disk;
    }
    return pass->sources ? 0 : explain_shortage(group, error);
}

/* So that the report names the next source before it is woken. */
static int announce_pass(struct rebuild *rebuild, struct cs_error *error)
{
    struct pass pass;

    return choose_pass(rebuild, &pass, error);
}

/* After the last source, what no slot has had an update to since the first is right, unless a source had an
 * update that the group may yet drop. */
static int end_staggered_pass(struct rebuild *rebuild, struct cs_error *error)
{
    struct group_state *group = rebuild->group;
    struct progress progress = rebuild->progress;
    unsigned pass = (unsigned)cs_min(rebuild->pass + rebuild->width, group->record.data);

    progress.staggering.pass = pass;
    progress.staggering.pass_commit = group->links[rebuild->member].commit;
    if (pass == group->record.data &&
        memcmp(&group->follower.marks, &group->released, group->record.data * sizeof(uint64_t)) == 0) {
        progress.ahead = progress.staggering.began;
        progress.ahead.commit = progress.staggering.pass_commit;
        progress.done = 0;
    }
    if (pass == group->record.data)
        progress.staggering = (struct staggering){0};
    if (store_progress(rebuild, rebuild->member, &progress, error) < 0)
        return -1;
    if (pass == group->record.data)
        group->follower.member = rebuild->member;
    rebuild->pass = pass;
    rebuild->cursor = 0;
    return announce_pass(rebuild, error);
}

static int advance(struct rebuild *rebuild, struct cs_error *error)
{
    struct group_state *group = rebuild->group;
    struct pass pass;

    /* Sources that hold nothing are not woken. */
    group->reason.companions = member_bit(rebuild->member);
    if (choose_pass(rebuild, &pass, error) < 0)
        return -1;

    int copied = rebuild->cursor < group->record.segments ? rebuild_next_segments(&pass, error) : 0;

    if (copied < 0)
        return -1;
    rebuild->copied += (uint64_t)copied;
    if (pass.kind != PASS_LAST || rebuild->cursor == group->record.segments ||
        !are_released(group, rebuild->member, &group->follower.marks) ||
        !progress_is_due(&rebuild->progress, rebuild->cursor, rebuild->copied, group->record.segments))
        return 0;

    struct progress progress = rebuild->progress;

    progress.done = rebuild->cursor;
    progress.behind =
        baseline_at(group, rebuild->member, &group->follower.marks, group->links[rebuild->member].commit);
    return store_progress(rebuild, rebuild->member, &progress, error);
}

/* Beginning and ending */

/* How many sources may be read at once. */
static unsigned width_of_passes(const struct group_state *group)
{
    unsigned budget = group->env->max_spinning;

    if (group->env->staggered)
        return 1;
    return budget ? (unsigned)cs_min(cs_max(budget, 2) - 1, group->record.data) : group->record.data;
}

static int load_progress(struct group_state *group, unsigned member, struct progress *progress,
                         struct cs_error *error)
{
    CS_AUTO(calls) calls = {0};

    *progress = (struct progress){0};
    if (group->links[member].version == 0)
        return 0;
    calls_add(&calls, group, member, OP_HISTORY);
    return calls_make(&calls, group, error) < 0
               ? -1
               : find_progress(group, member, &calls.items[0].reply, progress, error);
}

static int begin(struct rebuild *rebuild, unsigned member, struct cs_error *error)
{
    struct group_state *group = rebuild->group;
    struct link *link = &group->links[member];
    unsigned width = width_of_passes(group);
    bool staggered = link->version > 0 && (group->env->staggered || width < group->record.data);
    unsigned pass = staggered ? 0 : group->record.data;
    uint64_t session = link->session;
    struct progress progress;

    /* The member is about to be overwritten, so the record that calls it stale has to be the present one. */
    if (!group->confirmed && confirm_record(group, error) < 0)
        return -1;
    if (member < group->record.data && rewrite_lagging(group, member, error) < 0)
        return -1;
    if (parking_with(group, member) && unpark(rebuild->surrogates, parking_with(group, member), error) < 0)
        return -1;
    if (link->session != session || parking_with(group, member) || !group->record.members[member].stale)
        return cs_fail(error, CS_UNAVAILABLE, "member %u has changed", member);
    if (link->admission == 0) /* a new place needs all that its sources hold */
        wake_written_members(
            group, choose_sources(group, even_members(group), member, (uint8_t[GROUP_MEMBERS_MAX]){0}));
    if (load_progress(group, member, &progress, error) < 0)
        return -1;
    if (!staggered)
        progress.staggering = (struct staggering){0};
    if (store_progress(rebuild, member, &progress, error) < 0)
        return -1;
    link->admission = link->view = 0;
    group->follower.member = staggered ? NO_MEMBER : member;
    group->follower.session = session;
    group->follower.marks = (struct vector){0};
    *rebuild = (struct rebuild){.group = group,
                                .surrogates = rebuild->surrogates,
                                .group_lock = rebuild->group_lock,
                                .member = member,
                                .session = session,
                                .progress = progress,
                                .pass = pass,
                                .first_pass = pass,
                                .width = width};
    log_event(group, "bringing member %u up to date", member);
    return announce_pass(rebuild, error);
}

static members_t lacking_members(const struct group_state *group)
{
    members_t members = 0;

    for (unsigned slot = 0; slot < group->record.data; slot++)
        if (group->released.at[slot] < shared_mark(group, slot))
            members |= member_bit(slot) | parity_members(group);
    return members & pinning_members(group);
}

/* From here on it gets every update, even if the Master's answer is lost. */
static int admit(struct rebuild *rebuild, struct cs_error *error)
{
    struct group_state *group = rebuild->group;
    unsigned member = rebuild->member;
    struct link *link = &group->links[member];
    CS_AUTO(calls) calls = {0};
    CS_AUTO(calls) freed = {0};
    struct admit_request with_map = {0};

    /* It gets no log. A member that is away and may lack an update would depend on fewer logs than there is
     * parity. */
    if (lacking_members(group))
        return expel(group, lacking_members(group), error);
    if (add_freed_map(&freed, group, member, &with_map, error) < 0)
        return -1;

    struct admit_request *request =
        &calls_add_like(&calls, group, member, &(struct request){.op = OP_ADMIT, .admit = with_map})
             ->request.admit;

    request->admission = env_unique(group->env);
    for (unsigned slot = 0; slot < group->record.data; slot++)
        if (member == slot || member >= group->record.data)
            request->applied.at[slot] = shared_mark(group, slot);
    request->released = are_released(group, member, &request->applied);
    if (calls_make(&calls, group, error) < 0)
        return -1;

    link->applied = request->applied;
    link->rows.slots = 0;
    for (unsigned slot = 0; slot < group->record.data; slot++)
        link->oldest.at[slot] = link->applied.at[slot] + 1;
    link->admission = group->record.members[member].admission = request->admission;
    link->behind = group->record.members[member].stale = false;
    rebuild->member = group->follower.member = NO_MEMBER;
    group->repairs.to_heal = all_members(group);
    log_event(group, "member %u is up to date", member);
    return confirm_record(group, error);
}

/* A member with holes would count as whole, and the group might then let go of one that can fill them. */
static bool waits_for_holes(struct rebuild *rebuild)
{
    int64_t now = env_now(rebuild->group->env);

    if (!rebuild->has_holes || now >= end_of_patience(rebuild->group, rebuild->first_hole_ms))
        return false;
    rebuild->has_holes = false;
    rebuild->cursor = 0;
    rebuild->not_before_ms = now + BACK_OFF_MS;
    return true;
}

int rebuild_step(struct rebuild *rebuild, unsigned member, struct cs_error *error)
{
    struct group_state *group = rebuild->group;

    if (check_open(group, error) < 0 || (drain(group, error) < 0 && error->code == CS_UNAVAILABLE))
        return -1;
    if (!is_under_way(rebuild))
        return rebuild_candidate(rebuild) == member ? begin(rebuild, member, error) : 0;
    follow_marks(rebuild);
    if (advance(rebuild, error) < 0)
        return -1;
    if (rebuild->has_holes && !rebuild->had_holes)
        rebuild->first_hole_ms = env_now(group->env);
    rebuild->had_holes |= rebuild->has_holes;
    if (rebuild->cursor < group->record.segments || waits_for_holes(rebuild))
        return 0;
    return rebuild->pass == group->record.data ? admit(rebuild, error) : end_staggered_pass(rebuild, error);
}

void rebuild_describe(const struct rebuild *rebuild, struct group_report *report, struct cs_id *source)
{
    const struct group_record *record = &rebuild->group->record;
    uint64_t passes_done = cs_divide_up(rebuild->pass - rebuild->first_pass, rebuild->width);
    uint64_t passes = cs_divide_up(record->data - rebuild->first_pass, rebuild->width) + 1;

    report->recovered_segments = (passes_done * record->segments + rebuild->cursor) / passes;
    *source = rebuild->source;
}
