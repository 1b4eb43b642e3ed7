#include "master/plan/allocation/move_target.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/records/archive_volume.h"
#include "master/plan/allocation/new_group.h"

enum {
    NEW_GROUP_TRIES = 6,
    WORTHWHILE_SHARE = 4, /* of a region: a gap that long is filled before a group is formed */
    USEFUL_SHARE = 64,    /* of a disk: shorter regions would use up the groups that it may be in */
    USEFUL_SEGMENTS = 12,
};

/* Each outweighs all of those below it together. */
enum merit {
    MERIT_SAME_HOST = 1,
    MERIT_OWN_DISK = 2,
    MERIT_WHOLE = 4,
    MERIT_SUCCESSOR = 8,
    MERIT_CONTINUES = 16,
    MERIT_APART_FROM_SERVICE = 32,
    MERIT_APART_FROM_ROW = 64,
    MERIT_HOST_STAYS = 128,
    MERIT_WORTHWHILE = 256,
};

struct site {
    struct bin *bin;           /* NULL if there is none */
    struct group_draft *draft; /* NULL for a local volume */
    unsigned slot;
    struct run run;
    unsigned merit;
};

struct search {
    struct space_model *model;
    const struct piece *piece;
    const struct group *group; /* that it leaves, or NULL */
    const struct disk *source;
    struct extent above; /* the segment before the piece in its column, or zeros */
    struct preferences prefs;
    struct index row;     /* the disks of the other columns, of the rest of its row set, and of its copies */
    struct index service; /* and those that its archive keeps other data on */
    struct site best;
};

static void search_clear(struct search *search)
{
    preferences_clear(&search->prefs);
    index_clear(&search->row);
    index_clear(&search->service);
}

static bool lies_on(const struct cluster *cluster, const struct volume_record *volume,
                    const struct disk *disk)
{
    for (size_t i = 0; i < volume_record_places(volume); i++)
        if (cluster_disk_of(cluster, volume_record_place(volume, i)) == disk)
            return true;
    return false;
}

static void add_disks(const struct cluster *cluster, const struct volume_record *volume, struct index *disks)
{
    for (size_t i = 0; i < volume_record_places(volume); i++)
        index_include(disks, cluster_disk_of(cluster, volume_record_place(volume, i)));
}

/* An archive keeps the copies of a chunk on different disks, and only it knows which volumes have copies. So
 * two of its volumes may come to share a disk only if they have shared one before. */
static void note_neighbours(struct search *search)
{
    const struct cluster *cluster = search->model->cluster;
    const struct volume_record *own = &search->piece->volume->record;
    bool is_archive = archive_of_service(own->service) != NULL;

    for (size_t i = 0; *own->service && i < cluster->volumes.count; i++) {
        const struct volume_record *other = &((const struct volume *)cluster->volumes.items[i])->record;

        if (strcmp(other->service, own->service) != 0 || lies_on(cluster, other, search->source) ||
            cs_id_equal(&other->moved_from, &search->source->record.id))
            continue;
        if ((other->created == own->created && other->size == own->size) ||
            archive_volumes_are_copies(archive_volume_of(own->service, own->name),
                                       archive_volume_of(own->service, other->name)))
            add_disks(cluster, other, &search->row);
        if (is_archive)
            add_disks(cluster, other, &search->service);
    }
}

static struct search search_for(struct space_model *model, const struct piece *piece,
                                const struct allocation_request *request)
{
    const struct cluster *cluster = model->cluster;
    const struct volume_record *record = &piece->volume->record;
    uint64_t offset;
    size_t index = volume_record_extent_at(record, piece->column, piece->depth, &offset);
    struct search search = {model,
                            piece,
                            cluster_group_of(cluster, &record->extents[index]),
                            cluster_disk_of(cluster, &record->extents[index]),
                            .prefs = preferences_of(cluster, model->district, request),
                            .row = index_like(&cluster->disks_by_id),
                            .service = index_like(&cluster->disks_by_id)};

    for (unsigned column = 0; column < record->stripe; column++)
        if (column != piece->column)
            index_include(&search.row,
                          cluster_disk_of(cluster, &record->extents[index - piece->column + column]));
    if (piece->depth > 0) {
        search.above =
            record->extents[volume_record_extent_at(record, piece->column, piece->depth - 1, &offset)];
        search.above.start += offset;
    }
    note_neighbours(&search);
    return search;
}

static unsigned merit_of(const struct search *search, const struct site *site)
{
    const struct disk *disk = site->bin->disk;
    bool whole = site->run.segments == search->piece->segments;

    return (whole || !site->draft || site->run.segments >= site->draft->segments / WORTHWHILE_SHARE
                ? MERIT_WORTHWHILE
                : 0) +
           (!disk->host->record.drained ? MERIT_HOST_STAYS : 0) +
           (!index_find(&search->row, &disk->record.id) ? MERIT_APART_FROM_ROW : 0) +
           (!index_find(&search->service, &disk->record.id) ? MERIT_APART_FROM_SERVICE : 0) +
           (cs_id_equal(&search->source->annotations.successor, &disk->record.id) ? MERIT_SUCCESSOR : 0) +
           (whole ? MERIT_WHOLE : 0) + (is_own_disk(&search->prefs, site->bin) ? MERIT_OWN_DISK : 0) +
           (disk->host == search->piece->volume->host ? MERIT_SAME_HOST : 0);
}

static void consider(struct search *search, struct site site, const struct space *space, bool has_above)
{
    uint64_t wanted = search->piece->segments;
    uint64_t behind = has_above ? cs_min(space_free_at(space, search->above.start + 1), wanted) : 0;

    site.run = behind > 0 ? (struct run){search->above.start + 1, behind} : space_find(space, wanted);
    site.merit = merit_of(search, &site) | (behind > 0 ? MERIT_CONTINUES | MERIT_WORTHWHILE : 0);
    if (site.run.segments > 0 &&
        (!search->best.bin || site.merit > search->best.merit ||
         (site.merit == search->best.merit && site.run.segments > search->best.run.segments)))
        search->best = site;
}

/* With no parity, an archive's copies are all the protection that it has. */
static void search_disks(struct search *search)
{
    foreach (struct bin *bin, IN_ARRAY(search->model->bins, search->model->bin_count))
        if (bin->usable && !index_find(&search->service, &bin->disk->record.id))
            consider(search, (struct site){.bin = bin}, &bin->space,
                     cs_id_equal(&search->above.disk, &bin->disk->record.id));
}

static void search_group(struct search *search, struct group_draft *draft)
{
    if (!draft->own || (draft->group && group_state_of(draft->group) > GROUP_OK))
        return;
    for (unsigned slot = 0; slot < draft->data; slot++)
        if (draft->bins[slot]->usable)
            consider(search, (struct site){draft->bins[slot], draft, slot, .merit = 0}, &draft->slots[slot],
                     cs_id_equal(&search->above.group, &draft->id) && search->above.slot == slot);
}

static bool is_of_useful_size(const struct group_draft *draft)
{
    uint64_t smallest = UINT64_MAX;

    for (unsigned member = 0; member < draft->data + draft->parity; member++)
        smallest = cs_min(smallest, draft->bins[member]->space.segments);
    return draft->segments >= cs_max(smallest / USEFUL_SHARE, USEFUL_SEGMENTS);
}

static struct bin *roomiest(const struct space_model *model, const bool *passed_over)
{
    struct bin *best = NULL;

    for (size_t i = 0; i < model->bin_count; i++)
        if (model->bins[i].usable && !(passed_over && passed_over[i]) &&
            (!best || model->bins[i].room > best->room))
            best = &model->bins[i];
    return best;
}

static struct group_draft *form_without(struct space_model *model, struct bin *spare, uint64_t segments)
{
    if (spare)
        spare->usable = false;

    struct group_request request = {roomiest(model, NULL), .segments = segments, .to_be_formed = true};
    struct group_draft *draft = request.first ? form_group(model, &request) : NULL;

    if (spare)
        spare->usable = true;
    return draft;
}

/* Where a group takes in nearly all disks, the one that is left over is the fullest, and may not do as its
 * spare. So each of the roomiest is also tried for that. */
static struct group_draft *form_any_group(struct space_model *model, uint64_t segments, enum move_reach reach)
{
    CS_FREED bool *tried = cs_alloc(model->bin_count, sizeof *tried);
    struct bin *spare = NULL;

    for (int tries = 0; tries < NEW_GROUP_TRIES; tries++) {
        struct group_draft *draft = form_without(model, spare, segments);

        if (draft && (reach == MOVE_TO_ANY_ROOM || is_of_useful_size(draft)))
            return draft;
        if (!(spare = roomiest(model, tried)))
            break;
        tried[spare - model->bins] = true;
    }
    return NULL;
}

/* The slots that exist are filled first, since the old groups take up room until they are empty. */
static void search_groups(struct search *search, enum move_reach reach)
{
    for (size_t i = 0; i < search->model->draft_count; i++)
        if (search->model->drafts[i]->open)
            search_group(search, search->model->drafts[i]);
    if (search->best.merit & MERIT_WORTHWHILE)
        return;

    struct group_draft *draft = form_any_group(search->model, search->piece->segments, reach);

    if (draft)
        search_group(search, draft);
}

/* Pieces only ever go to a fuller group, so none comes back. */
static bool may_take_in(const struct cluster *cluster, const struct group *group, const struct group *source)
{
    return group && group != source && group_is_outdated(&cluster->policy, &group->record) &&
           group_state_of(group) == GROUP_OK && group_used_segments(group) >= group_used_segments(source) &&
           group->record.parity >= source->record.parity &&
           group_placed_tolerance(group).hosts >= group_placed_tolerance(source).hosts;
}

static void search_fuller_groups(struct search *search)
{
    const struct space_model *model = search->model;
    uint64_t room = 0;

    foreach (struct group_draft *draft, IN_POINTERS(model->drafts, model->draft_count)) {
        if (!may_take_in(model->cluster, draft->group, search->group))
            continue;
        for (unsigned slot = 0; draft->own && slot < draft->data; slot++)
            room += draft->bins[slot]->usable ? draft->slots[slot].free_segments : 0;
        search_group(search, draft);
    }
    if (room < group_used_segments(search->group))
        search->best.bin = NULL;
}

bool allocate_move(struct space_model *model, const struct piece *piece, enum move_reach reach,
                   struct allocation *allocation)
{
    struct allocation_request request = {.protect = piece->volume->record.protect, .growing = piece->volume};
    CS_AUTO(search) search = search_for(model, piece, &request);
    const struct site *site = &search.best;

    if (request.protect == PROTECT_LOCAL)
        search_disks(&search);
    else if (reach == MOVE_TO_FULLER_GROUP)
        search_fuller_groups(&search);
    else
        search_groups(&search, reach);
    if (!site->bin)
        return false;

    struct extent extent = {
        .slot = site->slot, .start = site->run.start, .segments = site->run.segments, .fresh = true};

    if (site->draft) {
        extent.group = site->draft->id;
        draft_take(site->draft, site->slot, site->run);
    } else {
        extent.disk = site->bin->disk->record.id;
        bin_take(site->bin, site->run);
    }
    *CS_APPEND(allocation->extents.items, allocation->extents.count) = extent;
    allocation_complete(model, &search.prefs, allocation);
    return true;
}
