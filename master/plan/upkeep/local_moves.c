#include "master/plan/upkeep/local_moves.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/records/archive_volume.h"
#include "master/plan/allocation/move_target.h"
#include "master/plan/upkeep/move_selection.h"

void local_moves_clear(struct local_moves *moves)
{
    free(moves->items);
    *moves = (struct local_moves){0};
}

static bool place_all(struct space_model *model, struct piece piece, struct local_moves *moves)
{
    while (piece.segments > 0) {
        CS_AUTO(allocation) allocation = {0};

        if (!allocate_move(model, &piece, MOVE_TO_ANY_ROOM, &allocation))
            return false;

        const struct extent *extent = allocation.extents.items;

        *CS_APPEND(moves->items, moves->count) =
            (struct local_move){piece.volume, cluster_disk_of(model->cluster, extent), extent->segments};
        piece.depth += extent->segments;
        piece.segments -= extent->segments;
    }
    return true;
}

static bool place_volume(struct space_model *model, const struct volume *volume, const struct disk *disk,
                         struct local_moves *moves)
{
    const struct volume_record *record = &volume->record;
    const struct volume_move *move = &record->move;
    size_t stripe = cs_max(record->stripe, 1);
    uint64_t depth = 0;

    for (size_t i = 0; !record->deleting && i < record->extent_count; i++) {
        struct piece piece = {volume, (unsigned)(i % stripe), depth, record->extents[i].segments};

        depth += i % stripe == stripe - 1 ? piece.segments : 0;
        if (move->stage != MOVE_NONE && move->stage < MOVE_SWITCHED && move->column == piece.column &&
            move->depth - piece.depth < piece.segments)
            piece.segments -= move->other.segments; /* that much has its room */
        if (cs_id_equal(&record->extents[i].disk, &disk->record.id) && !place_all(model, piece, moves))
            return false;
    }
    return true;
}

int plan_local_moves(struct space_model *model, const struct disk *disk, struct local_moves *moves,
                     struct cs_error *error)
{
    struct bin *bin = model_bin(model, disk);

    if (local_volume_on(disk) && moves_check_hosts(model->cluster, error) < 0)
        return cs_wrap(error, "local volume %s is on it", local_volume_on(disk)->record.name);
    if (bin)
        bin->usable = false;
    foreach (const struct volume *volume, IN_INDEX(&disk->volumes)) {
        if (place_volume(model, volume, disk, moves))
            continue;
        cs_error_set(
            error, CS_FULL, 0, "no other disk has room for local volume %s%s", volume->record.name,
            archive_of_service(volume->record.service) ? ", apart from the other copies of its archive" : "");
        return cs_hint(error, "add a disk (coldstore disk add PATH), and let it finish its burn-in");
    }
    return 0;
}
