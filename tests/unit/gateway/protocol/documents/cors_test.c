#include "tests/unit/gateway/protocol/outcomes.h"

#include "gateway/protocol/documents/cors.h"

#define RULE(origin, method, rest)                                                                      \
    "<CORSRule><AllowedOrigin>" origin "</AllowedOrigin><AllowedMethod>" method "</AllowedMethod>" rest \
    "</CORSRule>"

static int keep(const char *rules, struct text_buffer *kept, struct s3_error *error)
{
    CS_FREED char *text = cs_sprintf("<CORSConfiguration>%s</CORSConfiguration>", rules);
    CS_AUTO(xml_document) document = {0};

    return parse_xml(text, &document, error) < 0 ? -1 : cors_from_document(document.root, kept, error);
}

static int judge(const char *rules, struct s3_error *error)
{
    CS_AUTO(text_buffer) kept = {0};

    return keep(rules, &kept, error);
}

static void the_first_rule_that_fits_answers(void **state)
{
    static const struct example {
        struct cors_question question;
        const char *origin; /* that is allowed */
    } examples[] = {
        {{"https://a.example", "PUT", NULL}, "https://a.example"},
        {{"https://a.example", "PUT", "X-Amz-Date, x-amz-acl"}, "https://a.example"},
        {{"https://a.example", "PUT", "x-amz-date,range"}, NULL},
        {{"https://a.example.org", "PUT", NULL}, NULL},
        {{"https://example", "PUT", NULL}, NULL},
        {{"https://a.example", "DELETE", NULL}, NULL},
        {{"null", "GET", NULL}, "*"},
    };
    CS_AUTO(text_buffer) kept = {0};
    struct s3_error error;

    (void)state;
    assert_done(keep(RULE("https://*.example", "PUT", "<AllowedHeader>x-amz-*</AllowedHeader>")
                         RULE("*", "GET", ""),
                     &kept, &error),
                error);
    foreach (const struct example *example, IN_ARRAY(examples, CS_COUNT(examples))) {
        CS_AUTO(text_buffer) headers = {0};

        assert_int_equal(cors_answer(text_buffer_text(&kept), &example->question, &headers),
                         example->origin != NULL);
        if (example->origin)
            assert_string_equal(pairs_find(text_buffer_text(&headers), "Access-Control-Allow-Origin"),
                                example->origin);
    }
}

static void unsound_rules_are_refused(void **state)
{
    static const struct outcome outcomes[] = {
        {"", S3_MALFORMED_XML},
        {"<CORSRule><AllowedOrigin>*</AllowedOrigin></CORSRule>", S3_MALFORMED_XML},
        {RULE("*", "PATCH", ""), S3_INVALID_REQUEST},
        {RULE("*.*", "GET", ""), S3_INVALID_REQUEST},
        {RULE("*", "GET", "<ExposeHeader>a&#13;&#10;b</ExposeHeader>"), S3_INVALID_REQUEST},
        {RULE("*", "GET", "<MaxAgeSeconds>-1</MaxAgeSeconds>"), S3_INVALID_REQUEST},
    };

    (void)state;
    assert_outcomes(judge, outcomes);
    assert_bound(judge, "", RULE("*", "GET", ""), "", CORS_RULES_MAX, S3_INVALID_REQUEST);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_rule_that_fits_answers),
        cmocka_unit_test(unsound_rules_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
