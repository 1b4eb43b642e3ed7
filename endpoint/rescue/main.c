/* coldstore-rescue extract [--json] -- VOLUME OUT DEVICE...
 *
 * `coldstore rescue` runs this. It is a program of its own because it needs the engine, which the command
 * line otherwise does not link. */
#include <inttypes.h>
#include <stdio.h>

#include "common/memory.h"
#include "common/message.h"
#include "common/size.h"
#include "endpoint/rescue/extract.h"
#include "endpoint/rescue/shelf.h"

enum {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE,
    EXIT_DAMAGED,
};

struct request {
    bool json;
    const char *volume;
    const char *out;
    char **devices;
    size_t device_count;
};

static bool to_pipe(const struct request *request)
{
    return strcmp(request->out, "-") == 0;
}

static int judge(const struct request *request, const struct cs_ranges *lost, const char *incomplete,
                 struct cs_error *error)
{
    for (size_t i = 0; i < lost->count; i++)
        fprintf(stderr, "coldstore: bytes %" PRIu64 " to %" PRIu64 " cannot be read\n", lost->items[i].offset,
                lost->items[i].offset + lost->items[i].length - 1);
    if (lost->count > 0) {
        cs_fail(error, CS_DAMAGED, "part of volume %s is beyond repair, or on a disk that is not among these",
                request->volume);
        return cs_hint(error,
                       "the copy has the rest, and zeros there; try again with all of the volume's disks");
    }
    if (incomplete)
        return cs_fail(error, CS_DAMAGED,
                       "the journal of disk %s is damaged, so the copy may lack the latest writes",
                       incomplete);
    return 0;
}

static int extract(const struct request *request, json_t *document, struct cs_error *error)
{
    CS_AUTO(shelf) shelf = {0};
    struct cs_ranges lost = {0};

    if (shelf_open(&shelf, request->devices, request->device_count, error) < 0)
        return -1;

    const struct volume_record *record = shelf_find(&shelf, request->volume, error);

    if (!record)
        return -1;

    struct volume *volume = shelf_assemble(&shelf, record);
    uint64_t repaired_before = shelf_status(&shelf, record).repaired_blocks;
    uint64_t size = volume_size(volume);
    int result = extract_volume(volume, request->out, &lost, error);
    struct shelf_status status = shelf_status(&shelf, record);

    volume_drop(volume);
    if (result < 0)
        return -1;
    json_object_update_new(document, json_pack("{s:s, s:o, s:o, s:b, s:o}", "name", record->name, "id",
                                               cs_json_id(&record->id), "size", cs_json_u64(size), "decoded",
                                               status.repaired_blocks > repaired_before, "unreadable",
                                               cs_json_ranges(&lost)));
    if (judge(request, &lost, status.incomplete, error) < 0)
        return -1;
    if (!request->json && !to_pipe(request))
        printf("Copied volume %s (%s) to %s%s.\n", record->name, cs_size_text(size).text, request->out,
               status.repaired_blocks > repaired_before ? ", decoding damaged blocks from parity" : "");
    return 0;
}

static bool parse(int argc, char **argv, struct request *request)
{
    request->json = argc > 2 && strcmp(argv[2], "--json") == 0;

    int first = 3 + request->json;

    if (argc < first + 3 || strcmp(argv[1], "extract") != 0 || strcmp(argv[first - 1], "--") != 0)
        return false;
    request->volume = argv[first];
    request->out = argv[first + 1];
    request->devices = argv + first + 2;
    request->device_count = (size_t)(argc - first - 2);
    return true;
}

int main(int argc, char **argv)
{
    json_auto_t *document = json_object();
    struct request request;
    struct cs_error error;

    if (!parse(argc, argv, &request)) {
        fputs("usage: coldstore rescue extract VOLUME OUT DEVICE...\n", stderr);
        return EXIT_USAGE;
    }

    int result = request.json && to_pipe(&request)
                     ? cs_fail(&error, CS_INVALID, "--json and the volume cannot both go to standard output")
                     : extract(&request, document, &error);

    if (result < 0) {
        fprintf(stderr, "coldstore: %s\n", error.message);
        if (*error.hint)
            fprintf(stderr, "  %s\n", error.hint);
        json_object_set_new(document, "error",
                            json_pack("{s:s, s:o, s:o}", "code", cs_code_name(error.code), "message",
                                      cs_json_text(error.message), "hint", cs_json_text(error.hint)));
    }
    if (request.json) {
        json_dumpf(document, stdout, JSON_INDENT(2));
        putchar('\n');
    }
    if (result == 0)
        return EXIT_DONE;
    if (error.code == CS_INVALID && request.json && to_pipe(&request))
        return EXIT_USAGE;
    return error.code == CS_DAMAGED ? EXIT_DAMAGED : EXIT_FAILED;
}
