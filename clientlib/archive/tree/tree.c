#include "clientlib/archive/tree/tree.h"

#include <sys/stat.h>

#include "clientlib/archive/format/description.h"
#include "common/base/memory.h"

enum {
    NUMBER_BYTES_MAX = 10
};

static void add_page(struct tree_writer *writer, struct span data)
{
    struct coldstore_archive *archive = writer->archive;
    struct page page = {cipher_id(&archive->coder.cipher, data.bytes, data.size), (uint32_t)data.size, {0}};
    CS_AUTO(buffer) bytes = {0};

    buffer_add(&writer->pages, &page.id, sizeof page.id);
    if (catalogue_page(archive->cache, &page.id, &(struct page){0}, &bytes))
        return;
    bytes.size = 0;
    page.blob.at = buffer_grow(&bytes, data.size + BLOB_OVERHEAD_MAX);
    page.blob.left = blob_encode(&archive->coder, data, &(struct span){0}, bytes.bytes);
    archive_record(archive, &(struct record){.kind = RECORD_PAGE, .page = page});
}

static void cut_pages(struct tree_writer *writer, size_t keep)
{
    struct cs_reader rest = buffer_reader(&writer->stream);

    while (rest.left > keep) {
        size_t size = cut_page(writer->archive->keys.gear, rest.at, rest.left);

        add_page(writer, (struct span){cs_take(&rest, size), size});
    }
    buffer_shift(&writer->stream, writer->stream.size - rest.left);
}

void tree_add(struct tree_writer *writer, struct span fields, struct span runs)
{
    buffer_add_number(&writer->stream, fields.size + runs.size);
    buffer_add(&writer->stream, fields.bytes, fields.size);
    buffer_add(&writer->stream, runs.bytes, runs.size);
    cut_pages(writer, PAGE_BYTES_MAX);
}

int tree_finish(struct tree_writer *writer, struct cs_error *error)
{
    cut_pages(writer, 0);
    if (writer->pages.size / sizeof(struct digest) <= SNAPSHOT_PAGES_MAX)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "there are too many files for one snapshot");
    return cs_hint(error, "put the directories one by one");
}

void tree_writer_clear(struct tree_writer *writer)
{
    buffer_clear(&writer->stream);
    buffer_clear(&writer->pages);
}

static bool read_page(struct tree_reader *reader)
{
    CS_AUTO(buffer) bytes = {0};
    struct digest id;
    struct page page;

    reader->coder.cipher.keys = &reader->archive->keys;
    cs_get_bytes(&reader->pages, &id, sizeof id);
    if (reader->pages.failed || !catalogue_page(reader->archive->cache, &id, &page, &bytes))
        return false;
    buffer_shift(&reader->stream, reader->taken);
    reader->taken = 0;

    uint8_t *data = buffer_grow(&reader->stream, page.size);

    if (!blob_decode(&reader->coder, (struct span){page.blob.at, page.blob.left}, (struct span){0}, data,
                     page.size))
        return false;

    struct digest found = cipher_id(&reader->coder.cipher, data, page.size);

    return digest_equal(&found, &id);
}

static bool follow_path(struct tree_reader *reader)
{
    const struct entry *entry = &reader->entry;

    if (entry->depth > reader->deepest + 1 || (entry->depth == 0 && reader->path.bytes))
        return false;
    reader->path.size = entry->depth > 0 ? reader->lengths[entry->depth - 1] : 0;
    if (entry->depth > 1)
        buffer_add(&reader->path, "/", 1);
    buffer_add(&reader->path, entry->name, strlen(entry->name));
    buffer_text(&reader->path);
    reader->lengths[entry->depth] = reader->path.size;
    reader->deepest = S_ISDIR(entry->mode) ? entry->depth : entry->depth - 1;
    return true;
}

static int fail_as_damaged(struct tree_reader *reader, struct cs_error *error)
{
    if (!reader->is_untrusted)
        cache_mark_damaged(reader->archive->cache);
    return cs_fail(error, CS_DAMAGED, "a snapshot's list of files is damaged");
}

int tree_turn_page(struct tree_reader *reader, struct cs_error *error)
{
    if (reader->stream.size - reader->taken > ENTRY_BYTES_MAX + NUMBER_BYTES_MAX || !read_page(reader))
        return fail_as_damaged(reader, error);
    return 1;
}

int tree_next_on_page(struct tree_reader *reader, struct cs_error *error)
{
    struct cs_reader rest = buffer_reader(&reader->stream);

    if (rest.left > 0)
        cs_take(&rest, reader->taken);
    reader->bytes = take_sized(&rest, ENTRY_BYTES_MAX);
    if (rest.failed)
        return 0;
    reader->taken = reader->stream.size - rest.left;
    if (!entry_decode(reader->bytes, &reader->entry) || !follow_path(reader))
        return fail_as_damaged(reader, error);
    return reader->entry.depth == 0 && description_check(reader->entry.target, error) < 0 ? -1 : 1;
}

int tree_next(struct tree_reader *reader, struct cs_error *error)
{
    int more;

    if (reader->pages.left == 0 && reader->taken == reader->stream.size)
        return 0;
    while ((more = tree_next_on_page(reader, error)) == 0)
        if (tree_turn_page(reader, error) < 0)
            return -1;
    return more;
}

/* It is the path of the innermost open directory, and the start of the next entry. */
bool tree_position(const struct tree_reader *reader, struct buffer *position)
{
    size_t begun = reader->stream.size - reader->taken;

    position->size = 0;
    buffer_add_sized(position, reader->path.bytes, reader->lengths[reader->deepest]);
    if (begun > 0 && begun <= PAGE_BYTES_MAX)
        buffer_add(position, reader->stream.bytes + reader->taken, begun);
    return begun <= PAGE_BYTES_MAX;
}

void tree_skip_page(struct tree_reader *reader, struct cs_reader position)
{
    struct cs_reader directory = take_sized(&position, SIZE_MAX);

    cs_take(&reader->pages, sizeof(struct digest));
    reader->path.size = reader->stream.size = reader->taken = reader->deepest = 0;
    buffer_add(&reader->path, directory.at, directory.left);
    buffer_text(&reader->path);
    for (size_t at = 1; at <= directory.left; at++)
        if (at == directory.left || directory.at[at] == '/')
            reader->lengths[++reader->deepest] = at;
    buffer_add(&reader->stream, position.at, position.left);
}

struct coldstore_file_info *file_view_of(struct file_view *view, const char *snapshot, const char *path,
                                         const struct entry *entry)
{
    if (entry->target.left > 0)
        memcpy(view->target, entry->target.at, entry->target.left);
    view->target[entry->target.left] = '\0';
    view->info = (struct coldstore_file_info){.path = path,
                                              .target = view->target,
                                              .mode = entry->mode,
                                              .owner = entry->owner,
                                              .group = entry->group,
                                              .size = entry->size,
                                              .modified = entry->modified.tv_sec,
                                              .modified_nanoseconds = (uint32_t)entry->modified.tv_nsec,
                                              .snapshot = snapshot,
                                              .sha256 = ""};
    return &view->info;
}

void tree_reader_clear(struct tree_reader *reader)
{
    buffer_clear(&reader->path);
    buffer_clear(&reader->stream);
    coder_clear(&reader->coder);
}
