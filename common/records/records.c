#include "common/records/records.h"

#include <limits.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/geometry.h"

/* So that no count of segments overflows when it is turned into bytes. */
#define SEGMENTS_MAX (INT64_MAX / CS_SEGMENT_BYTES)

const char *const disk_state_names[] = {"pending", "contributing", "expired", NULL};
const char *const erasure_state_names[] = {"none", "ordered", "done", NULL};
const char *const protection_names[] = {"local", "deferred", "sync", NULL};
static const char *const move_stage_names[] = {"none", "clearing", "copying", "switched", "releasing", NULL};

json_t *disk_record_to_json(const struct disk_record *disk)
{
    json_t *json = json_object();

    json_object_set_new(json, "version", json_integer(CS_RECORD_VERSION));
    json_object_set_new(json, "id", cs_json_id(&disk->id));
    json_object_set_new(json, "name", json_string(disk->name));
    json_object_set_new(json, "host", json_string(disk->host));
    json_object_set_new(json, "path", cs_json_text(disk->path));
    json_object_set_new(json, "unit", json_string(disk->unit));
    json_object_set_new(json, "bay", json_string(disk->bay));
    json_object_set_new(json, "state", json_string(disk_state_names[disk->state]));
    json_object_set_new(json, "owner_epoch", cs_json_u64(disk->owner_epoch));
    json_object_set_new(json, "size", cs_json_u64(disk->size));
    json_object_set_new(json, "segments", cs_json_u64(disk->segments));
    json_object_set_new(json, "local_parity", json_integer(disk->local_parity));
    if (disk->burn_in > 0)
        json_object_set_new(json, "burn_in", json_integer(disk->burn_in));
    if (disk->written > 0)
        json_object_set_new(json, "written", cs_json_u64(disk->written));
    if (disk->vouched > 0)
        json_object_set_new(json, "vouched", cs_json_u64(disk->vouched));
    if (disk->erasure != ERASURE_NONE)
        json_object_set_new(json, "erasure", json_string(erasure_state_names[disk->erasure]));
    if (disk->unerased_bytes > 0)
        json_object_set_new(json, "unerased_bytes", cs_json_u64(disk->unerased_bytes));
    return json;
}

int disk_record_from_json(const json_t *json, struct disk_record *disk, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    *disk = (struct disk_record){0};
    cs_field_version(&fields, CS_RECORD_VERSION);
    cs_field_id(&fields, "id", CS_REQUIRED, &disk->id);
    cs_field_name(&fields, "name", CS_REQUIRED, disk->name);
    cs_field_name(&fields, "host", CS_REQUIRED, disk->host);
    cs_field_text(&fields, "path", CS_OPTIONAL, disk->path, sizeof disk->path);
    cs_field_name(&fields, "unit", CS_OPTIONAL, disk->unit);
    cs_field_name(&fields, "bay", CS_OPTIONAL, disk->bay);
    disk->state = cs_field_choice(&fields, "state", CS_REQUIRED, disk_state_names, DISK_PENDING);
    cs_field_u64(&fields, "owner_epoch", CS_REQUIRED, &disk->owner_epoch);
    cs_field_u64(&fields, "size", CS_REQUIRED, &disk->size);
    cs_field_u64(&fields, "segments", CS_REQUIRED, &disk->segments);
    cs_field_uint(&fields, "local_parity", CS_REQUIRED, 0, CS_LOCAL_PARITY_MAX, &disk->local_parity);
    cs_field_uint(&fields, "burn_in", CS_OPTIONAL, 0, INT_MAX, &disk->burn_in);
    cs_field_u64(&fields, "written", CS_OPTIONAL, &disk->written);
    cs_field_u64(&fields, "vouched", CS_OPTIONAL, &disk->vouched);
    disk->erasure = cs_field_choice(&fields, "erasure", CS_OPTIONAL, erasure_state_names, ERASURE_NONE);
    cs_field_u64(&fields, "unerased_bytes", CS_OPTIONAL, &disk->unerased_bytes);
    if (cs_fields_done(&fields) < 0)
        return -1;
    if (disk->segments > disk->size / CS_SEGMENT_BYTES)
        return cs_fail(error, CS_INVALID, "disk %s has more segments than its size holds", disk->name);
    return 0;
}

static json_t *extent_to_json(const struct extent *extent)
{
    json_t *json = extent_is_in_group(extent) ? json_pack("{s:o, s:i}", "group", cs_json_id(&extent->group),
                                                          "slot", (int)extent->slot)
                                              : json_pack("{s:o}", "disk", cs_json_id(&extent->disk));

    json_object_set_new(json, "start", cs_json_u64(extent->start));
    json_object_set_new(json, "segments", cs_json_u64(extent->segments));
    json_object_set_new(json, "fresh", json_boolean(extent->fresh));
    return json;
}

static int parse_extent(const json_t *json, void *item, struct cs_error *error)
{
    struct extent *extent = item;
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_id(&fields, "group", CS_OPTIONAL, &extent->group);
    if (extent_is_in_group(extent))
        cs_field_uint(&fields, "slot", CS_REQUIRED, 0, CS_STRIPE_MAX - 1, &extent->slot);
    else
        cs_field_id(&fields, "disk", CS_REQUIRED, &extent->disk);
    cs_field_u64(&fields, "start", CS_REQUIRED, &extent->start);
    cs_field_u64(&fields, "segments", CS_REQUIRED, &extent->segments);
    cs_field_bool(&fields, "fresh", CS_REQUIRED, &extent->fresh);
    if (cs_fields_done(&fields) < 0)
        return -1;
    if (extent->segments == 0 || extent->start + extent->segments > SEGMENTS_MAX)
        return cs_fail(error, CS_INVALID, "the extent is empty, or ends beyond any disk");
    return 0;
}

static size_t stripe_of(const struct volume_record *volume)
{
    return cs_max(volume->stripe, 1);
}

static void add_seals(const struct volume_record *volume, json_t *json)
{
    if (volume->sealed > 0)
        json_object_set_new(json, "sealed", cs_json_u64(volume->sealed));
    if (volume->locked_until > 0)
        json_object_set_new(json, "locked_until", cs_json_u64(volume->locked_until));
    if (volume->has_readers)
        json_object_set_new(json, "has_readers", json_true());
    if (!cs_id_is_zero(&volume->appender))
        json_object_set_new(json, "appender", cs_json_id(&volume->appender));
    if (volume->restored)
        json_object_set_new(json, "restored", json_true());
}

static void add_moves(const struct volume_record *volume, json_t *json)
{
    const struct volume_move *move = &volume->move;

    if (volume->moved > 0) {
        json_object_set_new(json, "moved", cs_json_u64(volume->moved));
        json_object_set_new(json, "moved_from", cs_json_id(&volume->moved_from));
    }
    if (move->stage == MOVE_NONE)
        return;
    json_object_set_new(json, "version", json_integer(CS_MOVING_RECORD_VERSION));
    json_object_set_new(json, "move",
                        json_pack("{s:s, s:o, s:i, s:o, s:o}", "stage", move_stage_names[move->stage],
                                  "since", cs_json_u64(move->since), "column", (int)move->column, "depth",
                                  cs_json_u64(move->depth), "other", extent_to_json(&move->other)));
}

static int parse_move(const json_t *json, void *item, struct cs_error *error)
{
    struct volume_move *move = item;
    struct cs_fields fields = cs_fields_of(json, error);

    move->stage = cs_field_choice(&fields, "stage", CS_REQUIRED, move_stage_names, MOVE_NONE);
    cs_field_u64(&fields, "since", CS_REQUIRED, &move->since);
    cs_field_uint(&fields, "column", CS_REQUIRED, 0, CS_STRIPE_MAX - 1, &move->column);
    cs_field_u64(&fields, "depth", CS_REQUIRED, &move->depth);
    if (!cs_field_nested(&fields, "other", parse_extent, &move->other))
        cs_field_refuse(&fields, "other", "is missing");
    return cs_fields_done(&fields);
}

json_t *volume_record_to_json(const struct volume_record *volume)
{
    json_t *json = json_object();
    json_t *extents = json_array();

    for (size_t i = 0; i < volume->extent_count; i++)
        json_array_append_new(extents, extent_to_json(&volume->extents[i]));
    json_object_set_new(json, "version", json_integer(CS_RECORD_VERSION));
    json_object_set_new(json, "id", cs_json_id(&volume->id));
    json_object_set_new(json, "name", json_string(volume->name));
    json_object_set_new(json, "service", json_string(volume->service));
    json_object_set_new(json, "host", json_string(volume->host));
    json_object_set_new(json, "size", cs_json_u64(volume->size));
    json_object_set_new(json, "former_size", cs_json_u64(volume->former_size));
    json_object_set_new(json, "created", cs_json_u64(volume->created));
    json_object_set_new(json, "revision", cs_json_u64(volume->revision));
    json_object_set_new(json, "target_id", json_integer(volume->target_id));
    if (!cs_id_is_zero(&volume->login))
        json_object_set_new(json, "login", cs_json_id(&volume->login));
    if (volume->allowed.count > 0)
        json_object_set_new(json, "allowed", allow_list_to_json(&volume->allowed));
    if (volume->accepted > 0)
        json_object_set_new(json, "accepted", cs_json_u64(volume->accepted));
    add_seals(volume, json);
    json_object_set_new(json, "protect", json_string(protection_names[volume->protect]));
    json_object_set_new(json, "stripe", json_integer((json_int_t)stripe_of(volume)));
    json_object_set_new(json, "deleting", json_boolean(volume->deleting));
    json_object_set_new(json, "extents", extents);
    if (volume_record_is_encrypted(volume)) {
        json_object_set_new(json, "version", json_integer(CS_ENCRYPTED_RECORD_VERSION));
        json_object_set_new(json, "encryption", sealed_key_to_json(&volume->key));
    }
    add_moves(volume, json);
    return json;
}

static int check_extents(const struct volume_record *volume, struct cs_error *error)
{
    uint64_t segments = 0;

    if (volume->deleting)
        return 0;
    for (size_t i = 0; i < volume->extent_count; i++) {
        if (i > 0 && volume->extents[i - 1].fresh && !volume->extents[i].fresh)
            return cs_fail(error, CS_INVALID, "the fresh extents of volume %s are not last", volume->name);
        if (volume->extent_count % volume->stripe != 0 ||
            volume->extents[i].segments != volume->extents[i - i % volume->stripe].segments)
            return cs_fail(error, CS_INVALID, "the extents of volume %s do not form rows", volume->name);
        segments += volume->extents[i].segments;
    }
    if (volume->size == 0 || segments > SEGMENTS_MAX || volume->size > segments * CS_SEGMENT_BYTES ||
        volume->former_size > volume->size)
        return cs_fail(error, CS_INVALID, "the size of volume %s does not fit its extents", volume->name);
    return 0;
}

static int check_move(const struct volume_record *volume, struct cs_error *error)
{
    const struct volume_move *move = &volume->move;
    uint64_t offset = 0;

    if (move->stage == MOVE_NONE)
        return 0;

    size_t index = volume->deleting || move->column >= volume->stripe
                       ? volume->extent_count
                       : volume_record_extent_at(volume, move->column, move->depth, &offset);

    if (index == volume->extent_count || volume->extents[index].fresh ||
        offset + move->other.segments > volume->extents[index].segments ||
        (move_is_mirrored(move) && move->other.fresh))
        return cs_fail(error, CS_INVALID, "the move of volume %s does not fit its extents", volume->name);
    return 0;
}

int volume_record_from_json(const json_t *json, struct volume_record *volume, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    *volume = (struct volume_record){0};
    cs_field_version(&fields, CS_ENCRYPTED_RECORD_VERSION);
    cs_field_nested(&fields, "encryption", sealed_key_from_json, &volume->key);
    cs_field_id(&fields, "id", CS_REQUIRED, &volume->id);
    cs_field_name(&fields, "name", CS_REQUIRED, volume->name);
    cs_field_name(&fields, "service", CS_OPTIONAL, volume->service);
    cs_field_name(&fields, "host", CS_REQUIRED, volume->host);
    cs_field_u64(&fields, "size", CS_REQUIRED, &volume->size);
    cs_field_u64(&fields, "former_size", CS_OPTIONAL, &volume->former_size);
    cs_field_u64(&fields, "created", CS_REQUIRED, &volume->created);
    cs_field_u64(&fields, "revision", CS_REQUIRED, &volume->revision);
    cs_field_uint(&fields, "target_id", CS_REQUIRED, 1, INT_MAX, &volume->target_id);
    cs_field_id(&fields, "login", CS_OPTIONAL, &volume->login);
    allow_list_read(&fields, "allowed", &volume->allowed);
    cs_field_u64(&fields, "accepted", CS_OPTIONAL, &volume->accepted);
    cs_field_u64(&fields, "sealed", CS_OPTIONAL, &volume->sealed);
    cs_field_u64(&fields, "locked_until", CS_OPTIONAL, &volume->locked_until);
    cs_field_bool(&fields, "has_readers", CS_OPTIONAL, &volume->has_readers);
    cs_field_id(&fields, "appender", CS_OPTIONAL, &volume->appender);
    cs_field_bool(&fields, "restored", CS_OPTIONAL, &volume->restored);
    volume->protect = cs_field_choice(&fields, "protect", CS_REQUIRED, protection_names, PROTECT_LOCAL);
    volume->stripe = 1;
    cs_field_uint(&fields, "stripe", CS_OPTIONAL, 1, CS_STRIPE_MAX, &volume->stripe);
    cs_field_bool(&fields, "deleting", CS_REQUIRED, &volume->deleting);
    cs_field_u64(&fields, "moved", CS_OPTIONAL, &volume->moved);
    cs_field_id(&fields, "moved_from", CS_OPTIONAL, &volume->moved_from);
    cs_field_nested(&fields, "move", parse_move, &volume->move);
    /* One that was deleted in the middle of a move has a further extent to release. */
    volume->extents = cs_field_items(&fields, "extents", CS_EXTENTS_MAX + volume->deleting, parse_extent,
                                     sizeof *volume->extents, &volume->extent_count);
    if (cs_fields_done(&fields) < 0 || check_extents(volume, error) < 0 || check_move(volume, error) < 0) {
        volume_record_clear(volume);
        return -1;
    }
    return 0;
}

struct volume_record volume_record_copy(const struct volume_record *volume)
{
    struct volume_record copy = *volume;

    copy.allowed = allow_list_copy(&volume->allowed);
    copy.extents = NULL;
    copy.extent_count = 0;
    for (size_t i = 0; i < volume->extent_count; i++)
        *CS_APPEND(copy.extents, copy.extent_count) = volume->extents[i];
    return copy;
}

void volume_record_clear(struct volume_record *volume)
{
    allow_list_clear(&volume->allowed);
    free(volume->extents);
    *volume = (struct volume_record){0};
}

struct cs_login volume_record_login(const struct volume_record *volume, const struct cs_secret *secret)
{
    CS_FREED char *purpose = cs_sprintf("login %s", cs_id_text(&volume->login).text);
    struct cs_secret salted = cs_id_is_zero(&volume->login) ? *secret : cs_secret_derive(secret, purpose);

    return cs_volume_login(&salted, &volume->id);
}

/* Where a byte of one extent lies within its row. */
static uint64_t offset_in_row(uint64_t stripe, uint64_t column, uint64_t offset)
{
    return (offset / CS_STRIPE_UNIT * stripe + column) * CS_STRIPE_UNIT + offset % CS_STRIPE_UNIT;
}

void volume_record_locate(const struct volume_record *volume, size_t index, uint64_t offset, uint64_t length,
                          struct cs_ranges *ranges)
{
    size_t column = index % stripe_of(volume);
    uint64_t end = cs_min(offset + length, volume->extents[index].segments * CS_SEGMENT_BYTES);
    uint64_t row = 0;

    for (size_t i = 0; i < index - column; i++)
        row += volume->extents[i].segments * CS_SEGMENT_BYTES;

    /* More units than the set can tell apart go in as one range, with the other columns between them. */
    bool by_unit = length / CS_STRIPE_UNIT < CS_RANGES_MAX;

    for (uint64_t at = offset, stop; at < end; at = stop) {
        stop = by_unit ? cs_min(cs_round_up(at + 1, CS_STRIPE_UNIT), end) : end;

        uint64_t from = row + offset_in_row(stripe_of(volume), column, at);
        uint64_t to = cs_min(row + offset_in_row(stripe_of(volume), column, stop - 1) + 1, volume->size);

        if (from < to)
            cs_ranges_add(ranges, from, to - from);
    }
}

size_t volume_record_extent_at(const struct volume_record *volume, unsigned column, uint64_t depth,
                               uint64_t *offset)
{
    size_t index = column;

    for (; index < volume->extent_count && depth >= volume->extents[index].segments;
         index += stripe_of(volume))
        depth -= volume->extents[index].segments;
    *offset = depth;
    return cs_min(index, volume->extent_count);
}

struct extent volume_record_piece(const struct volume_record *volume)
{
    uint64_t offset;
    struct extent piece =
        volume->extents[volume_record_extent_at(volume, volume->move.column, volume->move.depth, &offset)];

    piece.start += offset;
    piece.segments = volume->move.other.segments;
    return piece;
}

bool volume_record_has_fresh(const struct volume_record *volume)
{
    return volume->extent_count > 0 && volume->extents[volume->extent_count - 1].fresh;
}

uint64_t volume_record_served_size(const struct volume_record *volume)
{
    uint64_t segments = 0;

    for (size_t i = 0; i < volume->extent_count && !volume->extents[i].fresh; i++)
        segments += volume->extents[i].segments;
    return cs_min(volume->former_size ? volume->former_size : volume->size, segments * CS_SEGMENT_BYTES);
}

void volume_record_drop_fresh(struct volume_record *volume)
{
    volume->size = volume_record_served_size(volume);
    volume->former_size = 0;
    while (volume_record_has_fresh(volume))
        volume->extent_count--;
}
