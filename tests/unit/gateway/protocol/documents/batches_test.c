#include "tests/unit/gateway/protocol/outcomes.h"

#include "gateway/protocol/documents/batches.h"

#define PART(number) "<Part><PartNumber>" number "</PartNumber><ETag>e</ETag></Part>"
#define PARTS(parts) "<CompleteMultipartUpload>" parts "</CompleteMultipartUpload>"

static int judge(const char *text, struct s3_error *error)
{
    CS_AUTO(xml_document) document = {0};
    CS_AUTO(deletion_list) deletions = {0};
    CS_AUTO(part_list) parts = {0};

    if (parse_xml(text, &document, error) < 0)
        return -1;
    return has_prefix(text, "<Delete") ? deletion_list_from_document(document.root, &deletions, error)
                                       : part_list_from_document(document.root, &parts, error);
}

static void a_key_to_delete_keeps_its_blanks(void **state)
{
    CS_AUTO(xml_document) document = {0};
    CS_AUTO(deletion_list) list = {0};
    struct s3_error error;

    (void)state;
    assert_done(
        parse_xml("<Delete><Quiet>true</Quiet><Object><Key> a&#10;</Key><Size>0</Size></Object></Delete>",
                  &document, &error),
        error);
    assert_done(deletion_list_from_document(document.root, &list, &error), error);
    assert_true(list.quiet && list.count == 1);
    foreach (const struct deletion_entry *entry, IN_ARRAY(list.entries, list.count)) {
        assert_string_equal(entry->key, " a\n");
        assert_true(entry->size == 0 && !entry->version_id && !entry->etag && !entry->modified_ms);
    }
}

static void lists_are_ordered_and_bounded(void **state)
{
    static const struct outcome outcomes[] = {
        {"<Delete/>", S3_MALFORMED_XML},
        {"<Delete><Object><Key>a</Key><Size>-1</Size></Object></Delete>", S3_INVALID_ARGUMENT},
        {"<Delete><Object><Key>a</Key><VersionID>1</VersionID></Object></Delete>", S3_MALFORMED_XML},
        {PARTS(""), S3_MALFORMED_XML},
        {PARTS(PART("0")), S3_INVALID_PART},
        {PARTS(PART("2") PART("1")), S3_INVALID_PART_ORDER},
        {PARTS(PART("2") PART("2")), S3_INVALID_PART_ORDER},
    };

    (void)state;
    assert_outcomes(judge, outcomes);
    assert_bound(judge, "<Delete>", "<Object><Key>{n}</Key></Object>", "</Delete>", DELETIONS_MAX,
                 S3_MALFORMED_XML);
    assert_bound(judge, "<CompleteMultipartUpload>", PART("{n}"), "</CompleteMultipartUpload>", PARTS_MAX,
                 S3_INVALID_PART);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_to_delete_keeps_its_blanks),
        cmocka_unit_test(lists_are_ordered_and_bounded),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
