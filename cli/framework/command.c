#include "cli/framework/command.h"

#include <assert.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "cli/framework/help.h"
#include "cli/framework/spelling.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/base/size.h"
#include "common/base/timestamp.h"

#define DIGITS "0123456789"
/* Stands where an option was, so that the word after it does not become the value of the one before. */
#define TAKEN "--"

enum {
    YEAR_SECONDS = 366 * 24 * 3600
};

/* The words that are not yet understood. Those from `literal_from` on came after "--". */
struct line {
    const char **words;
    size_t count;
    size_t literal_from;
};

static void line_clear(struct line *line)
{
    free(line->words);
}

static void line_remove(struct line *line, size_t at)
{
    memmove(&line->words[at], &line->words[at + 1], (line->count - at - 1) * sizeof *line->words);
    line->count--;
    if (at < line->literal_from)
        line->literal_from--;
}

static struct line line_of(size_t count, const char *const *words)
{
    struct line line = {cs_duplicate(words, count, sizeof *words), count, 0};

    while (line.literal_from < count && strcmp(words[line.literal_from], "--") != 0)
        line.literal_from++;
    if (line.literal_from < count)
        line_remove(&line, line.literal_from);
    return line;
}

/* "-" is a pipe and "-5" is a bad number, which is better refused as such. */
static bool is_option(const struct line *line, size_t at)
{
    const char *word = line->words[at];

    return at < line->literal_from && word[0] == '-' && word[1] && !isdigit((unsigned char)word[1]);
}

static bool names_option(const char *word, const char *name)
{
    size_t length = strlen(name);

    return strncmp(word, "--", 2) == 0 && strncmp(word + 2, name, length) == 0 &&
           (word[2 + length] == '\0' || word[2 + length] == '=');
}

/* Returns whether there was such a word. */
static bool take_flag(struct line *line, const char *flag)
{
    bool found = false;

    for (size_t at = 0; at < line->literal_from; at++) {
        if (strcmp(line->words[at], flag) == 0) {
            line->words[at] = TAKEN;
            found = true;
        }
    }
    return found;
}

/* Takes an option and returns its value, which is NULL if it is missing. */
static const char *take_value(struct line *line, size_t at)
{
    const char *equals = strchr(line->words[at], '=');

    line->words[at] = TAKEN;
    if (equals)
        return equals + 1;
    if (at + 1 == line->literal_from || is_option(line, at + 1))
        return NULL;

    const char *value = line->words[at + 1];

    line_remove(line, at + 1);
    return value;
}

static int take_common_options(struct invocation *call, struct line *line, struct cs_error *error)
{
    call->json = take_flag(line, "--json");
    call->help = take_flag(line, "--help");
    call->help |= take_flag(line, "-h");
    call->version = take_flag(line, "--version");
    for (size_t at = 0; at < line->literal_from; at++) {
        if (strcmp(line->words[at], "-c") != 0 && !names_option(line->words[at], "cluster"))
            continue;
        if (call->cluster)
            return cs_fail(error, CS_INVALID, "-c is given twice");
        call->cluster = take_value(line, at);
        if (!call->cluster || !call->cluster[0])
            return cs_fail(error, CS_INVALID, "-c needs a client file, or a directory made by coldstore up");
    }
    return 0;
}

/* Removes the first word that is no option. */
static const char *take_word(struct line *line)
{
    for (size_t at = 0; at < line->count; at++) {
        const char *word = line->words[at];

        if (!is_option(line, at)) {
            line_remove(line, at);
            return word;
        }
    }
    return NULL;
}

static const struct command *find_command(const struct command *const *commands, const char *words)
{
    while (*commands && strcmp((*commands)->words, words) != 0)
        commands++;
    return *commands;
}

static bool is_group(const struct command *const *commands, const char *word)
{
    while (*commands && !command_in_group(*commands, word))
        commands++;
    return *commands != NULL;
}

/* A command is also near if only its group was left out, or if its words were swapped. */
static int refuse_command(const struct command *const *commands, const char *typed, const char *swapped,
                          struct cs_error *error)
{
    struct spelling spelling = {0};

    for (; *commands; commands++) {
        const char *words = (*commands)->words;
        const char *space = strchr(words, ' ');
        CS_FREED char *group = cs_sprintf("%.*s", (int)strcspn(words, " "), words);

        spelling_consider(&spelling, swapped, words, words);
        spelling_consider(&spelling, typed, words, words);
        if (space) {
            CS_FREED char *first = cs_sprintf("%.*s", (int)strcspn(typed, " "), typed);

            spelling_consider(&spelling, first, space + 1, words);
            if (!strchr(typed, ' '))
                spelling_consider(&spelling, typed, group, group);
        }
    }
    cs_error_set(error, CS_INVALID, 0, "there is no command %s", cs_quote(typed).text);
    return spelling.best[0] ? cs_hint(error, "did you mean coldstore %s?", spelling.best) : -1;
}

static int take_third_word(struct invocation *call, const struct command *const *commands, struct line *line,
                           const char *group, struct cs_error *error)
{
    const char *third = take_word(line);

    call->group = call->subgroup = cs_strdup(group);
    if (!third)
        return call->help ? 0 : cs_fail(error, CS_INVALID, "%s needs a command after it", group);

    CS_FREED char *typed = cs_sprintf("%s %s", group, third);

    call->command = find_command(commands, typed);
    return call->command ? 0 : refuse_command(commands, typed, typed, error);
}

static int take_command(struct invocation *call, const struct command *const *commands, struct line *line,
                        struct cs_error *error)
{
    const char *first = take_word(line);

    if (first && strcmp(first, "help") == 0) {
        call->help = true;
        first = take_word(line);
    }
    if (!first)
        return call->help ? 0 : cs_fail(error, CS_INVALID, "a command is missing");
    call->command = find_command(commands, first);
    if (call->command)
        return 0;
    call->group = is_group(commands, first) ? first : NULL;

    const char *second = take_word(line);

    if (!second && call->group)
        return call->help ? 0 : cs_fail(error, CS_INVALID, "%s needs a command after it", first);
    if (!second)
        return refuse_command(commands, first, first, error);

    CS_FREED char *typed = cs_sprintf("%s %s", first, second);
    CS_FREED char *swapped = cs_sprintf("%s %s", second, first);

    call->command = find_command(commands, typed);
    if (call->command)
        return 0;
    if (is_group(commands, typed))
        return take_third_word(call, commands, line, typed, error);
    refuse_command(commands, typed, swapped, error);
    if (error->hint[0] || call->group)
        return -1;
    return refuse_command(commands, first, first, error);
}

static int refuse_option(const struct command *command, const char *word, struct cs_error *error)
{
    CS_FREED char *typed = cs_sprintf("%.*s", (int)strcspn(word, "="), word);
    const char *name = typed + strspn(typed, "-");
    struct spelling spelling = {0};

    for (const struct command_option *option = command->options; option && option->name; option++)
        spelling_consider(&spelling, name, option->name, option->name);
    for (const struct command_option *option = common_options; option->name; option++) {
        if (names_option(word, option->name))
            return cs_fail(error, CS_INVALID, "--%s takes no value", option->name);
        spelling_consider(&spelling, name, option->name, option->name);
    }
    cs_error_set(error, CS_INVALID, 0, "%s has no option %s", command->words, cs_quote(typed).text);
    return spelling.best[0] ? cs_hint(error, "did you mean --%s?", spelling.best) : -1;
}

static int take_option(struct invocation *call, struct line *line, struct cs_error *error)
{
    const char *word = line->words[0];
    const struct command_option *option = call->command->options;
    const char *value = "";

    while (option && option->name && !names_option(word, option->name))
        option++;
    /* A script need not know which commands ask a question. */
    if ((!option || !option->name) && strcmp(word, "--yes") == 0) {
        line_remove(line, 0);
        return 0;
    }
    if (!option || !option->name)
        return refuse_option(call->command, word, error);
    if (!option->repeats && option_given(call, option->name))
        return cs_fail(error, CS_INVALID, "--%s is given twice", option->name);
    if (!option->value && strchr(word, '='))
        return cs_fail(error, CS_INVALID, "--%s takes no value", option->name);
    if (option->value)
        value = take_value(line, 0);
    else
        line_remove(line, 0);
    if (!value)
        return cs_fail(error, CS_INVALID, "--%s needs a value: %s", option->name, option->value);
    *CS_APPEND(call->options, call->option_count) = (struct given_option){option, value};
    return 0;
}

static int check_arguments(const struct invocation *call, struct cs_error *error)
{
    const struct command *command = call->command;
    const char *rest = command->arguments ? command->arguments : "";
    size_t taken = 0;

    for (; *rest && taken < call->argument_count; taken++) {
        size_t length = strcspn(rest, " ");

        if (memchr(rest, '.', length))
            return 0;
        rest += length + (rest[length] == ' ');
    }
    if (taken < call->argument_count)
        return cs_fail(error, CS_INVALID, "%s is one argument too many for %s",
                       cs_quote(call->arguments[taken]).text, command->words);
    if (*rest && *rest != '[')
        return cs_fail(error, CS_INVALID, "%s needs %.*s", command->words, (int)strcspn(rest, " ."), rest);
    return 0;
}

static int read_line(struct invocation *call, const struct command *const *commands, struct line *line,
                     struct cs_error *error)
{
    if (take_common_options(call, line, error) < 0)
        return -1;
    if (call->version)
        return 0;
    if (take_command(call, commands, line, error) < 0)
        return -1;
    if (call->help)
        return 0;
    call->literal_count = line->count - line->literal_from;
    while (line->count > 0) {
        if (!is_option(line, 0))
            *CS_APPEND(call->arguments, call->argument_count) = take_word(line);
        else if (strcmp(line->words[0], TAKEN) == 0)
            line_remove(line, 0);
        else if (take_option(call, line, error) < 0)
            return -1;
    }
    return check_arguments(call, error);
}

int invocation_parse(struct invocation *call, const struct command *const *commands, size_t count,
                     const char *const *words, struct cs_error *error)
{
    CS_AUTO(line) line = line_of(count, words);

    *call = (struct invocation){0};
    return read_line(call, commands, &line, error) < 0 ? invocation_misuse(call) : 0;
}

void invocation_clear(struct invocation *call)
{
    free(call->subgroup);
    free(call->arguments);
    free(call->options);
    json_decref(call->document);
}

const char *option_text_at(const struct invocation *call, const char *name, size_t index)
{
    const struct command_option *option = call->command->options;

    while (option->name && strcmp(option->name, name) != 0)
        option++;
    assert(option->name);
    for (size_t i = 0; i < call->option_count; i++)
        if (call->options[i].option == option && index-- == 0)
            return call->options[i].value;
    return NULL;
}

const char *option_text(const struct invocation *call, const char *name)
{
    return option_text_at(call, name, 0);
}

const char **option_texts(const struct invocation *call, const char *name)
{
    const char **texts = cs_alloc(call->option_count + 1, sizeof *texts);

    for (size_t i = 0; (texts[i] = option_text_at(call, name, i)); i++)
        continue;
    return texts;
}

bool option_given(const struct invocation *call, const char *name)
{
    return option_text(call, name) != NULL;
}

int option_number(struct invocation *call, const char *name, unsigned least, unsigned most, unsigned *value,
                  struct cs_error *error)
{
    const char *text = option_text(call, name);

    if (!text)
        return 0;

    unsigned long long number = strtoull(text, NULL, 10);

    if (!text[0] || text[strspn(text, DIGITS)] || number < least || number > most)
        return invocation_refuse(call, error, "--%s must be a whole number from %u to %u, not %s", name,
                                 least, most, cs_quote(text).text);
    *value = (unsigned)number;
    return 0;
}

int option_real(struct invocation *call, const char *name, double least, double most, double *value,
                struct cs_error *error)
{
    const char *text = option_text(call, name);
    char *end;

    if (!text)
        return 0;

    double number = strtod(text, &end);

    if (end > text && !*end && number >= least && number <= most) {
        *value = number;
        return 0;
    }
    return invocation_refuse(call, error, "--%s must be a number from %g to %g, not %s", name, least, most,
                             cs_quote(text).text);
}

int option_size(struct invocation *call, const char *name, uint64_t *value, struct cs_error *error)
{
    const char *text = option_text(call, name);

    if (!text || cs_size_parse(text, value, error) == 0)
        return 0;
    cs_error_prefix(error, "--%s", name);
    return invocation_misuse(call);
}

int option_time(struct invocation *call, const char *name, int64_t *seconds, struct cs_error *error)
{
    const char *text = option_text(call, name);

    if (!text || cs_timestamp_parse(text, seconds, error) == 0)
        return 0;
    cs_error_prefix(error, "--%s", name);
    return invocation_misuse(call);
}

int option_duration(struct invocation *call, const char *name, int64_t *milliseconds, struct cs_error *error)
{
    const char *text = option_text(call, name);
    char *end = NULL;

    if (!text)
        return 0;

    double seconds = strtod(text, &end);

    if (end == text || *end || text[strspn(text, DIGITS ".")] || seconds > YEAR_SECONDS)
        return invocation_refuse(call, error, "--%s must be a number of seconds from 0 to %d, not %s", name,
                                 YEAR_SECONDS, cs_quote(text).text);
    *milliseconds = (int64_t)(seconds * 1000 + 0.5);
    return 0;
}
