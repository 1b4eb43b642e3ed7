/* coldstore: the command line. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/archive/audit_report.h"
#include "cli/framework/help.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"

#define COMMAND(name) extern const struct command name;
#include "cli/commands.h"
#undef COMMAND

static const struct command *const commands[] = {
#define COMMAND(name) &(name),
#include "cli/commands.h"
    NULL,
};

static int show_version(struct invocation *call)
{
    output_line(call, "coldstore %s", CS_VERSION);
    output_document(call, json_pack("{s:s}", "version", CS_VERSION));
    return 0;
}

static int show_help(struct invocation *call, struct cs_error *error)
{
    CS_FREED char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);

    if (!out)
        return cs_fail_errno(error, errno, "cannot put the help together");
    if (call->command)
        help_on_command(out, call->command);
    else
        help_on_commands(out, commands, call->group);
    fclose(out);
    output_line(call, "%.*s", (int)size - 1, text);
    output_document(call, json_pack("{s:s}", "help", text));
    return 0;
}

static int run(struct invocation *call, struct cs_error *error)
{
    if (call->version)
        return show_version(call);
    if (call->help)
        return show_help(call, error);

    int result = call->command->run(call, error);

    audit_report_send(call, result < 0);
    return result;
}

/* Otherwise a socket would get the number of one that is closed, and be read or written in its place. Each is
 * opened the wrong way round, so that using it still fails. */
static void occupy_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
}

int main(int argc, char **argv)
{
    CS_AUTO(invocation) call = {0};
    struct cs_error error = {0};

    occupy_standard_descriptors();
    if (argc < 2) {
        help_on_commands(stderr, commands, NULL);
        return STATUS_USAGE;
    }

    bool failed =
        invocation_parse(&call, commands, (size_t)argc - 1, (const char *const *)argv + 1, &error) < 0 ||
        run(&call, &error) < 0;

    return (int)output_finish(&call, failed ? &error : NULL);
}
