#include "master/revise.h"

#include "common/geometry.h"
#include "common/memory.h"
#include "common/size.h"
#include "master/allocate.h"
#include "master/status.h"

static int check_creation(const struct cluster *cluster, const struct creation *creation,
                          struct cs_error *error)
{
    if (index_find(&cluster->volumes, creation->name)) {
        cs_error_set(error, CS_EXISTS, 0, "a volume named %s already exists", creation->name);
        return cs_hint(error, "choose another name");
    }
    if (creation->protect != PROTECT_LOCAL) {
        cs_error_set(error, CS_UNSUPPORTED, 0,
                     "protection \"%s\" needs parity across disks, which this version lacks",
                     protection_names[creation->protect]);
        return cs_hint(error, "use --protect local");
    }
    if (creation->stripe > 1) {
        cs_error_set(error, CS_UNSUPPORTED, 0, "this version cannot stripe a volume");
        return cs_hint(error, "leave out --stripe");
    }
    if (cluster->last_target_id == INT_MAX)
        return cs_fail(error, CS_FULL, "the cluster has run out of target numbers");
    return 0;
}

static void append_extents(struct volume_record *record, const struct allocation *allocation)
{
    for (size_t i = 0; i < allocation->extent_count; i++)
        *CS_APPEND(record->extents, record->extent_count) = allocation->extents[i];
}

int revise_create(const struct cluster *cluster, const struct creation *creation, struct volume_record *next,
                  struct cs_error *error)
{
    CS_AUTO(allocation) allocation = {0};
    struct demand demand = {
        .segments = cs_divide_up(creation->size, CS_SEGMENT_BYTES),
        .service = creation->service,
        .near_host = creation->near_host,
        .near_rack = creation->near_rack,
    };

    if (check_creation(cluster, creation, error) < 0)
        return -1;
    if (allocate(cluster, &demand, &allocation, error) < 0)
        return cs_wrap(error, "volume %s of %s", creation->name, cs_size_text(creation->size).text);
    *next = (struct volume_record){
        .id = creation->id,
        .size = creation->size,
        .created = creation->time,
        .revision = FIRST_REVISION,
        .target_id = cluster->last_target_id + 1,
        .protect = creation->protect,
    };
    CS_COPY(next->name, creation->name);
    CS_COPY(next->service, creation->service);
    CS_COPY(next->host, allocation.host->record.name);
    append_extents(next, &allocation);
    return 0;
}

static struct volume_record next_revision(const struct volume *volume)
{
    struct volume_record next = volume_record_copy(&volume->record);

    next.revision++;
    return next;
}

static int check_growth(const struct volume *volume, uint64_t size, struct cs_error *error)
{
    const struct volume_record *record = &volume->record;

    if (size < record->size) {
        cs_error_set(error, CS_INVALID, 0, "volume %s has %s, and a volume cannot shrink", record->name,
                     cs_size_text(record->size).text);
        return cs_hint(error, "give the new total size, not the amount to add");
    }
    if (host_check_up(volume->host, error) < 0)
        return -1;
    if (volume_record_has_fresh(record))
        return cs_fail(error, CS_UNAVAILABLE, "volume %s is still being created or grown", record->name);
    return 0;
}

static uint64_t segments_lacking(const struct volume_record *record, uint64_t size)
{
    uint64_t segments = cs_divide_up(size, CS_SEGMENT_BYTES);

    for (size_t i = 0; i < record->extent_count; i++)
        segments -= cs_min(segments, record->extents[i].segments);
    return segments;
}

int revise_grow(const struct cluster *cluster, const struct volume *volume, uint64_t size,
                struct volume_record *next, struct cs_error *error)
{
    CS_AUTO(allocation) allocation = {0};
    const struct volume_record *record = &volume->record;
    struct demand demand = {
        .segments = segments_lacking(record, size), .service = record->service, .growing = volume};

    if (check_growth(volume, size, error) < 0)
        return -1;
    if (demand.segments > 0 && allocate(cluster, &demand, &allocation, error) < 0)
        return cs_wrap(error, "%s more for volume %s", cs_size_text(size - record->size).text, record->name);
    *next = next_revision(volume);
    next->size = size;
    next->former_size = demand.segments > 0 ? record->size : 0;
    append_extents(next, &allocation);
    return 0;
}

struct volume_record revise_delete(const struct volume *volume)
{
    struct volume_record next = next_revision(volume);

    next.deleting = true;
    return next;
}

enum volume_step volume_step_due(const struct cluster *cluster, const struct volume *volume)
{
    const struct volume_record *record = &volume->record;

    if (!volume->report || !host_has_seen(cluster, volume->host, volume->serial))
        return STEP_NONE;

    bool carried_out = volume->report->revision == record->revision;

    if (record->deleting)
        return carried_out ? STEP_REMOVE : STEP_NONE;
    if (!volume_record_has_fresh(record))
        return STEP_NONE;
    if (carried_out)
        return STEP_CONFIRM;
    return volume_problem(cluster, volume) ? STEP_UNDO : STEP_NONE;
}

static bool continues(const struct extent *extent, const struct extent *before)
{
    return cs_id_equal(&extent->disk, &before->disk) && extent->start == before->start + before->segments;
}

/* Extents that touch are joined, so that growing in many small steps does not use up CS_EXTENTS_MAX. */
struct volume_record revise_confirm(const struct volume *volume)
{
    struct volume_record next = next_revision(volume);
    size_t count = 0;

    for (size_t i = 0; i < next.extent_count; i++) {
        next.extents[i].fresh = false;
        if (count > 0 && continues(&next.extents[i], &next.extents[count - 1]))
            next.extents[count - 1].segments += next.extents[i].segments;
        else
            next.extents[count++] = next.extents[i];
    }
    next.extent_count = count;
    next.former_size = 0;
    return next;
}

/* Fresh extents were never served, so nothing is lost with them. */
struct volume_record revise_undo(const struct volume *volume)
{
    if (volume->record.extents[0].fresh)
        return revise_delete(volume);

    struct volume_record next = next_revision(volume);

    next.size = volume_record_served_size(&next);
    next.former_size = 0;
    while (volume_record_has_fresh(&next))
        next.extent_count--;
    return next;
}
