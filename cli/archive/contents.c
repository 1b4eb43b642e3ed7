/* coldstore archive create, list, ls and stats. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/archive/context.h"
#include "cli/archive/text.h"
#include "common/base/memory.h"
#include "common/base/name.h"
#include "common/base/size.h"
#include "common/json/message.h"

/* Adds the volume to its archive's entry. An archive has the volumes archive.NAME.*, of the service
 * archive.NAME. */
static void count_volume(json_t *bytes_by_name, const struct coldstore_volume_info *volume)
{
    size_t length = strlen(volume->service);

    if (strncmp(volume->service, "archive.", strlen("archive.")) != 0 ||
        strncmp(volume->name, volume->service, length) != 0 || volume->name[length] != '.')
        return;

    const char *name = volume->service + strlen("archive.");

    json_object_set_new(bytes_by_name, name,
                        cs_json_u64((uint64_t)client_number(bytes_by_name, name) + volume->size));
}

static int run_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    SCOPED_RESULT struct coldstore_volume_info **volumes =
        cluster ? coldstore_volume_list(cluster, public_error(error)) : NULL;

    if (!volumes)
        return -1;

    CS_AUTO(table) table = table_with_heading("ARCHIVE SPACE");
    json_auto_t *bytes_by_name = json_object();
    CS_FREED const char **names = NULL;
    size_t count = 0;

    for (struct coldstore_volume_info **volume = volumes; *volume; volume++)
        count_volume(bytes_by_name, *volume);
    for (void *at = json_object_iter(bytes_by_name); at; at = json_object_iter_next(bytes_by_name, at))
        *CS_APPEND(names, count) = json_object_iter_key(at);
    if (count > 0)
        qsort(names, count, sizeof *names, cs_compare_strings);
    output_document(call, json_array());
    foreach (const char *name, IN_POINTERS(names, count)) {
        table_add(&table, "%s", name);
        table_add(&table, "%s", cs_size_text((uint64_t)client_number(bytes_by_name, name)).text);
        json_array_append_new(call->document, json_pack("{s:s, s:O}", "name", name, "volume_bytes",
                                                        json_object_get(bytes_by_name, name)));
    }
    output_table(call, &table);
    return 0;
}

const struct command archive_list_command = {
    .words = "archive list",
    .summary = "list the archives, and the space that their volumes take",
    .details = "It needs no password, and wakes no disk.",
    .run = run_list,
};

/* One that is not UTF-8 is escaped. */
static json_t *json_of_text(const char *text)
{
    json_t *json = json_string(text);
    CS_FREED char *escaped = json ? NULL : text_escape(text);

    return json ? json : json_string(escaped);
}

static json_t *json_of_texts(const char *const *texts)
{
    json_t *list = json_array();

    for (; *texts; texts++)
        json_array_append_new(list, json_of_text(*texts));
    return list;
}

static json_t *json_of_snapshot(const struct coldstore_snapshot_info *info)
{
    return json_pack(
        "{s:s, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "name", info->name, "created",
        cs_json_u64(info->created), "files", cs_json_u64(info->files), "bytes", cs_json_u64(info->bytes),
        "locked_until", info->locked_until ? cs_json_u64(info->locked_until) : json_null(), "tags",
        json_of_texts(info->tags), "user", *info->user ? json_of_text(info->user) : json_null(), "host",
        *info->host ? json_of_text(info->host) : json_null(), "paths", json_of_texts(info->paths), "command",
        *info->command ? json_of_text(info->command) : json_null());
}

static void add_escaped(struct table *table, const char *text)
{
    CS_FREED char *escaped = text_escape(text);

    table_add(table, "%s", escaped);
}

static void add_snapshot(struct table *table, const struct coldstore_snapshot_info *info)
{
    CS_FREED char *tags = client_join(info->tags);
    CS_FREED char *maker = *info->user ? cs_sprintf("%s@%s", info->user, info->host) : cs_strdup("-");
    CS_FREED char *source =
        *info->command ? cs_sprintf("output of %s", info->command) : client_join(info->paths);

    table_add(table, "%s", info->name);
    table_add(table, "%s", text_of_date((int64_t)info->created).text);
    table_add(table, "%" PRIu64, info->files);
    table_add(table, "%s", cs_size_text(info->bytes).text);
    table_add(table, "%s", info->locked_until ? text_of_date((int64_t)info->locked_until).text : "-");
    add_escaped(table, tags);
    add_escaped(table, maker);
    add_escaped(table, source);
}

static bool has_tags(const struct coldstore_snapshot_info *info, const char *const *wanted)
{
    for (; *wanted; wanted++) {
        const char *const *tag = info->tags;

        while (*tag && strcmp(*tag, *wanted) != 0)
            tag++;
        if (!*tag)
            return false;
    }
    return true;
}

static int list_snapshots(struct archive_context *context, struct cs_error *error)
{
    SCOPED_RESULT struct coldstore_snapshot_info **list =
        coldstore_archive_snapshots(context->archive, public_error(error));

    if (!list)
        return -1;

    CS_AUTO(table) table = table_with_heading("SNAPSHOT CREATED FILES SIZE LOCKED-UNTIL TAGS BY FROM");
    CS_FREED const char **tags = option_texts(context->call, "tag");
    json_t *items = json_array();

    for (struct coldstore_snapshot_info **info = list; *info; info++)
        if (has_tags(*info, tags)) {
            add_snapshot(&table, *info);
            json_array_append_new(items, json_of_snapshot(*info));
        }
    progress_clear(&context->progress);
    output_table(context->call, &table);
    output_document(context->call, items);
    return 0;
}

static void show_file(void *argument, const struct coldstore_file_info *file)
{
    struct archive_context *context = argument;

    if (context->call->json) {
        output_element(context->call, text_json_of_file(file));
        return;
    }

    CS_FREED char *path = text_escape(file->path);
    CS_FREED char *target = text_escape(file->target);

    progress_clear(&context->progress);
    output_line(context->call, "%-9s %04o %5u:%-5u %12" PRIu64 " %s %s%s%s", text_of_type(file->mode),
                file->mode & 07777, file->owner, file->group, file->size, text_of_date(file->modified).text,
                path, *target ? " -> " : "", target);
}

/* As sha256sum writes it, which would take a file named "-" for standard input. */
static void show_checksum(void *argument, const struct coldstore_file_info *file)
{
    struct archive_context *context = argument;

    progress_clear(&context->progress);
    if (context->call->json) {
        output_element(context->call, text_json_of_file(file));
        return;
    }
    printf("%s%s  %s", strpbrk(file->path, "\\\n\r") ? "\\" : "", file->sha256,
           strcmp(file->path, "-") == 0 ? "./" : "");
    for (const char *at = file->path; *at; at++)
        fputs(*at == '\\' ? "\\\\" : *at == '\n' ? "\\n" : *at == '\r' ? "\\r" : (char[]){*at, '\0'}, stdout);
    putchar('\n');
}

static int list_checksums(struct archive_context *context, struct cs_error *error)
{
    struct coldstore_get_options options = {
        .struct_size = sizeof options, .on_checksum = show_checksum, .context = context};

    context->counts_bytes = true;
    context->progress.label = "reading";

    SCOPED_RESULT struct coldstore_archive_report *report = coldstore_archive_get(
        context->archive, context->call->arguments[1], NULL, &options, public_error(error));

    if (!report || archive_context_finish(context, report, "the list has ended", error) < 0)
        return -1;
    output_document(context->call, json_array());
    return 0;
}

static int run_ls(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "reading the catalogue"};

    if (option_given(call, call->argument_count == 1 ? "checksums" : "tag"))
        return invocation_refuse(call, error, "--checksums needs a SNAPSHOT, and --tag takes none");
    if (archive_context_open(&context, call, error) < 0)
        return -1;
    if (call->argument_count == 1)
        return list_snapshots(&context, error);
    if (option_given(call, "checksums"))
        return list_checksums(&context, error);
    output_document(call, json_array());
    return coldstore_archive_files(context.archive, call->arguments[1], show_file, &context,
                                   public_error(error));
}

const struct command archive_ls_command = {
    .words = "archive ls",
    .arguments = "NAME [SNAPSHOT]",
    .summary = "list an archive's snapshots, or the files of one",
    .details = "It wakes no disk, unless this machine's cache of the catalogue is out of date.\n"
               "--checksums reads the files, and so wakes the disks that a get would. Here and\n"
               "in get, diff and lock, the snapshot latest is the newest.",
    .options =
        (const struct command_option[]){{"checksums", NULL, "print a manifest for sha256sum -c", false},
                                        OPTION_TAG,
                                        OPTION_LOCKED,
                                        OPTION_PASSWORD_FILE,
                                        {0}},
    .run = run_ls,
};

static void show_stats(struct invocation *call, const struct coldstore_archive_stats *stats)
{
    CS_AUTO(table) table = {.columns = 2};

    table_pair(&table, "redundancy", "%s; %g + %g log2 w copies, up to %u, with w in %s", stats->redundancy,
               stats->a, stats->b, stats->most_copies, stats->weight);
    table_pair(&table, "encrypted", "%s", stats->encrypted ? "yes" : "no");
    table_pair(&table, "snapshots", "%" PRIu64 ", of %s", stats->snapshots,
               cs_size_text(stats->logical_bytes).text);
    table_pair(&table, "stored", "%s, of which the catalogue is %s", cs_size_text(stats->stored_bytes).text,
               cs_size_text(stats->catalogue_bytes).text);
    table_pair(&table, "further copies", "%s", cs_size_text(stats->copy_bytes).text);
    table_pair(&table, "volumes", "%s", cs_size_text(stats->volume_bytes).text);
    table_pair(&table, "chunks", "%" PRIu64 ", of which %" PRIu64 " are deltas and %" PRIu64 " are lost",
               stats->chunks, stats->delta_chunks, stats->lost_chunks);
    if (stats->short_chunks > 0)
        table_pair(&table, "short of copies", "%" PRIu64 " chunks", stats->short_chunks);
    if (stats->lost_files > 0)
        table_pair(&table, "lost files", "%" PRIu64 ", of %s, as named above", stats->lost_files,
                   cs_size_text(stats->lost_bytes).text);
    output_table(call, &table);
    output_document(
        call, json_pack("{s:s, s:s, s:s, s:f, s:f, s:i, s:b, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}",
                        "name", call->arguments[0], "redundancy", stats->redundancy, "weight", stats->weight,
                        "a", stats->a, "b", stats->b, "most_copies", (int)stats->most_copies, "encrypted",
                        stats->encrypted, "snapshots", cs_json_u64(stats->snapshots), "logical_bytes",
                        cs_json_u64(stats->logical_bytes), "stored_bytes", cs_json_u64(stats->stored_bytes),
                        "catalogue_bytes", cs_json_u64(stats->catalogue_bytes), "copy_bytes",
                        cs_json_u64(stats->copy_bytes), "volume_bytes", cs_json_u64(stats->volume_bytes),
                        "chunks", cs_json_u64(stats->chunks), "delta_chunks",
                        cs_json_u64(stats->delta_chunks), "lost_chunks", cs_json_u64(stats->lost_chunks)));
}

static int archive_show(struct archive_context *context, struct cs_error *error)
{
    SCOPED_RESULT struct coldstore_archive_stats *stats =
        coldstore_archive_stats_get(context->archive, public_error(error));

    if (!stats)
        return -1;
    progress_clear(&context->progress);
    show_stats(context->call, stats);
    json_object_update_new(context->call->document,
                           json_pack("{s:o, s:o, s:o, s:O}", "short_chunks", cs_json_u64(stats->short_chunks),
                                     "lost_files", cs_json_u64(stats->lost_files), "lost_bytes",
                                     cs_json_u64(stats->lost_bytes), "problems", context->problems));
    return 0;
}

static int run_stats(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(archive_context) context = {.progress.label = "reading the catalogue"};

    return archive_context_open(&context, call, error) < 0 ? -1 : archive_show(&context, error);
}

const struct command archive_stats_command = {
    .words = "archive stats",
    .arguments = "NAME",
    .summary = "say how much an archive holds, and in how much space",
    .details = "It also names the files that are known to be lost. It wakes no disk.",
    .options = (const struct command_option[]){OPTION_PASSWORD_FILE, {0}},
    .run = run_stats,
};

static int read_curve(struct invocation *call, struct coldstore_archive_layout *layout,
                      struct cs_error *error)
{
    const char *text = option_text(call, "copies");
    double numbers[3];

    for (size_t i = 0; text && i < CS_COUNT(numbers); i++) {
        char *end;

        numbers[i] = strtod(text, &end);
        if (end == text || *end != (i < 2 ? ',' : '\0') || (i == 2 && (end - text != 1 || numbers[i] == 0)))
            return invocation_refuse(call, error, "--copies takes A,B,KMAX, such as 0.5,0.5,4");
        text = end + (i < 2);
    }
    if (text) {
        layout->a = numbers[0];
        layout->b = numbers[1];
        layout->most_copies = (uint32_t)numbers[2];
    }
    return 0;
}

static int run_create(struct invocation *call, struct cs_error *error)
{
    struct coldstore_archive_layout layout = {.struct_size = sizeof layout,
                                              .redundancy = option_text(call, "redundancy"),
                                              .weight = option_text(call, "weight")};
    CS_AUTO(archive_context) context = {.progress.label = "creating"};

    if (read_curve(call, &layout, error) < 0 || archive_context_open(&context, call, error) < 0)
        return -1;
    if (coldstore_archive_create(context.archive, &layout, public_error(error)) < 0)
        return error->code == CS_INVALID && !error->hint[0] ? invocation_misuse(call) : -1;
    output_line(call, "created archive %s", call->arguments[0]);
    return archive_show(&context, error);
}

const struct command archive_create_command = {
    .words = "archive create",
    .arguments = "NAME",
    .summary = "make an archive for snapshots of files",
    .details = "With parity, it keeps one copy on protected volumes; with copies, two or more on\n"
               "local volumes of different disks. A chunk of weight w gets A + B log2 w copies,\n"
               "up to KMAX. With a password all of it is encrypted, and nothing can be read\n"
               "without that password.",
    .options =
        (const struct command_option[]){
            {"redundancy", "parity|copies", "parity by default, if there are disks enough", false},
            {"weight", "files|bytes", "what w counts (files with parity, bytes with copies)", false},
            {"copies", "A,B,KMAX", "0,0.25,2 with parity, and 0.5,0.5,4 with copies", false},
            OPTION_NEVER_ASKS,
            OPTIONS_WRITER,
            {0},
        },
    .run = run_create,
};
