#include "clientlib/archive/catalogue/append_rules.h"

#include <stdlib.h>

#include "clientlib/archive/tree/tree.h"
#include "common/base/memory.h"

struct frame {
    struct coldstore_archive *archive;
    struct buffer *accepted;
    struct cs_table ends; /* by volume: of the last blob that the frame has placed there */
    struct cs_error *error;
    bool failed;
};

static void accept_record(struct frame *frame, const struct record *record)
{
    catalogue_apply(frame->archive->cache, record);
    record_encode(record, frame->accepted);
}

/* The worklist and the numbers of later volumes need room above it. */
static bool is_volume_number(uint32_t number)
{
    return number > 0 && number <= APPENDED_VOLUME_NUMBER_MAX;
}

static bool has_address(const struct chunk *chunk, const struct blob_address *address)
{
    for (unsigned i = 0; i < chunk->address_count; i++)
        if (chunk->addresses[i].volume == address->volume && chunk->addresses[i].offset == address->offset)
            return true;
    return false;
}

/* Returns whether there were any new ones. */
static bool add_addresses(struct frame *frame, struct chunk *chunk, const struct chunk *claimed)
{
    unsigned before = chunk->address_count;

    foreach (const struct blob_address *address, IN_ARRAY(claimed->addresses, claimed->address_count)) {
        if (!is_volume_number(address->volume) || has_address(chunk, address) ||
            chunk->address_count == ADDRESSES_MAX)
            continue;
        chunk->addresses[chunk->address_count++] = *address;
        if (!cs_table_get(&frame->ends, address->volume))
            cs_table_put(&frame->ends, address->volume, cs_alloc(1, sizeof(uint64_t)));

        uint64_t *end = cs_table_get(&frame->ends, address->volume);

        *end = cs_max(*end, address->offset + chunk->stored);
    }
    return chunk->address_count > before;
}

/* It takes the next number, so that it replaces none and uses none up. */
static void add_chunk(struct frame *frame, const struct record *claimed)
{
    uint64_t *next = &frame->archive->appendix.next_chunk;
    struct record record = *claimed;

    if ((*next && record.chunk.number != *next) || record.chunk.number == CHUNK_NUMBER_MAX ||
        cache_get(frame->archive->cache, TABLE_CHUNKS, record.chunk.number, NULL))
        return;
    *next = record.chunk.number + 1;
    record.chunk.lost = false;
    record.chunk.address_count = 0;
    add_addresses(frame, &record.chunk, &claimed->chunk);
    accept_record(frame, &record);
}

static void add_copies(struct frame *frame, const struct chunk *claimed)
{
    struct record record = {.kind = RECORD_ADDRESSES};

    if (catalogue_chunk(frame->archive->cache, claimed->number, &record.chunk) &&
        add_addresses(frame, &record.chunk, claimed))
        accept_record(frame, &record);
}

/* A volume is never emptier than it was, or the next writer would overwrite what is there. */
static void fill_volume(struct frame *frame, uint32_t number, uint64_t used, const bool *sealed)
{
    struct record record = {.kind = RECORD_VOLUME, .usage.volume = number};
    bool is_known = catalogue_usage(frame->archive->cache, number, &record.usage);

    if (!is_volume_number(number) || (is_known && !sealed && used <= record.usage.used))
        return;
    record.usage.used = cs_max(record.usage.used, cs_min(cs_round_up(used, PACK_ALIGNMENT), INT64_MAX / 4));
    record.usage.sealed = sealed ? *sealed : record.usage.sealed;
    accept_record(frame, &record);
}

/* A false page would spoil every later snapshot that has the true one. */
static void add_page(struct frame *frame, const struct record *record)
{
    struct coldstore_archive *archive = frame->archive;
    const struct page *page = &record->page;
    CS_AUTO(buffer) bytes = {0};

    if (page->size == 0 || catalogue_page(archive->cache, &page->id, &(struct page){0}, &bytes))
        return;
    bytes.size = 0;
    if (!blob_decode(&archive->coder, (struct span){page->blob.at, page->blob.left}, (struct span){0},
                     buffer_grow(&bytes, page->size), page->size))
        return;

    struct digest id = cipher_id(&archive->coder.cipher, bytes.bytes, page->size);

    if (digest_equal(&id, &page->id))
        accept_record(frame, record);
}

/* One whose list of files cannot be read would stop every gc. */
static bool has_sound_tree(struct frame *frame, const struct snapshot *snapshot)
{
    CS_AUTO(tree_reader) tree = {.archive = frame->archive, .pages = snapshot->pages, .is_untrusted = true};
    struct cs_error error;
    int more;

    while ((more = tree_next(&tree, &error)) > 0)
        continue;
    if (more < 0 && error.code == CS_UNSUPPORTED) {
        *frame->error = error;
        frame->failed = true;
    }
    return more == 0;
}

/* Of one that exists, only the lock can be made longer. */
static void add_snapshot(struct frame *frame, const struct record *claimed)
{
    const struct snapshot *snapshot = &claimed->snapshot;
    struct record record = {.kind = RECORD_SNAPSHOT};
    CS_AUTO(buffer) bytes = {0};

    if (cs_name_check("snapshot", snapshot->name, CS_IGNORED) < 0 ||
        archive_check_time(cs_max(snapshot->locked_until, snapshot->created), CS_IGNORED) < 0)
        return;
    if (!catalogue_snapshot(frame->archive->cache, snapshot->name, &record.snapshot, &bytes)) {
        if (has_sound_tree(frame, snapshot))
            accept_record(frame, claimed);
    } else if (snapshot->locked_until > record.snapshot.locked_until) {
        record.snapshot.locked_until = snapshot->locked_until;
        accept_record(frame, &record);
    }
}

static void apply(struct frame *frame, const struct record *record)
{
    switch (record->kind) {
    case RECORD_CHUNK:
        add_chunk(frame, record);
        break;
    case RECORD_ADDRESSES:
        add_copies(frame, &record->chunk);
        break;
    case RECORD_VOLUME:
        fill_volume(frame, record->usage.volume, record->usage.used, &record->usage.sealed);
        break;
    case RECORD_PAGE:
        add_page(frame, record);
        break;
    case RECORD_SNAPSHOT:
        add_snapshot(frame, record);
        break;
    default:
        break;
    }
}

int append_rules_apply(struct coldstore_archive *archive, struct cs_reader records, struct buffer *accepted,
                       struct cs_error *error)
{
    struct frame frame = {.archive = archive, .accepted = accepted, .error = error};

    for (struct record record; !frame.failed && records.left > 0 && record_decode(&records, &record);)
        apply(&frame, &record);

    /* Every copy is then beneath the owner's next seal, before which gc may not rely on it. */
    CS_FREED struct cs_entry *ends = cs_table_sorted(&frame.ends);

    for (size_t i = 0; i < frame.ends.count; i++)
        fill_volume(&frame, (uint32_t)ends[i].key, *(const uint64_t *)ends[i].value, NULL);
    cs_table_empty(&frame.ends, free);
    return frame.failed ? -1 : 0;
}
