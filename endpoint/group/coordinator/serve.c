/* What exporters ask of a coordinator. */
#include "endpoint/codec/code.h"
#include "endpoint/group/coordinator/members/decode.h"
#include "endpoint/group/coordinator/members/freed.h"
#include "endpoint/group/coordinator/members/view.h"
#include "endpoint/group/coordinator/members/wake.h"
#include "endpoint/group/coordinator/private.h"
#include "endpoint/group/coordinator/update/lag.h"
#include "endpoint/group/coordinator/update/reclaim.h"
#include "endpoint/group/coordinator/update/rows.h"

enum {
    SPIN_UP_WAIT_MS = 30000, /* after which a write waits in its turn */
    STAYS_AWAKE_MS = 500,    /* for which disks that were seen to spin are not asked again */
};

static struct member_addresses addresses_of(struct coordinator *coordinator)
{
    CS_LOCKED(&coordinator->lock);

    return coordinator->published.addresses;
}

/* A member that is in order is asked without the group's lock, so reads run side by side. */
static bool ask_directly(struct coordinator *coordinator, unsigned slot, struct call *call)
{
    struct member_addresses addresses = addresses_of(coordinator);

    if (coordinator->group.retired || !(addresses.direct & member_bit(slot)))
        return false;
    call->request.group = addresses.group;
    call->request.disk = addresses.disks[slot];
    call->request.session = addresses.sessions[slot];
    coordinator->group.env->ops->exchange(coordinator->group.env, call, 1);
    return call->reply.error.code == CS_OK;
}

static int get(struct coordinator *coordinator, const struct get_request *request, struct reply *reply,
               struct cs_error *error)
{
    struct group_state *group = &coordinator->group;
    struct pieces pieces = pieces_of(request->range.offset, request->range.length);
    uint8_t *bytes = reply_room(reply, request->range.length);
    struct call call = {
        .request = {.op = OP_READ, .urgency = SPIN_FOR_READ, .read = {pieces, .as_volume = true}},
        .reply = {.payload = bytes, .payload_size = request->range.length}};
    struct page_set missing;

    if (ask_directly(coordinator, request->slot, &call) && page_set_is_empty(&call.reply.read.bad))
        return 0;

    WITH_GROUP(coordinator);

    group->reason.kind = SPIN_FOR_READ;
    /* Members may leave during it, and with them writes that wait. */
    if (check_open(group, error) < 0 || check_lags(group, request->slot, &request->range, error) < 0 ||
        (parking_of(group, request->slot, request->range.offset)
             ? read_parked(&coordinator->surrogates, request->slot, &pieces, bytes, &missing, error)
             : gather_as_volume(group, request->slot, &pieces, bytes, &missing, error)) < 0 ||
        check_lags(group, request->slot, &request->range, error) < 0)
        return -1;
    return page_set_is_empty(&missing) ? 0 : explain_shortage(group, error);
}

/* Where none of the sources holds anything, neither does the slot. All else counts as data. */
static int find_by_decoding(struct coordinator *coordinator, const struct seek_request *seek,
                            uint64_t *offset, struct cs_error *error)
{
    struct group_state *group = &coordinator->group;
    WITH_GROUP(coordinator);
    unsigned slot = seek->slot;
    uint8_t weights[GROUP_MEMBERS_MAX];
    CS_AUTO(calls) calls = {0};
    unsigned member;

    if (check_open(group, error) < 0)
        return -1;

    members_t members = is_readable(group, slot) ? member_bit(slot)
                                                 : choose_sources(group, even_members(group), slot, weights);
    bool blind = !members || parking_of(group, slot, seek->range.offset) ||
                 check_lags(group, slot, &seek->range, error) < 0;

    *offset = seek->range.offset + (blind && seek->data ? 0 : seek->range.length);
    while (!blind && seek->data && members_next(&members, &member))
        calls_add(&calls, group, member, OP_SEEK)->request.seek =
            (struct seek_request){.range = seek->range, .data = true, .as_volume = member == slot};
    if (calls_make(&calls, group, error) < 0)
        return -1;
    for (size_t i = 0; i < calls.count; i++)
        *offset = cs_min(*offset, calls.items[i].reply.offset);
    return 0;
}

static int find(struct coordinator *coordinator, const struct seek_request *seek, struct reply *reply,
                struct cs_error *error)
{
    struct call call = {
        .request = {.op = OP_SEEK, .seek = {.range = seek->range, .data = seek->data, .as_volume = true}}};

    if (!ask_directly(coordinator, seek->slot, &call))
        return find_by_decoding(coordinator, seek, &reply->offset, error);
    reply->offset = call.reply.offset;
    return 0;
}

/* Sends the slot's data member, and perhaps the parities, OP_WAKE or OP_PING. */
static void call_for_slot(struct calls *calls, struct coordinator *coordinator, unsigned slot,
                          bool with_parity, const struct request *request)
{
    struct member_addresses addresses = addresses_of(coordinator);

    for (unsigned member = 0; member < addresses.width; member++)
        if (member == slot || (member >= addresses.data && with_parity))
            calls_add_direct(calls, &addresses, member, request);
    calls_make_direct(calls, coordinator->group.env);
}

static void wake_slot(struct coordinator *coordinator, const struct request *request, struct reply *reply)
{
    CS_AUTO(calls) calls = {0};

    call_for_slot(
        &calls, coordinator, request->wake.slot, request->wake.with_parity,
        &(struct request){.op = request->wake.only_ask ? OP_PING : OP_WAKE, .urgency = request->urgency});
    for (size_t i = 0; i < calls.count; i++)
        reply->ping.waiters |=
            calls.items[i].reply.error.code == CS_OK && calls.items[i].reply.ping.waiters > 0;
}

/* Each is woken anew, or one that spins could reach its idle time while the others start. */
static bool any_sleeps(struct coordinator *coordinator, unsigned slot)
{
    CS_AUTO(calls) calls = {0};
    bool sleeps = false;

    call_for_slot(&calls, coordinator, slot, true,
                  &(struct request){.op = OP_WAKE, .urgency = SPIN_FOR_WRITE});
    for (size_t i = 0; i < calls.count; i++) {
        if (calls.items[i].reply.error.code != CS_OK)
            return false;
        sleeps |= calls.items[i].reply.asleep;
    }
    return sleeps;
}

/* A write waits for its disks before it takes the group's lock, so that it holds up no other. Under a budget
 * the disks could be stopped again in between. Zeros mostly change nothing, and then wake nothing. */
static void await_spin_up(struct coordinator *coordinator, const struct put_request *put)
{
    struct group_env *env = coordinator->group.env;
    int64_t began = env_now(env);

    if (!may_wake_ahead(env) || put->deferred || !put->bytes ||
        began < coordinator->awake_ms[put->slot] + STAYS_AWAKE_MS ||
        !(addresses_of(coordinator).bulk & member_bit(put->slot)) ||
        code_is_zero(put->bytes, put->range.length))
        return;
    while (any_sleeps(coordinator, put->slot))
        if (env_now(env) >= began + SPIN_UP_WAIT_MS || !env->ops->pause(env))
            return;
    coordinator->awake_ms[put->slot] = env_now(env);
}

static int put(struct coordinator *coordinator, const struct request *request, struct cs_error *error)
{
    struct write write = {.request = &request->put, .session = request->session, .error = error};
    struct flight *flight = pipeline_add(&coordinator->pipeline, &write);
    enum flight_result result = FLIGHT_REFUSED;

    while (flight && (result = pipeline_wait(&coordinator->pipeline, flight)) == FLIGHT_NEEDS_COMMIT) {
        WITH_GROUP(coordinator);

        pipeline_commit(&coordinator->pipeline);
    }
    if (result == FLIGHT_COMMITTED)
        return 0;
    await_spin_up(coordinator, &request->put);
    write_queue_add(&coordinator->writes, &write);

    WITH_GROUP(coordinator);

    while (!write.done)
        write_next_batch(&coordinator->writes);
    return write.failed ? -1 : 0;
}

/* What is in the way may be freed rows, or only that the members have not been joined yet. */
static int make_way_for_row(struct coordinator *coordinator, uint64_t segment, struct cs_error *error)
{
    WITH_GROUP(coordinator);

    coordinator->group.reason.kind = SPIN_FOR_WRITE;
    return check_open(&coordinator->group, error) < 0 ? -1
                                                      : drop_rows_at(&coordinator->group, segment, error);
}

static int put_row(struct coordinator *coordinator, const struct request *request, struct reply *reply,
                   struct cs_error *error)
{
    const struct row_request *row = &request->row;
    struct member_addresses addresses = addresses_of(coordinator);

    if (check_row_sender(&coordinator->exporters, request->session, (members_t)row->at.slots,
                         (struct cs_range){row->at.segment, 1}, error) < 0)
        return -1;
    if (prepare_row(coordinator->group.env, &addresses, row, &reply->tag, error) == 0)
        return 0;
    if (make_way_for_row(coordinator, row->at.segment, error) < 0)
        return error->code == CS_UNAVAILABLE ? -1 : cs_fail(error, CS_BUSY, "freed rows are in the way");
    addresses = addresses_of(coordinator);
    return prepare_row(coordinator->group.env, &addresses, row, &reply->tag, error);
}

static int commit(struct coordinator *coordinator, const struct request *request, struct cs_error *error)
{
    WITH_GROUP(coordinator);
    const struct rows *rows = &request->rows.list.rows;
    struct row_list list = request->rows.list;

    list.rows = (struct rows){.slots = rows->slots, .segments = rows->segments};
    return commit_rows(&coordinator->group, &coordinator->exporters, request->session, list, error);
}

static unsigned member_on(struct coordinator *coordinator, const struct cs_id *disk)
{
    CS_LOCKED(&coordinator->lock);

    for (unsigned member = 0; member < coordinator->published.status.report.member_count; member++)
        if (cs_id_equal(&coordinator->published.addresses.disks[member], disk))
            return member;
    return NO_MEMBER;
}

static bool is_in_slot(const struct coordinator *coordinator, unsigned slot, const struct cs_range *range)
{
    uint64_t size = coordinator->segments * CS_SEGMENT_BYTES;

    return slot < coordinator->slots && range->offset < size && range->length <= size - range->offset;
}

static bool are_rows(const struct coordinator *coordinator, uint64_t slots, struct cs_range segments)
{
    return slots != 0 && slots >> coordinator->slots == 0 &&
           range_is_within(&segments, coordinator->segments) && segments.length > 0 &&
           segments.length <= COMMIT_UPDATES_MAX;
}

static bool is_well_formed(const struct coordinator *coordinator, const struct request *request)
{
    const struct get_request *get = &request->get;
    const struct put_request *put = &request->put;

    if (request->op == OP_GET)
        return is_in_slot(coordinator, get->slot, &get->range) &&
               pieces_fit(&(struct pieces){1, {get->range}}, UINT64_MAX);
    if (request->op == OP_PUT)
        return is_in_slot(coordinator, put->slot, &put->range) &&
               put->range.length <= CS_SEGMENT_BYTES - put->range.offset % CS_SEGMENT_BYTES &&
               put->extent.offset < coordinator->segments &&
               put->extent.length <= coordinator->segments - put->extent.offset;
    if (request->op == OP_PUT_ROW)
        return request->row.bytes &&
               are_rows(coordinator, request->row.at.slots, (struct cs_range){request->row.at.segment, 1});
    if (request->op == OP_COMMIT_ROWS)
        return are_rows(coordinator, request->rows.list.rows.slots, request->rows.list.rows.segments);
    if (request->op == OP_FIND)
        return is_in_slot(coordinator, request->seek.slot, &request->seek.range);
    return request->op != OP_WAKE_SLOT || request->wake.slot < coordinator->slots;
}

static int serve(struct coordinator *coordinator, const struct request *request, struct reply *reply,
                 struct cs_error *error)
{
    if (!is_well_formed(coordinator, request))
        return cs_fail(error, CS_INVALID, "the request does not suit the group");
    if (request->op == OP_ATTACH) {
        reply->attached.version = PROTOCOL_VERSION;
        reply->attached.session =
            exporters_attach(&coordinator->exporters, coordinator->group.env, request->origin);
        return 0;
    }
    if (!exporters_is_first_time(&coordinator->exporters, request))
        return cs_fail(error, CS_STALE, "the sender has to attach again");
    if (request->op == OP_GET)
        return get(coordinator, &request->get, reply, error);
    if (request->op == OP_PUT)
        return put(coordinator, request, error);
    if (request->op == OP_PUT_ROW)
        return put_row(coordinator, request, reply, error);
    if (request->op == OP_COMMIT_ROWS)
        return commit(coordinator, request, error);
    if (request->op == OP_FIND)
        return find(coordinator, &request->seek, reply, error);
    if (request->op == OP_WAKE_SLOT) {
        wake_slot(coordinator, request, reply);
        return 0;
    }

    unsigned member = member_on(coordinator, &request->disk);

    return member == NO_MEMBER ? 0 : coordinator_heal(coordinator, member, error);
}

int coordinator_serve(struct coordinator *coordinator, const struct request *request, struct reply *reply,
                      struct cs_error *error)
{
    int result = serve(coordinator, request, reply, error);

    coordinator->request_ms = env_now(coordinator->group.env);
    if (result == 0)
        return 0;
    /* One that has been deposed is in no position to call anything lost. */
    return coordinator->group.retired ? check_open(&coordinator->group, error) : -1;
}
