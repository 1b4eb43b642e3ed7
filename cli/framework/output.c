#include "cli/framework/output.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

#define ERASE_LINE "\r\033[K"

enum {
    REDRAW_MS = 200,
    DEFAULT_COLUMNS = 80,
};

void output_line(const struct invocation *call, const char *format, ...)
{
    va_list arguments;

    if (call->json || call->quiet)
        return;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

void output_table(const struct invocation *call, const struct table *table)
{
    if (!call->json && !call->quiet)
        table_print(table, stdout);
}

const char *output_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

char *output_shell_word(const char *text)
{
    if (*text && !text[strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-:")])
        return cs_strdup(text);

    char *word = cs_alloc(strlen(text) + 2, sizeof "'\\''");
    char *end = stpcpy(word, "'");

    for (; *text; text++)
        end = stpcpy(end, *text == '\'' ? "'\\''" : (char[]){*text, '\0'});
    *end = '\'';
    return word;
}

void output_warning(const char *format, ...)
{
    va_list arguments;

    fputs(isatty(STDERR_FILENO) ? ERASE_LINE "coldstore: " : "coldstore: ", stderr);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
}

void output_document(struct invocation *call, json_t *document)
{
    json_decref(call->document);
    call->document = document;
}

void output_element(struct invocation *call, json_t *element)
{
    fputs(call->elements++ ? ",\n  " : "[\n  ", stdout);
    json_dumpf(element, stdout, 0);
    json_decref(element);
}

static void print_document(struct invocation *call, const struct cs_error *error)
{
    if (!call->document || (error && !json_is_object(call->document)))
        output_document(call, json_object());
    if (error)
        json_object_set_new(call->document, "error",
                            json_pack("{s:s, s:o, s:o}", "code", cs_code_name(error->code), "message",
                                      cs_json_text(error->message), "hint", cs_json_text(error->hint)));
    if (call->elements > 0 && error)
        output_element(call, json_incref(call->document));
    if (call->elements > 0)
        fputs("\n]", stdout);
    else
        json_dumpf(call->document, stdout, JSON_INDENT(2));
    putchar('\n');
}

static void advise_on_usage(const struct invocation *call, struct cs_error *error)
{
    const char *topic = call->command ? call->command->words : call->group;

    cs_error_advise(error, "see coldstore %s%s--help", topic ? topic : "", topic ? " " : "");
}

enum exit_status output_finish(struct invocation *call, const struct cs_error *error)
{
    struct cs_error failure = error ? *error : (struct cs_error){0};

    if (call->status == STATUS_USAGE && !failure.hint[0])
        advise_on_usage(call, &failure);
    if (call->json)
        print_document(call, error ? &failure : NULL);
    if ((fflush(stdout) != 0 || ferror(stdout)) && !error) {
        cs_error_set(&failure, CS_FAILED, errno, "cannot write to standard output");
        error = &failure;
    }
    if (!error)
        return call->status;
    output_warning("%s", failure.message);
    if (failure.hint[0])
        fprintf(stderr, "  %s\n", failure.hint);
    if (failure.code == CS_DAMAGED)
        return STATUS_DAMAGED;
    return call->status == STATUS_DONE ? STATUS_FAILED : call->status;
}

int output_confirm(const struct invocation *call, const char *action, struct cs_error *error)
{
    char answer[16];

    if (option_given(call, "yes"))
        return 0;
    if (!isatty(STDIN_FILENO)) {
        cs_error_set(error, CS_FAILED, 0, "will not %s without asking, and there is no terminal", action);
        return cs_hint(error, "add --yes if you mean it");
    }
    fprintf(stderr, "Really %s? [y/N] ", action);
    if (fgets(answer, sizeof answer, stdin) &&
        (strcasecmp(answer, "y\n") == 0 || strcasecmp(answer, "yes\n") == 0))
        return 0;
    return cs_fail(error, CS_FAILED, "nothing was changed, as the answer was not yes");
}

/* Work that ends at once draws nothing. */
static bool redraw_is_due(struct progress *progress)
{
    int64_t now = cs_now_ms();

    if (progress->started_ms == 0)
        progress->started_ms = progress->drawn_ms = now;
    if (now - progress->drawn_ms < REDRAW_MS)
        return false;
    progress->drawn_ms = now;
    return isatty(STDERR_FILENO);
}

/* A line that wraps could not be erased. */
static void draw(struct progress *progress, const char *text)
{
    CS_FREED char *line = cs_sprintf("%s: %s", progress->label, text);
    struct winsize window = {0};

    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    fprintf(stderr, ERASE_LINE "%.*s", (window.ws_col ? window.ws_col : DEFAULT_COLUMNS) - 1, line);
    progress->visible = true;
}

void progress_text(struct progress *progress, const char *text)
{
    if (redraw_is_due(progress))
        draw(progress, text);
}

void progress_percent(void *progress, uint64_t done, uint64_t total)
{
    char text[32];

    snprintf(text, sizeof text, "%.1f%%", total ? 100 * (double)done / (double)total : 0);
    progress_text(progress, text);
}

void progress_bytes(struct progress *progress, uint64_t done, uint64_t total)
{
    char text[128];

    if (!redraw_is_due(progress))
        return;

    double seconds = (double)(progress->drawn_ms - progress->started_ms) / 1000;
    struct cs_size_text rate = cs_size_text((uint64_t)((double)done / seconds));

    if (total == 0)
        cs_format(text, sizeof text, "%s, %s/s", cs_size_text(done).text, rate.text);
    else
        cs_format(text, sizeof text, "%s of %s (%.0f%%), %s/s", cs_size_text(done).text,
                  cs_size_text(total).text, 100 * (double)done / (double)total, rate.text);
    draw(progress, text);
}

void progress_clear(struct progress *progress)
{
    if (progress->visible)
        fputs(ERASE_LINE, stderr);
    progress->visible = false;
}
