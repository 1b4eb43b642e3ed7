#include "tests/unit/gateway/protocol/outcomes.h"

#include "gateway/protocol/documents/retention.h"

#define DEFAULT(period)                                                                               \
    "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention>" \
    "<Mode>COMPLIANCE</Mode>" period "</DefaultRetention></Rule></ObjectLockConfiguration>"
#define UNTIL(date) "<RetainUntilDate>" date "</RetainUntilDate>"

/* What is taken must be written back the same. */
static int judge(const char *text, struct s3_error *error)
{
    CS_AUTO(xml_document) document = {0};
    CS_AUTO(text_buffer) out = {0};
    struct default_retention usual;
    struct retention retention;
    bool on = false;

    if (parse_xml(text, &document, error) < 0)
        return -1;
    if (has_prefix(text, "<Retention")) {
        if (retention_from_document(document.root, EXAMPLE_TIME_MS, &retention, error) < 0)
            return -1;
        retention_write(&out, retention);
    } else if (has_prefix(text, "<LegalHold")) {
        if (legal_hold_from_document(document.root, &on, error) < 0)
            return -1;
        legal_hold_write(&out, on ? HOLD_ON : HOLD_OFF);
    } else {
        if (default_retention_from_document(document.root, &usual, error) < 0)
            return -1;
        default_retention_write(&out, usual);
    }
    assert_non_null(strstr(out.bytes, strchr(text, '>')));
    return 0;
}

static void a_lock_is_taken_exactly_or_not_at_all(void **state)
{
    static const struct outcome outcomes[] = {
        {DEFAULT("<Days>36500</Days>"), S3_OK},
        {DEFAULT("<Years>100</Years>"), S3_OK},
        {DEFAULT("<Years>101</Years>"), S3_INVALID_RETENTION_PERIOD},
        {DEFAULT("<Days>0</Days>"), S3_INVALID_RETENTION_PERIOD},
        {DEFAULT("<Days>1</Days><Years>1</Years>"), S3_MALFORMED_XML},
        {DEFAULT(""), S3_MALFORMED_XML},
        {"<Retention><Mode>GOVERNANCE</Mode>" UNTIL("2013-05-24T00:00:00.001Z") "</Retention>", S3_OK},
        {"<Retention><Mode>GOVERNANCE</Mode>" UNTIL("2013-05-24T00:00:00Z") "</Retention>",
         S3_INVALID_ARGUMENT},
        {"<Retention><Mode>governance</Mode>" UNTIL("2030-01-01T00:00:00Z") "</Retention>", S3_MALFORMED_XML},
        {"<Retention><Mode>GOVERNANCE</Mode></Retention>", S3_INVALID_ARGUMENT},
        {"<Retention>" UNTIL("2030-01-01T00:00:00Z") "</Retention>", S3_INVALID_ARGUMENT},
        {"<LegalHold><Status>ON</Status></LegalHold>", S3_OK},
        {"<LegalHold><Status>OFF</Status></LegalHold>", S3_OK},
        {"<LegalHold><Status>on</Status></LegalHold>", S3_MALFORMED_XML},
        {"<LegalHold></LegalHold>", S3_MALFORMED_XML},
    };

    (void)state;
    assert_outcomes(judge, outcomes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lock_is_taken_exactly_or_not_at_all),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
