/* What a command tells the person or the script that ran it. */
#pragma once

#include "cli/framework/command.h"
#include "cli/framework/table.h"

/* Prints a line on standard output, unless --json was given. */
void output_line(const struct invocation *call, const char *format, ...) CS_PRINTF(2, 3);
/* The same for a table. */
void output_table(const struct invocation *call, const struct table *table);
/* "s", unless `count` is 1. */
const char *output_plural(uint64_t count);
/* The text as one word of a shell's command line, for the caller to free. */
char *output_shell_word(const char *text);
/* Prints a warning on standard error. */
void output_warning(const char *format, ...) CS_PRINTF(1, 2);
/* Takes over the document that --json prints when the command ends. If the command then fails, "error" is
 * added to it. A command that sets none prints {}. */
void output_document(struct invocation *call, json_t *document);

/* With --json, prints and takes over the next element of an array that is too long to keep. It stands in for
 * the document, and a failure is then its last element. */
void output_element(struct invocation *call, json_t *element);

/* Prints the document and the failure, if `error` is not NULL. */
enum exit_status output_finish(struct invocation *call, const struct cs_error *error);

/* For the options of a command that calls output_confirm(). */
#define OPTION_YES                       \
    {                                    \
        "yes", NULL, "do not ask", false \
    }

/* For one that changes something, and destroys nothing. */
#define OPTION_NEVER_ASKS                                                 \
    {                                                                     \
        "yes", NULL, "changes nothing, as this command never asks", false \
    }

/* Succeeds if --yes was given, or if a person on a terminal agrees to `action` ("delete volume photos"). */
int output_confirm(const struct invocation *call, const char *action, struct cs_error *error);

/* A line on standard error that is redrawn as work goes on, and only if that is a terminal. It starts as
 * `CS_AUTO(progress) progress = {.label = "writing"};`. */
struct progress {
    const char *label;
    int64_t started_ms;
    int64_t drawn_ms;
    bool visible;
};

/* `total` is 0 if it is not known. */
void progress_bytes(struct progress *progress, uint64_t done, uint64_t total);
void progress_text(struct progress *progress, const char *text);
/* A callback for the library, whose context is a struct progress. */
void progress_percent(void *progress, uint64_t done, uint64_t total);
/* Erases the line. */
void progress_clear(struct progress *progress);
