/* Rescue reads disks directly, so it is a program of its own that holds the storage engine. */
#include <errno.h>
#include <unistd.h>

#include "cli/commands.h"
#include "common/memory.h"
#include "common/process.h"

static int extract(struct invocation *call, struct cs_error *error)
{
    CS_FREED char *program = cs_own_program("coldstore-rescue", error);
    CS_FREED const char **words = NULL;
    size_t count = 0;

    if (!program)
        return -1;
    *CS_APPEND(words, count) = program;
    *CS_APPEND(words, count) = "extract";
    if (call->json)
        *CS_APPEND(words, count) = "--json";
    *CS_APPEND(words, count) = "--";
    for (size_t i = 0; i < call->argument_count; i++)
        *CS_APPEND(words, count) = call->arguments[i];
    *CS_APPEND(words, count) = NULL;
    execv(program, (char *const *)words);
    return cs_fail_errno(error, errno, "cannot run %s", program);
}

const struct command rescue_extract_command = {
    .words = "rescue extract",
    .arguments = "VOLUME OUT DEVICE...",
    .summary = "copy a volume off its disks, with no cluster running",
    .details = "VOLUME is a name or an id, OUT is the file to make, and each DEVICE is a disk or\n"
               "an image. The disks are only read.",
    .run = extract,
};
