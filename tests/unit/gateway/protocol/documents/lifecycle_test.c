#include "tests/unit/gateway/protocol/outcomes.h"

#include "gateway/protocol/documents/lifecycle.h"

#define RULE(rest) "<Rule><Status>Enabled</Status>" rest "</Rule>"
#define EXPIRES(when) "<Expiration>" when "</Expiration>"
#define SOON EXPIRES("<Days>1</Days>")
#define TAG "<Tag><Key>k</Key><Value>v</Value></Tag>"
#define ABORTS                                                                       \
    "<AbortIncompleteMultipartUpload><DaysAfterInitiation>7</DaysAfterInitiation></" \
    "AbortIncompleteMultipartUpload>"

static int read_rules(const char *rules, struct lifecycle_document *lifecycle, struct s3_error *error)
{
    CS_FREED char *text = cs_sprintf("<LifecycleConfiguration>%s</LifecycleConfiguration>", rules);
    CS_AUTO(xml_document) document = {0};

    return parse_xml(text, &document, error) < 0 ? -1
                                                 : lifecycle_from_document(document.root, lifecycle, error);
}

static int judge(const char *rules, struct s3_error *error)
{
    CS_AUTO(lifecycle_document) lifecycle = {0};

    return read_rules(rules, &lifecycle, error);
}

static void every_field_reaches_the_store(void **state)
{
    static const char text[] = RULE(
        "<ID>first</ID><Filter><And><Prefix>logs/</Prefix>" TAG
        "<ObjectSizeGreaterThan>0</ObjectSizeGreaterThan>"
        "<ObjectSizeLessThan>9</ObjectSizeLessThan></And></Filter>" EXPIRES(
            "<Days>30</Days>") "<NoncurrentVersionExpiration><NoncurrentDays>2</NoncurrentDays>"
                               "<NewerNoncurrentVersions>3</NewerNoncurrentVersions></"
                               "NoncurrentVersionExpiration>") "<Rule><Status>Disabled</Status><Prefix>p</"
                                                               "Prefix>" EXPIRES("<Date>2013-05-24T00:00:00Z<"
                                                                                 "/Date>") ABORTS "</Rule>";
    CS_AUTO(lifecycle_document) lifecycle = {0};
    struct s3_error error;

    (void)state;
    assert_done(read_rules(text, &lifecycle, &error), error);
    assert_int_equal(lifecycle.count, 2);
    foreach (const struct lifecycle_rule *rule, IN_ARRAY(lifecycle.rules, lifecycle.count)) {
        bool first = rule == lifecycle.rules;
        char summary[200];

        cs_format(summary, sizeof summary, "%d %s %zu %d-%d %u %lld %u %u %u", rule->enabled, rule->prefix,
                  pairs_count(rule->tags), (int)rule->size_least, (int)rule->size_below, rule->expire_days,
                  (long long)rule->expire_at_ms, rule->noncurrent_days, rule->noncurrent_kept,
                  rule->abort_days);
        assert_string_equal(summary, first ? "1 logs/ 1 1-9 30 0 2 3 0" : "0 p 0 0-0 0 1369353600000 0 0 7");
        assert_true(*rule->id && strstr(lifecycle.kept.bytes, rule->id));
    }
}

/* A rule deletes, so one that might be read as wider than it was meant is refused. */
static void a_doubtful_rule_is_refused(void **state)
{
    static const struct outcome outcomes[] = {
        {RULE("<Filter/>" SOON), S3_OK},
        {RULE(SOON), S3_MALFORMED_XML},
        {RULE("<Filter>logs/</Filter>" SOON), S3_MALFORMED_XML},
        {RULE("<Filter><prefix>a</prefix></Filter>" SOON), S3_MALFORMED_XML},
        {RULE("<Filter><Prefix><Value>a</Value></Prefix></Filter>" SOON), S3_INVALID_ARGUMENT},
        {RULE("<Prefix>a</Prefix><Filter/>" SOON), S3_MALFORMED_XML},
        {RULE("<Filter><Prefix>a</Prefix><And>" TAG "</And></Filter>" SOON), S3_MALFORMED_XML},
        {RULE("<Filter><ObjectSizeLessThan>0</ObjectSizeLessThan></Filter>" SOON), S3_INVALID_ARGUMENT},
        {RULE("<Filter/>"), S3_INVALID_REQUEST},
        {RULE("<Filter/>" EXPIRES("<Days>0</Days>")), S3_INVALID_ARGUMENT},
        {RULE("<Filter/>" EXPIRES("<Days>4294967297</Days>")), S3_INVALID_ARGUMENT},
        {RULE("<Filter/>" EXPIRES("<Date>2030-01-01T12:00:00Z</Date>")), S3_INVALID_ARGUMENT},
        {RULE("<Filter/>" EXPIRES("<Days>1</Days><Date>2030-01-01T00:00:00Z</Date>")), S3_MALFORMED_XML},
        {RULE("<Filter>" TAG "</Filter>" ABORTS), S3_INVALID_REQUEST},
        {RULE("<Filter/>" SOON "<Transition/>"), S3_NOT_IMPLEMENTED},
        {RULE("<ID>a</ID><Filter/>" SOON) RULE("<ID>a</ID><Filter/>" SOON), S3_INVALID_ARGUMENT},
    };

    (void)state;
    assert_outcomes(judge, outcomes);
    assert_bound(judge, "", RULE("<Filter/>" SOON), "", LIFECYCLE_RULES_MAX, S3_INVALID_REQUEST);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_field_reaches_the_store),
        cmocka_unit_test(a_doubtful_rule_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
