#include "cli/framework/help.h"

#include <string.h>

#include "cli/framework/table.h"
#include "common/base/memory.h"

const struct command_option common_options[] = {
    {"cluster", "PATH", "(or -c PATH) a client file, or a directory made by up", false},
    {"json", NULL, "print one JSON document, with sizes in bytes", false},
    {"help", NULL, "describe a command", false},
    {"version", NULL, "print the version", false},
    {0},
};

bool command_in_group(const struct command *command, const char *group)
{
    size_t length = strlen(group);

    return strncmp(command->words, group, length) == 0 && command->words[length] == ' ';
}

static void add_options(struct table *table, const struct command_option *option)
{
    for (; option && option->name; option++) {
        table_add(table, "  --%s %s%s", option->name, option->value ? option->value : "",
                  option->repeats ? " ..." : "");
        table_add(table, "%s", option->help);
    }
}

static void print_options(FILE *out, const struct command_option *own)
{
    CS_AUTO(table) table = {.columns = 2};

    add_options(&table, own);
    add_options(&table, common_options);
    fputs("\nOptions:\n", out);
    table_print(&table, out);
}

void help_on_command(FILE *out, const struct command *command)
{
    fprintf(out, "Usage: coldstore %s%s%s [OPTIONS]\n\n%s\n", command->words, command->arguments ? " " : "",
            command->arguments ? command->arguments : "", command->summary);
    if (command->details)
        fprintf(out, "\n%s\n", command->details);
    print_options(out, command->options);
}

void help_on_commands(FILE *out, const struct command *const *commands, const char *group)
{
    CS_AUTO(table) table = {.columns = 2};

    for (; *commands; commands++) {
        const struct command *command = *commands;

        if (group && !command_in_group(command, group))
            continue;
        table_add(&table, "  %s %s", command->words, command->arguments ? command->arguments : "");
        table_add(&table, "%s", command->summary);
    }
    fputs("Usage: coldstore COMMAND [OPTIONS]\n\nCommands:\n", out);
    table_print(&table, out);
    print_options(out, NULL);
    fputs("\nWithout -c the cluster is $COLDSTORE_CLUSTER, or else /etc/coldstore/client.json.\n"
          "`coldstore console` prints a link that signs in to the web console.\n"
          "Sizes may be typed 512M, 1GiB or 2GB.\n"
          "Exit status: 0 done, 1 failed, 2 wrong usage, 3 data is damaged.\n",
          out);
}
