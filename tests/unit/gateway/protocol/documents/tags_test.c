#include "tests/unit/gateway/protocol/outcomes.h"

#include "gateway/protocol/documents/tags.h"

static int judge(const char *header, struct s3_error *error)
{
    CS_AUTO(text_buffer) tags = {0};

    return tags_from_header(header, &tags, error);
}

static void tags_go_from_a_header_through_xml_in_order(void **state)
{
    static const char sorted[] = "a\0\0b\0<1 2>\0c\0\xC3\xA9";
    CS_AUTO(xml_document) document = {0};
    CS_AUTO(text_buffer) tags = {0};
    CS_AUTO(text_buffer) again = {0};
    CS_AUTO(text_buffer) xml = {0};
    struct s3_error error;

    (void)state;
    assert_done(tags_from_header("c=%C3%A9&a&b=%3C1+2%3E", &tags, &error), error);
    tags_write_document(&xml, text_buffer_text(&tags));
    assert_done(parse_xml(xml.bytes, &document, &error), error);
    assert_done(tags_from_document(document.root, OBJECT_TAGS_MAX, &again, &error), error);
    assert_int_equal(again.size, sizeof sorted);
    assert_memory_equal(again.bytes, sorted, sizeof sorted);
}

static void tags_are_bounded_in_characters(void **state)
{
    static const struct outcome outcomes[] = {{"a=1&a=2", S3_INVALID_TAG},
                                              {"=1", S3_INVALID_TAG},
                                              {"a=%01", S3_INVALID_TAG},
                                              {"a=%", S3_INVALID_ARGUMENT}};

    (void)state;
    assert_outcomes(judge, outcomes);
    assert_bound(judge, "", "k{n}&", "", OBJECT_TAGS_MAX, S3_INVALID_TAG);
    assert_bound(judge, "", "%C3%A9", "", TAG_NAME_MAX, S3_INVALID_TAG);
    assert_bound(judge, "k=", "%C3%A9", "", TAG_VALUE_MAX, S3_INVALID_TAG);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tags_go_from_a_header_through_xml_in_order),
        cmocka_unit_test(tags_are_bounded_in_characters),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
