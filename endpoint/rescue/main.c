/* coldstore-rescue extract [--json] [--key-file F] -- VOLUME OUT DEVICE...
 * coldstore-rescue serve [--key-file F] -- DEVICE...
 * coldstore-rescue identify -- DEVICE...
 *
 * `coldstore rescue` runs this. It is a program of its own because it needs the engine, which the command
 * line otherwise does not link. */
#include <inttypes.h>
#include <stdio.h>

#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/fabric/fabric.h"
#include "common/json/message.h"
#include "common/rpc/rescue_wire.h"
#include "endpoint/drive/discovery.h"
#include "endpoint/rescue/assembly.h"
#include "endpoint/rescue/extract.h"
#include "endpoint/rescue/identify.h"
#include "endpoint/rescue/serve.h"

enum {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE,
    EXIT_DAMAGED,
};

struct request {
    bool json;
    const char *key_file; /* or NULL */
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

/* A device that cannot be used is left out, unless none can be, or the mistake is the user's. */
static int open_devices(const struct request *request, struct standalone_disks *standalone,
                        struct cs_error *error)
{
    /* Nothing here describes the supply. */
    discovery_start_all((const char *const *)request->devices, request->device_count, FABRIC_STARTS_DEFAULT);
    for (size_t i = 0; i < request->device_count; i++) {
        if (standalone_disks_add(standalone, request->devices[i], FILE_READ, error) == 0)
            continue;
        if (error->code == CS_BUSY)
            return cs_hint(
                error, "stop the cluster first, or use it: `coldstore volume read`, `coldstore archive get`");
        if (error->code == CS_EXISTS)
            return cs_hint(error, "name only the one that you want read");
        if (standalone->count == 0 && i + 1 == request->device_count)
            return -1;
        fprintf(stderr, "coldstore: leaving out %s\n", error->message);
    }
    return 0;
}

static int load_keys(const struct request *request, struct key_ring *ring, struct cs_error *error)
{
    return request->key_file ? key_ring_load(request->key_file, ring, error) : 0;
}

static int extract(const struct request *request, json_t *document, struct cs_error *error)
{
    CS_AUTO(standalone_disks) standalone = {0};
    CS_AUTO(key_ring) ring = {0};
    struct cs_ranges lost = {0};

    if (load_keys(request, &ring, error) < 0 || open_devices(request, &standalone, error) < 0)
        return -1;

    const struct volume_record *record = standalone_disks_volume(&standalone, request->volume, error);

    if (!record)
        return -1;

    struct assembly *assembly = assembly_new(&standalone, &record, 1);

    assembly_write_off(assembly, 0, &lost);

    struct volume *volume = assembly_volume(assembly, 0, &ring, error);
    uint64_t size = volume_record_served_size(record);
    int result = volume ? extract_volume(volume, request->out, &lost, error) : -1;
    struct effort effort = assembly_effort(assembly);
    bool may_be_old = record->protect == PROTECT_DEFERRED && effort.without_data_disk;

    assembly_free(assembly);
    if (result < 0)
        return -1;
    json_object_update_new(document, json_pack("{s:s, s:o, s:o, s:b, s:b, s:o}", "name", record->name, "id",
                                               cs_json_id(&record->id), "size", cs_json_u64(size), "decoded",
                                               effort.decoded, "may_be_old", may_be_old, "unreadable",
                                               cs_json_ranges(&lost)));
    if (may_be_old)
        fputs("coldstore: the volume is deferred and lacks a data disk, so the copy may lack its latest "
              "writes\n",
              stderr);
    if (judge(request, &lost, effort.incomplete, error) < 0)
        return -1;
    if (!request->json && !to_pipe(request))
        printf("Copied volume %s (%s) to %s%s.\n", record->name, cs_size_text(size).text, request->out,
               effort.decoded ? ", decoding part of it from parity" : "");
    return 0;
}

static int serve(const struct request *request)
{
    CS_AUTO(standalone_disks) standalone = {0};
    CS_AUTO(key_ring) ring = {0};
    struct cs_error error;

    if (load_keys(request, &ring, &error) < 0 || open_devices(request, &standalone, &error) < 0) {
        rescue_send_failure(RESCUE_DESCRIPTOR, &error);
        return EXIT_FAILED;
    }
    serve_volumes(&standalone, &ring, RESCUE_DESCRIPTOR);
    return EXIT_DONE;
}

static int identify(char **devices, size_t count)
{
    json_auto_t *found = identify_devices((const char *const *)devices, count);

    return json_dumpf(found, stdout, JSON_COMPACT) == 0 && fflush(stdout) == 0 ? EXIT_DONE : EXIT_FAILED;
}

/* `operands` is the number of words before the devices. */
static bool parse(int argc, char **argv, const char *verb, int operands, struct request *request)
{
    int at = 2;

    *request = (struct request){.json = at < argc && strcmp(argv[at], "--json") == 0};
    at += request->json;
    if (at + 1 < argc && strcmp(argv[at], "--key-file") == 0) {
        request->key_file = argv[at + 1];
        at += 2;
    }
    if (argc < at + operands + 2 || strcmp(argv[1], verb) != 0 || strcmp(argv[at++], "--") != 0)
        return false;
    request->volume = operands ? argv[at] : "";
    request->out = operands ? argv[at + 1] : "";
    request->devices = argv + at + operands;
    request->device_count = (size_t)(argc - at - operands);
    return true;
}

int main(int argc, char **argv)
{
    json_auto_t *document = json_object();
    struct request request;
    struct cs_error error;

    if (parse(argc, argv, "identify", 0, &request))
        return identify(request.devices, request.device_count);
    if (parse(argc, argv, "serve", 0, &request))
        return serve(&request);
    if (!parse(argc, argv, "extract", 2, &request)) {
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
