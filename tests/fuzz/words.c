/* What people type: command lines, with their numbers, sizes, times and durations; and hours, codes, URLs,
 * paths and passwords. An input is a byte that picks the parser, and words with NULs between them. */
#include "cli/archive/text.h"
#include "common/base/timestamp.h"
#include "common/config/bucket_mirror.h"
#include "common/records/group_record.h"
#include "master/state/schedule.h"
#include "tests/fuzz/memory_file.h"

enum parser {
    COMMAND_LINE,
    TIME,
    SPAN,
    HOURS,
    CODE,
    URL,
    PATH,
    PASSWORD,
    PARSERS,
};

enum {
    WORDS_MAX = 20
};

static int read_options(struct invocation *call, struct cs_error *error)
{
    unsigned number = 1;
    double real = 0;
    uint64_t size = 0;
    int64_t milliseconds = 0;

    if (option_number(call, "number", 1, 9, &number, error) < 0 ||
        option_real(call, "real", -1, 1, &real, error) < 0 || option_size(call, "size", &size, error) < 0 ||
        option_time(call, "time", &(int64_t){0}, error) < 0 ||
        option_duration(call, "duration", &milliseconds, error) < 0)
        return -1;
    must(number >= 1 && number <= 9 && real >= -1 && real <= 1 && size <= INT64_MAX && milliseconds >= 0);
    must(call->argument_count >= 1 && call->literal_count <= call->argument_count);
    free(option_texts(call, "tag"));
    return 0;
}

static int parse_command_line(const char *text, size_t size, struct cs_error *error)
{
    static const struct command_option options[] = {
        {"number", "N", "", false},  {"real", "X", "", false},
        {"size", "SIZE", "", false}, {"duration", "SECONDS", "", false},
        {"time", "TIME", "", false}, {"tag", "TAG", "", true},
        {"force", NULL, "", false},  {0}};
    static const struct command put = {"archive put", "NAME PATH...", "", NULL, options, read_options};
    static const struct command create = {"s3 key create", "NAME [MORE]", "", NULL, options, read_options};
    static const struct command up = {"up", "DIR", "", NULL, options, read_options};
    const char *words[WORDS_MAX + 1] = {NULL};
    CS_AUTO(invocation) call = {0};
    size_t count = 0;

    for (const char *word = text; word < text + size && count < WORDS_MAX; word += strlen(word) + 1)
        words[count++] = word;
    if (invocation_parse(&call, (const struct command *[]){&put, &create, &up, NULL}, count, words, error) <
        0)
        return -1;
    return call.command && !call.help && !call.version ? call.command->run(&call, error) : 0;
}

/* What commands print of a time reads back, in the years that have four digits. */
static int parse_time(const char *text, struct cs_error *error)
{
    int64_t seconds = 0;
    int64_t again = 0;

    if (cs_timestamp_parse(text, &seconds, error) < 0)
        return -1;

    struct date_text printed = text_of_date(seconds);

    must(strspn(printed.text, "0123456789") != 4 ||
         (cs_timestamp_parse(printed.text, &again, error) == 0 && again == seconds));
    return 0;
}

static int parse_span(const char *text, struct cs_error *error)
{
    int64_t seconds = cs_span_parse(text);

    must(seconds >= 0 && seconds < INT64_MAX / 2);
    return seconds > 0 ? 0 : cs_fail(error, CS_INVALID, "it is no span");
}

static int parse_hours(const char *text, struct cs_error *error)
{
    struct schedule schedule = {0};

    if (hours_parse(text, schedule.hours, error) < 0)
        return -1;

    json_auto_t *json = schedule_to_json(&schedule);
    struct schedule stored = schedule_from_json(json);

    for (uint64_t time = 0; time < (uint64_t)24 * 60 * 60; time += (uint64_t)29 * 60)
        must(schedule_suspends(&schedule, time) == schedule_suspends(&stored, time));
    return 0;
}

static int parse_code(const char *text, struct cs_error *error)
{
    unsigned data = 0;
    unsigned parity = 0;

    if (group_code_parse(text, &data, &parity, error) < 0)
        return -1;
    must(data >= 1 && data < GROUP_MEMBERS_MAX && parity >= 1 && parity <= GROUP_MEMBERS_MAX - data);
    return 0;
}

static int parse_url(const char *text, struct cs_error *error)
{
    struct bucket_url url;

    if (bucket_url_parse(text, &url, error) < 0)
        return -1;
    must(*url.host && !strpbrk(url.host, "@/ \r\n") && !strpbrk(url.prefix, "?# \r\n"));
    must(!*url.prefix || url.prefix[strlen(url.prefix) - 1] == '/');
    return 0;
}

/* A path from an archive must give a terminal no order. */
static int print_path(const char *text)
{
    CS_FREED char *escaped = text_escape(text);
    json_auto_t *is_utf8 = json_string(escaped);

    must(is_utf8 != NULL);
    for (const uint8_t *at = (const uint8_t *)escaped; *at; at++)
        must(*at >= ' ' && *at != 0x7f && (*at != 0xc2 || at[1] >= 0xa0));
    return 0;
}

static int read_password(const char *text, size_t size, struct cs_error *error)
{
    CS_AUTO(memory_file) file = memory_file_of(text, size);
    CS_FREED char *password = text_read_password(file.path, error);

    must(!password || (*password && !strpbrk(password, "\r\n")));
    return password ? 0 : -1;
}

static int parse(enum parser parser, const char *text, size_t size, struct cs_error *error)
{
    static int (*const of_one_word[PARSERS])(const char *, struct cs_error *) = {[TIME] = parse_time,
                                                                                 [SPAN] = parse_span,
                                                                                 [HOURS] = parse_hours,
                                                                                 [CODE] = parse_code,
                                                                                 [URL] = parse_url};

    if (of_one_word[parser])
        return of_one_word[parser](text, error);
    if (parser == PATH)
        return print_path(text);
    return (parser == PASSWORD ? read_password : parse_command_line)(text, size, error);
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    struct cs_error error = {0};

    if (size == 0)
        return false;

    CS_FREED char *text = memcpy(cs_alloc(size, 1), bytes + 1, size - 1);

    if (parse(bytes[0] % PARSERS, text, size - 1, &error) == 0)
        return true;
    must(error.code != CS_OK && *error.message);
    return false;
}

/* With | between the words. */
static void add_words(struct corpus *corpus, enum parser parser, const char *text)
{
    struct input *seed = corpus_add(corpus);

    input_add_byte(seed, parser);
    for (; *text; text++)
        input_add_byte(seed, *text == '|' ? 0 : (uint8_t)*text);
}

void fuzz_seeds(struct corpus *corpus)
{
    add_words(corpus, COMMAND_LINE,
              "-c|dir|--json|archive|put|a|--tag=x|--tag|y|--force|--size|1.5GiB|--|-b");
    add_words(corpus, COMMAND_LINE,
              "s3|key|create|k|--number=3|--real|-5e-1|--duration|0.5|--time|2030-01-31");
    add_words(corpus, COMMAND_LINE, "up|--help");
    add_words(corpus, TIME, "2028-02-29T23:59:59.5+01:30");
    add_words(corpus, SPAN, "90d");
    add_words(corpus, HOURS, "22:30-6");
    add_words(corpus, CODE, "13+3");
    add_words(corpus, URL, "https://[::1]:9000/far/a/b");
    add_words(corpus, PATH, "caf\xc3\xa9/\xc2\x9b\x1b\\\xff");
    add_words(corpus, PASSWORD, "\xef\xbb\xbfsecret\r\n");
}
