#include "clientlib/archive/catalogue/appendix.h"

#include "clientlib/archive/backend/seal_list.h"
#include "clientlib/archive/catalogue/append_rules.h"
#include "clientlib/archive/catalogue/log_reader.h"
#include "common/base/memory.h"

#define MAGIC "coldstore append"

enum {
    APPENDIX_FORMAT = 1,
    MAGIC_BYTES = 16,
    PART_HEADER_BYTES = MAGIC_BYTES + 4,
};

uint32_t appendix_tag(const struct digest *base)
{
    return (uint32_t)(digest_key(base, 1) & APPENDIX_TAG_MAX);
}

struct appendix_part appendix_part(const struct coldstore_archive *archive, const struct digest *base,
                                   uint32_t number)
{
    struct appendix_part part = {.size = UINT64_MAX};

    foreach (struct volume *volume,
             IN_POINTERS(archive->volumes.appendices, archive->volumes.appendix_count)) {
        if (volume->tag != appendix_tag(base) || volume->generation != number)
            continue;
        part.copies[volume->number] = volume;
        part.count++;
        part.sealed = cs_max(part.sealed, volume->at.sealed);
        part.size = cs_min(part.size, volume->at.size);
    }
    return part;
}

static uint32_t last_part(const struct coldstore_archive *archive, const struct digest *base,
                          uint64_t least_seal)
{
    uint32_t last = 0;

    foreach (const struct volume *volume,
             IN_POINTERS(archive->volumes.appendices, archive->volumes.appendix_count))
        if (volume->tag == appendix_tag(base) && volume->at.sealed >= least_seal)
            last = (uint32_t)cs_max(last, volume->generation);
    return last;
}

uint32_t appendix_last_part(const struct coldstore_archive *archive, const struct digest *base)
{
    return last_part(archive, base, 0);
}

/* Reading */

bool appendix_load(struct coldstore_archive *archive, const struct head *head)
{
    struct appendix_state *state = &archive->appendix;

    if (!catalogue_appendix(archive->cache, state))
        *state = (struct appendix_state){.base = head->end.digest,
                                         .end.digest = head->end.digest,
                                         .first_chunk = head->next_chunk,
                                         .next_chunk = head->next_chunk};
    return digest_equal(&state->base, &head->end.digest);
}

int appendix_compare(const struct coldstore_archive *archive)
{
    const struct appendix_state *state = &archive->appendix;
    uint32_t last = last_part(archive, &state->base, 1);
    uint64_t sealed = appendix_part(archive, &state->base, last).sealed;

    if (state->part != last)
        return state->part < last ? -1 : 1;
    return (state->end.length > sealed) - (state->end.length < sealed);
}

/* Returns false if no copy can be read. */
static bool read_any(struct coldstore_archive *archive, const struct appendix_part *part, void *bytes,
                     size_t size, uint64_t offset)
{
    for (unsigned i = 0; i < 2 * COPIES_MAX; i++) {
        struct volume *volume = part->copies[i % COPIES_MAX];

        if (volume && volume->at.awake == (i < COPIES_MAX) &&
            log_read_bytes(archive, volume, bytes, size, offset, CS_IGNORED) == 0)
            return true;
    }
    return false;
}

bool appendix_agrees(struct coldstore_archive *archive)
{
    const struct appendix_state *state = &archive->appendix;
    struct appendix_part part = appendix_part(archive, &state->base, state->part);
    struct digest found;

    if (state->part == 0 || state->spoiled || state->end.length < sizeof found)
        return true;
    return !read_any(archive, &part, &found, sizeof found, state->end.length - sizeof found) ||
           digest_equal(&found, &state->end.digest);
}

static int fail_to_read(const struct coldstore_archive *archive, struct cs_error *error)
{
    return cs_fail(error, CS_DAMAGED,
                   "no copy can be read of some of what append-only tokens have added to archive %s",
                   archive->name);
}

static int enter_part(struct coldstore_archive *archive, const struct appendix_part *part, uint32_t number,
                      struct cs_error *error)
{
    uint8_t header[PART_HEADER_BYTES] = {0};
    struct cs_reader format = {.at = header + MAGIC_BYTES, .left = sizeof header - MAGIC_BYTES};

    if (part->count == 0 ||
        (part->sealed >= sizeof header && !read_any(archive, part, header, sizeof header, 0)))
        return fail_to_read(archive, error);

    bool is_part = memcmp(header, MAGIC, MAGIC_BYTES) == 0;

    if (is_part && cs_get_u32(&format) > APPENDIX_FORMAT)
        return cs_fail(error, CS_UNSUPPORTED, "a newer version of coldstore has appended to archive %s",
                       archive->name);
    archive->appendix.part = number;
    archive->appendix.end.length = cs_min(sizeof header, part->sealed);
    archive->appendix.spoiled = !is_part;
    return 0;
}

/* What follows a frame that is wrong in every copy is passed over. An honest writer goes on in a new part. */
static int follow_part(struct coldstore_archive *archive, const struct appendix_part *part,
                       struct cs_error *error)
{
    struct appendix_state *state = &archive->appendix;
    CS_AUTO(log_reader) reader = {.archive = archive, .length = part->sealed};
    CS_AUTO(buffer) records = {0};
    CS_AUTO(buffer) accepted = {0};

    memcpy(reader.copies, part->copies, sizeof reader.copies);
    for (struct log_position next = state->end;
         !state->spoiled && log_read_frame(&reader, &next, &records);) {
        accepted.size = 0;

        int result = append_rules_apply(archive, buffer_reader(&records), &accepted, error);

        catalogue_add_appended(archive->cache, state, &accepted);
        if (result < 0)
            return -1;
        state->end = next;
    }
    if (reader.unread)
        return fail_to_read(archive, error);
    state->spoiled |= state->end.length < part->sealed;
    state->end.length = part->sealed;
    return 0;
}

int appendix_follow(struct coldstore_archive *archive, struct cs_error *error)
{
    struct appendix_state *state = &archive->appendix;
    uint32_t last = last_part(archive, &state->base, 1);
    int result = 0;

    for (uint32_t number = (uint32_t)cs_max(state->part, 1); number <= last && result == 0; number++) {
        struct appendix_part part = appendix_part(archive, &state->base, number);

        if (number > state->part)
            result = enter_part(archive, &part, number, error);
        if (result == 0)
            result = follow_part(archive, &part, error);
    }
    if (state->part > 0)
        catalogue_set_appendix(archive->cache, state);
    return result;
}

/* Writing */

static bool can_take(const struct coldstore_archive *archive, const struct appendix_part *part,
                     uint64_t bytes)
{
    struct copy_set copies = {0};

    foreach (const struct volume *volume, IN_POINTERS(part->copies, COPIES_MAX)) {
        if (volume &&
            (!volume->at.sound || !copy_set_admits(&copies, volume) || volume->at.sealed != part->sealed))
            return false;
        if (volume)
            copies.volumes[copies.count++] = volume;
    }
    /* The last quarter is for the copy map. */
    return copies.count >= cs_min(2, (unsigned)__builtin_popcount(archive->head.members)) &&
           part->sealed + bytes <= part->size - part->size / 4;
}

static int create_part(struct coldstore_archive *archive, uint32_t number, uint64_t bytes,
                       struct cs_error *error)
{
    const struct appendix_state *state = &archive->appendix;
    uint64_t for_map = archive->head.policy.parity ? 0 : archive->head.end.length;
    uint64_t size = cs_round_up(cs_max(2 * bytes, state->bytes + for_map), archive->backend->unit);
    struct copy_set copies = {0};

    if (number > APPENDIX_PARTS_MAX) {
        cs_error_set(error, CS_FULL, 0, "archive %s can take no more from append-only tokens", archive->name);
        return cs_hint(error, "run coldstore archive gc %s with a token that has full rights", archive->name);
    }
    while (copies.count < archive->head.policy.most) {
        struct volume wanted = {.generation = number,
                                .number = (uint32_t)copies.count,
                                .is_appendix = true,
                                .tag = appendix_tag(&state->base),
                                .at.size = size};
        const struct volume *volume = volumes_create(&archive->volumes, archive->backend, wanted,
                                                     archive->head.policy.parity, &copies, error);

        if (!volume)
            break;
        copies.volumes[copies.count++] = volume;
    }

    struct appendix_part part = appendix_part(archive, &state->base, number);

    return can_take(archive, &part, bytes)
               ? 0
               : cs_wrap(error, "cannot make room for the catalogue of archive %s on two disks",
                         archive->name);
}

/* Moves `next` to the part that takes so many bytes. */
static int choose_part(struct coldstore_archive *archive, struct appendix_state *next, uint64_t bytes,
                       struct cs_error *error)
{
    uint32_t number = appendix_last_part(archive, &next->base);
    struct appendix_part part = appendix_part(archive, &next->base, number);

    if ((number == next->part && next->spoiled) || !can_take(archive, &part, bytes)) {
        number++;
        if (create_part(archive, number, bytes, error) < 0)
            return -1;
    }
    if (number != next->part)
        next->end.length = 0;
    next->part = number;
    next->spoiled = false;
    return 0;
}

static int write_copies(struct coldstore_archive *archive, const struct appendix_part *part,
                        const struct buffer *bytes, uint64_t offset, struct cs_error *error)
{
    struct backend *backend = archive->backend;

    foreach (const struct volume *volume, IN_POINTERS(part->copies, COPIES_MAX))
        if (volume &&
            backend->ops->write(backend, volume->at.name, cs_duplicate(bytes->bytes, bytes->size, 1),
                                bytes->size, offset, error) < 0)
            return -1;
    archive->changes.log_bytes += part->count * bytes->size;
    return backend->ops->flush(backend, error);
}

/* The seal is what commits. */
int appendix_write(struct coldstore_archive *archive, const size_t *cuts, size_t count,
                   struct cs_error *error)
{
    struct appendix_state next = archive->appendix;
    CS_AUTO(buffer) bytes = {0};

    if (choose_part(archive, &next, archive->pending.size + 256 * (count + 1), error) < 0)
        return -1;

    struct appendix_part part = appendix_part(archive, &next.base, next.part);
    uint64_t offset = next.end.length;

    if (offset == 0) {
        buffer_add(&bytes, MAGIC, MAGIC_BYTES);
        buffer_add_u32(&bytes, APPENDIX_FORMAT);
        next.end.length = bytes.size;
    }
    for (size_t i = 0, from = 0; i < count; from = cuts[i++]) {
        struct buffer records = {.bytes = archive->pending.bytes + from, .size = cuts[i] - from};

        frame_encode(&archive->coder, (struct span){records.bytes, records.size}, &next.end, &bytes);
        catalogue_add_appended(archive->cache, &next, &records);
    }
    next.next_chunk = archive->head.next_chunk;
    if (write_copies(archive, &part, &bytes, offset, error) < 0)
        return -1;

    CS_AUTO(seal_list) seals = {0};

    seal_list_add_data(&seals, &archive->volumes);
    foreach (struct volume *volume, IN_POINTERS(part.copies, COPIES_MAX))
        if (volume)
            seal_list_add(&seals, volume, next.end.length, 0);
    archive->changes.in_doubt = true;
    if (seal_list_send(&seals, archive->backend, &(struct backend_sealing){0}, error) < 0)
        return -1;
    archive->changes.in_doubt = false;
    archive->appendix = next;
    catalogue_set_appendix(archive->cache, &next);
    return 0;
}
