/* An archive's heads, log, lists of files and packs. An input's parts are written, with the right digests,
 * into the volumes of a small archive in memory, whose log starts empty. The commands are then run on it. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "clientlib/archive/format/entry.h"
#include "clientlib/archive/tree/tree.h"
#include "clientlib/scoped.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

/* A part's tag. */
enum kind {
    RECORDS, /* the contents of the next frame */
    ENTRIES, /* the list of files of snapshot "list" */
    HEAD,    /* replaces the start of every head */
    PACK,    /* replaces the start of the first data volume */
    BLOB,    /* the last two are only decoded, with a key and without */
    FRAME,
    KINDS,
    APPENDIX = 0x80, /* as the first tag: the rest is the records of an appendix to the whole archive */
};

enum {
    VOLUME_BYTES = 256 << 10,
    FILE_BYTES = 3000,
    PARTS_MAX = 8,
    FIELDS_BYTES = 216, /* of a head, before the digest of its log */
};

/* Made once. */
struct original {
    struct memory_cluster cluster;
    struct keys keys;
    struct head head;
    void *directory;
};

static void leave_scratch(void);

static void put(struct rig *rig, const char *snapshot, uint8_t edition)
{
    CS_FREED char *path = cs_sprintf("%s/sub/file", snapshot);

    make_noise(path, FILE_BYTES, 1, edition);
    rig_put(rig, snapshot);
}

static struct memory_volume *catalogue_of(const struct memory_cluster *cluster)
{
    struct memory_volume *volume = cluster->volumes;

    while (volume->name[0] != 'c')
        volume++;
    return volume;
}

static struct original *original(void)
{
    static struct original original;
    struct rig rig = {.cluster = {.disk_count = 12, .volume_bytes = VOLUME_BYTES}};
    CS_FREED char *here = NULL;

    if (original.directory)
        return &original;
    here = getcwd(NULL, 0);
    rig_prefer_memory();
    must(scratch_enter(&original.directory) == 0 && atexit(leave_scratch) == 0);
    rig_create(&rig, "copies", NULL);
    put(&rig, "one", 1);
    put(&rig, "two", 2);
    memory_cluster_copy(&rig.cluster, &original.cluster);
    original.cluster.lease = (struct service_lease){0};
    must(head_decode(catalogue_of(&rig.cluster)->bytes, &original.head, &rig.error) == 0);
    must(keys_unlock(&original.keys, &original.head.keyslot, NULL, &rig.error) == 0);
    rig_clear(&rig);
    must(chdir(here) == 0);
    return &original;
}

static void leave_scratch(void)
{
    remove_tree(original()->directory);
}

/* Writing an input into the volumes */

struct forgery {
    struct rig rig;
    struct coder coder;
    struct head head;
    struct buffer log;
    struct input head_start;
};

static void forgery_clear(struct forgery *forgery)
{
    rig_clear(&forgery->rig);
    coder_clear(&forgery->coder);
    buffer_clear(&forgery->log);
    input_clear(&forgery->head_start);
}

static void add_list(struct forgery *forgery, struct span entries)
{
    CS_FREED uint8_t *blob = cs_alloc(entries.size + BLOB_OVERHEAD_MAX, 1);
    size_t size = blob_encode(&forgery->coder, entries, &(struct span){0}, blob);
    struct page page = {digest_of(entries.bytes, entries.size), (uint32_t)entries.size, {blob, size, false}};
    struct snapshot snapshot = {.name = "list", .order = 9, .pages = {page.id.bytes, sizeof page.id, false}};
    CS_AUTO(buffer) records = {0};

    record_encode(&(struct record){.kind = RECORD_PAGE, .page = page}, &records);
    record_encode(&(struct record){.kind = RECORD_SNAPSHOT, .snapshot = snapshot}, &records);
    frame_encode(&forgery->coder, (struct span){records.bytes, records.size}, &forgery->head.end,
                 &forgery->log);
}

static bool decodes(enum kind kind, struct span bytes, bool secret)
{
    CS_FREED struct keys *keys = cs_duplicate(&original()->keys, 1, sizeof *keys);
    CS_FREED uint8_t *data = cs_alloc(FILE_BYTES, 1);
    CS_AUTO(coder) coder = {.cipher.keys = keys};
    CS_AUTO(buffer) records = {0};

    keys->secret = secret;
    if (kind == FRAME)
        return frame_decode(&coder, bytes, &(struct log_position){0}, &records);
    return blob_decode(&coder, bytes, (struct span){0}, data, FILE_BYTES) ||
           blob_decode(&coder, bytes, (struct span){keys->id, sizeof keys->id}, data, FILE_BYTES);
}

static bool add_part(struct forgery *forgery, const struct part *part)
{
    enum kind kind = part->tag % KINDS;
    struct span bytes = {part->bytes, part->size};

    if (kind >= BLOB)
        return decodes(kind, bytes, true) || decodes(kind, bytes, false);
    if (kind == RECORDS)
        frame_encode(&forgery->coder, bytes, &forgery->head.end, &forgery->log);
    else if (kind == ENTRIES)
        add_list(forgery, bytes);
    else if (kind == HEAD)
        input_add(&forgery->head_start, bytes.bytes,
                  cs_min(bytes.size, FIELDS_BYTES - forgery->head_start.size));
    else
        memcpy(memory_volume_named(&forgery->rig.cluster, "d1")->bytes, bytes.bytes, bytes.size);
    return true;
}

static void append_digest(uint8_t *bytes, size_t size)
{
    struct digest digest = digest_of(bytes, size);

    memcpy(bytes + size, &digest, sizeof digest);
}

static void write_catalogue(struct forgery *forgery, struct memory_volume *volume)
{
    struct cs_writer log = {volume->bytes + HEAD_BYTES, volume->size - 2 * (size_t)HEAD_BYTES};
    struct cs_writer head = {volume->bytes, HEAD_BYTES};

    cs_put_bytes(&log, forgery->log.bytes, cs_min(forgery->log.size, log.left));
    head_encode(&forgery->head, &original()->keys, volume->bytes);
    cs_put_bytes(&head, forgery->head_start.bytes, forgery->head_start.size);
    append_digest(volume->bytes, HEAD_BYTES - 2 * sizeof(struct digest));
    append_digest(volume->bytes, HEAD_BYTES - sizeof(struct digest));
    memcpy(volume->bytes + volume->size - HEAD_BYTES, volume->bytes, HEAD_BYTES);
}

/* Using them */

static void note_file(void *paths, const struct coldstore_file_info *file)
{
    CS_FREED char *closed = cs_sprintf("/%s/", file->path);

    must(file->path[0] != '/' && !strstr(closed, "/../"));
    input_add(paths, file->target, strlen(file->target));
}

static bool is_clean(struct coldstore_archive_report *result)
{
    SCOPED_RESULT struct coldstore_archive_report *report = result;

    return report && report->problems == 0;
}

/* Nothing that an input describes is made on this machine: one file is read, into memory that cannot grow. */
static bool read_snapshot(struct rig *rig, const char *name)
{
    struct coldstore_error *error = public_error(&rig->error);
    CS_CLOSED int fd = memfd_create("file", MFD_ALLOW_SEALING);
    struct coldstore_get_options options = {
        .struct_size = sizeof options, .paths = (const char *[]){"sub/file", NULL}, .fd = fd};
    CS_AUTO(input) targets = {0};

    must(ftruncate(fd, VOLUME_BYTES) == 0 && fcntl(fd, F_ADD_SEALS, F_SEAL_GROW) == 0);
    coldstore_free(coldstore_archive_plan(rig->archive, name, NULL, error));

    bool listed = coldstore_archive_files(rig->archive, name, note_file, &targets, error) == 0;

    return is_clean(coldstore_archive_get(rig->archive, name, NULL, &options, error)) && listed;
}

static void open_without_cache(struct rig *rig)
{
    CS_FREED char *cache = cs_sprintf("%s/cache", (char *)original()->directory);

    remove_tree(cache);
    rig_open(rig, cache, NULL);
}

static bool use(struct rig *rig)
{
    struct coldstore_error *error = public_error(&rig->error);

    open_without_cache(rig);

    SCOPED_RESULT struct coldstore_snapshot_info **snapshots =
        coldstore_archive_snapshots(rig->archive, error);
    bool sound = true;

    if (!snapshots)
        return false;
    for (size_t i = 0; snapshots[i]; i++)
        sound &= read_snapshot(rig, snapshots[i]->name);
    coldstore_free(coldstore_archive_stats_get(rig->archive, error));
    sound &= is_clean(coldstore_archive_check(rig->archive, error));
    return is_clean(coldstore_archive_gc(rig->archive, error)) && sound;
}

/* Whatever is appended, the earlier snapshots are restored, also after a gc. */
static bool use_with_appendix(struct rig *rig, struct span records)
{
    open_without_cache(rig);
    rig_stats(rig);
    rig_forge_appendix(rig, 1, records);
    must(read_snapshot(rig, "one") && read_snapshot(rig, "two"));

    bool sound = use(rig);

    must(read_snapshot(rig, "one") && read_snapshot(rig, "two"));
    return sound;
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    CS_AUTO(forgery) forgery = {.coder.cipher.keys = &original()->keys, .head = original()->head};
    struct memory_cluster *cluster = &forgery.rig.cluster;
    struct cs_reader reader = {bytes, size, false};
    CS_AUTO(part) part = {0};
    bool taken = true;

    memory_cluster_copy(&original()->cluster, cluster);
    if (size > 1 && bytes[0] == APPENDIX)
        return use_with_appendix(&forgery.rig, (struct span){bytes + 1, size - 1});
    forgery.head.end = (struct log_position){.digest = forgery.head.seed};
    for (int parts = 0; parts < PARTS_MAX && part_next(&reader, &part); parts++)
        taken &= add_part(&forgery, &part);
    if (forgery.log.size == 0)
        return taken;
    for (size_t i = 0; i < cluster->volume_count; i++)
        if (cluster->volumes[i].name[0] == 'c')
            write_catalogue(&forgery, &cluster->volumes[i]);
    return use(&forgery.rig) && taken;
}

/* Seeds */

/* One that has the original's log. */
static struct input *add_log(struct corpus *corpus)
{
    const uint8_t *log = catalogue_of(&original()->cluster)->bytes + HEAD_BYTES;
    struct log_position position = {.digest = original()->head.seed};
    struct input *seed = corpus_add(corpus);
    CS_AUTO(coder) coder = {.cipher.keys = &original()->keys};
    CS_AUTO(buffer) records = {0};

    while (position.length < original()->head.end.length) {
        must(frame_decode(&coder, (struct span){log + position.length, frame_size(log + position.length)},
                          &position, &records));
        input_add_part(seed, RECORDS, records.bytes, records.size);
    }
    return seed;
}

static void add_entries(struct input *seed)
{
    static const uint8_t chunk_and_hole[] = {1, 1, 0, 100};
    const struct entry entries[] = {
        {.mode = S_IFDIR, .xattrs = {(const uint8_t *)"\6user.a\1b", 9, false}},
        {.depth = 1, .name = "link", .mode = S_IFLNK, .target = {(const uint8_t *)"sub", 3, false}},
        {.depth = 1, .name = "sub", .mode = S_IFDIR},
        {.depth = 2, .name = "file", .mode = S_IFREG, .size = FILE_BYTES + 100, .inode = 1, .filesystem = 1},
    };
    CS_AUTO(buffer) list = {0};

    for (size_t i = 0; i < CS_COUNT(entries); i++) {
        CS_AUTO(buffer) bytes = {0};

        entry_encode(&entries[i], &bytes);
        buffer_add(&bytes, chunk_and_hole, S_ISREG(entries[i].mode) ? sizeof chunk_and_hole : 0);
        buffer_add_sized(&list, bytes.bytes, bytes.size);
    }
    input_add_part(seed, ENTRIES, list.bytes, list.size);
}

/* The original's records again, which may change nothing. */
static void add_appendix(struct corpus *corpus)
{
    struct input *seed = add_log(corpus);
    CS_AUTO(input) log = *seed;
    CS_AUTO(part) part = {0};

    *seed = (struct input){0};
    input_add_byte(seed, APPENDIX);
    for (struct cs_reader reader = {log.bytes, log.size, false}; part_next(&reader, &part);)
        input_add(seed, part.bytes, part.size);
}

void fuzz_seeds(struct corpus *corpus)
{
    static const uint8_t data[FILE_BYTES] = "some text, and some more text";
    uint8_t blob[FILE_BYTES + BLOB_OVERHEAD_MAX];
    CS_AUTO(coder) coder = {.cipher.keys = &original()->keys};
    CS_AUTO(buffer) frame = {0};
    const size_t before_seed = 160;

    add_entries(add_log(corpus));
    add_appendix(corpus);
    input_add_part(add_log(corpus), HEAD, catalogue_of(&original()->cluster)->bytes, before_seed);
    input_add_part(add_log(corpus), PACK, memory_volume_named(&original()->cluster, "d1")->bytes, 16);
    input_add_part(corpus_add(corpus), BLOB, blob,
                   blob_encode(&coder, (struct span){data, sizeof data}, &(struct span){0}, blob));
    frame_encode(&coder, (struct span){data, sizeof data}, &(struct log_position){0}, &frame);
    input_add_part(corpus_add(corpus), FRAME, frame.bytes, frame.size);
}
