#include "tests/unit/gateway/protocol/outcomes.h"

#include "gateway/protocol/documents/xml_writer.h"

static int judge(const char *text, struct s3_error *error)
{
    CS_AUTO(xml_document) document = {0};

    return parse_xml(text, &document, error);
}

static void a_dtd_and_all_that_is_malformed_is_refused(void **state)
{
    static const struct outcome outcomes[] = {
        {"<!DOCTYPE a><a/>", S3_MALFORMED_XML},
        {"<!DOCTYPE a [<!ENTITY e \"text\">]><a>&e;</a>", S3_MALFORMED_XML},
        {"<!DOCTYPE a SYSTEM \"a.dtd\"><a/>", S3_MALFORMED_XML},
        {"<a>&e;</a>", S3_MALFORMED_XML},
        {"<a>&#0;</a>", S3_MALFORMED_XML},
        {"<a>\xff</a>", S3_MALFORMED_XML},
        {"<a><b></a>", S3_MALFORMED_XML},
        {"<a>x<b/></a>", S3_MALFORMED_XML},
        {"<a><b/>x</a>", S3_MALFORMED_XML},
        {"", S3_MALFORMED_XML},
    };

    (void)state;
    assert_outcomes(judge, outcomes);
}

static void sizes_and_nesting_are_bounded(void **state)
{
    (void)state;
    assert_bound(judge, "<a>", "<b/>", "</a>", XML_ELEMENTS_MAX - 1, S3_MALFORMED_XML);
    assert_bound(judge, "<a>", "&amp;", "</a>", XML_TEXT_MAX, S3_MALFORMED_XML);
    for (size_t depth = XML_DEPTH_MAX; depth <= XML_DEPTH_MAX + 1; depth++) {
        CS_FREED char *ends = repeated("", "</a>", depth, "");
        CS_FREED char *text = repeated("", "<a>", depth, ends);

        assert_outcome(judge, text, depth == XML_DEPTH_MAX ? S3_OK : S3_MALFORMED_XML);
    }
}

static void a_saved_file_reads_like_a_clean_one(void **state)
{
    static const char utf16[] = "\xFF\xFE<\0a\0>\0<\0n\0>\0\x37\0<\0/\0n\0>\0<\0/\0a\0>\0";
    static const char utf8[] =
        "\xEF\xBB\xBF<?xml version=\"1.0\"?>\r\n<s:a xmlns:s=\"x\">\r\n <s:n>\r\n 7 </s:n><!-- c --></s:a>";
    const struct text texts[] = {{(char *)utf16, sizeof utf16 - 1}, {(char *)utf8, sizeof utf8 - 1}};

    (void)state;
    foreach (struct text text, IN_POINTERS(texts, CS_COUNT(texts))) {
        CS_AUTO(xml_document) document = {0};
        struct s3_error error;
        int64_t number = 0;

        assert_done(xml_parse(text, &document, &error), error);
        assert_done(xml_expect(document.root, "a", "n!", &error), error);
        assert_done(xml_number(document.root, "n", &number, &error), error);
        assert_int_equal(number, 7);
    }
}

static int judge_shape(const char *text, struct s3_error *error)
{
    CS_AUTO(xml_document) document = {0};

    return parse_xml(text, &document, error) < 0
               ? -1
               : xml_expect(document.root, "a", "needed! many* one absent-", error);
}

static void no_element_is_passed_over(void **state)
{
    static const struct outcome outcomes[] = {
        {"<a><many/><needed/><many/><one/></a>", S3_OK},
        {"<b><needed/></b>", S3_MALFORMED_XML},
        {"<a><one/></a>", S3_MALFORMED_XML},
        {"<a><needed/><one/><one/></a>", S3_MALFORMED_XML},
        {"<a><needed/><other/></a>", S3_MALFORMED_XML},
        {"<a><needed/><absent/></a>", S3_NOT_IMPLEMENTED},
    };

    (void)state;
    assert_outcomes(judge_shape, outcomes);
}

static void text_stays_text_when_it_is_written(void **state)
{
    CS_AUTO(xml_document) document = {0};
    CS_AUTO(text_buffer) out = {0};
    struct s3_error error;

    (void)state;
    assert_done(
        parse_xml("<a> <b><c> &lt;&amp;&#13;\xC3\xA9</c></b> <d><![CDATA[</d>]]></d></a>", &document, &error),
        error);
    xml_add_content(&out, document.root);
    xml_add(&out, "e", "\1\xff");
    assert_string_equal(out.bytes,
                        "<b><c> &lt;&amp;&#xD;\xC3\xA9</c></b><d>&lt;/d&gt;</d><e>&#x1;&#xFFFD;</e>");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_dtd_and_all_that_is_malformed_is_refused),
        cmocka_unit_test(sizes_and_nesting_are_bounded),
        cmocka_unit_test(a_saved_file_reads_like_a_clean_one),
        cmocka_unit_test(no_element_is_passed_over),
        cmocka_unit_test(text_stays_text_when_it_is_written),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
