/* Channels and messages as text. Nothing is sent. */
#include "master/notify/message.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "tests/unit/refusal.h"

static int parse(const char *fields, struct channel *channel, struct cs_error *error)
{
    CS_FREED char *text = cs_sprintf("{'name': 'c', %s}", fields);

    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';

    json_auto_t *json = json_loads(text, 0, NULL);

    assert_non_null(json);
    return channel_from_json(json, channel, error);
}

static void a_channel_is_one_url_or_one_address(void **state)
{
    static const char *const cases[][2] = {
        {"'webhook': 'file:///a'", "http://"},
        {"'webhook': 'example.org/a'", "http://"},
        {"'webhook': 'http://example.org/', 'mail': 'a@example.org'", "not both"},
        {"'webhook': 'http://example.org/', 'from': 'a@example.org'", "goes only with"},
        {"'mail': 'a@example.org, b@example.org'", "one mail address"},
        {"'mail': 'a@example.org\\r\\nBcc: b@example.org'", "mail"},
        {"'mail': 'a@'", "one mail address"},
        {"'mail': 'a@example.org', 'smtp': 'http://example.org'", "smtp://"},
        {"'mail': 'a@example.org', 'credentials': 'secret'", "USER:PASSWORD"},
    };
    struct channel channel;
    struct cs_error error;

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        assert_int_equal(parse(cases[i][0], &channel, &error), -1);
        assert_error(&error, CS_INVALID, cases[i][1]);
    }
}

static void a_channel_is_shown_without_passwords(void **state)
{
    struct channel channel;
    struct cs_error error;

    (void)state;
    assert_done(
        parse("'mail': 'a@example.org', 'smtp': 'a:secret@example.org:587', 'credentials': 'a:secret'",
              &channel, &error),
        error);
    assert_string_equal(channel.from, "coldstore@example.org");
    assert_false(channel_is_local(&channel));

    json_auto_t *view = view_channel(&channel);
    CS_FREED char *text = json_dumps(view, 0);

    assert_non_null(strstr(text, "smtp://a@example.org:587"));
    assert_null(strstr(text, "secret"));
}

static void a_path_in_a_problem_adds_no_header_and_no_overlong_line(void **state)
{
    static const struct master_config config = {.name = "m1"};
    struct channel channel;
    struct cs_error error;
    CS_FREED char *what = cs_sprintf("/\xc3\xa9\r\nBcc: b@example.org\n%02000d", 0);
    json_auto_t *message = message_compose(json_pack("{s:[{s:s}], s:[]}", "new", "what", what, "resolved"),
                                           &config, "degraded", 1, 0);

    (void)state;
    assert_done(parse("'mail': 'a@example.org'", &channel, &error), error);

    CS_FREED char *mail = message_as_mail(message, &channel);

    assert_non_null(strstr(mail, "\r\nSubject: coldstore: /????Bcc: "));
    assert_true(strstr(mail, "\nBcc:") > strstr(mail, "\r\n\r\n"));
    for (const char *line = mail; *line; line += 2) {
        size_t length = strcspn(line, "\r\n");

        assert_in_range(length, 0, 998);
        line += length;
        assert_memory_equal(line, "\r\n", 2);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_channel_is_one_url_or_one_address),
        cmocka_unit_test(a_channel_is_shown_without_passwords),
        cmocka_unit_test(a_path_in_a_problem_adds_no_header_and_no_overlong_line),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
