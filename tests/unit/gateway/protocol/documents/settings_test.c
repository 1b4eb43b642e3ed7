#include "tests/unit/gateway/protocol/outcomes.h"

#include "gateway/protocol/documents/settings.h"

#define ACL(grants) \
    "<AccessControlPolicy><AccessControlList>" grants "</AccessControlList></AccessControlPolicy>"
#define GRANT(who, what) "<Grant><Grantee>" who "</Grantee><Permission>" what "</Permission></Grant>"
#define OWN GRANT("<ID>me</ID>", "FULL_CONTROL")
#define VERSIONING(rest) "<VersioningConfiguration>" rest "</VersioningConfiguration>"

static int judge(const char *text, struct s3_error *error)
{
    CS_AUTO(xml_document) document = {0};

    if (parse_xml(text, &document, error) < 0)
        return -1;
    if (has_prefix(text, "<Versioning"))
        return versioning_from_document(document.root, &(enum versioning){0}, error);
    if (has_prefix(text, "<Restore"))
        return restore_from_document(document.root, &(uint32_t){0}, error);
    return has_prefix(text, "<Create") ? bucket_options_check(document.root, error)
                                       : acl_check(document.root, "me", error);
}

static void no_acl_but_the_owners_is_taken(void **state)
{
    static const struct outcome documents[] = {
        {ACL(OWN), S3_OK},
        {ACL(""), S3_NOT_IMPLEMENTED},
        {ACL(GRANT("<ID>me</ID>", "READ")), S3_NOT_IMPLEMENTED},
        {ACL(OWN GRANT("<ID>you</ID>", "FULL_CONTROL")), S3_NOT_IMPLEMENTED},
        {ACL(GRANT("<ID>me</ID><URI>AllUsers</URI>", "FULL_CONTROL")), S3_NOT_IMPLEMENTED},
        {"<AccessControlPolicy/>", S3_MALFORMED_ACL},
    };
    static const struct outcome canned[] = {{"private", S3_OK},
                                            {"bucket-owner-full-control", S3_OK},
                                            {"public-read", S3_NOT_IMPLEMENTED},
                                            {"all", S3_INVALID_ARGUMENT}};
    CS_AUTO(text_buffer) own = {0};

    (void)state;
    acl_write(&own, "me");
    assert_outcome(judge, own.bytes, S3_OK);
    assert_outcomes(judge, documents);
    assert_outcomes(canned_acl_check, canned);
}

static void options_that_are_not_there_are_refused(void **state)
{
    static const struct outcome outcomes[] = {
        {VERSIONING("<Status>Enabled</Status><MfaDelete>Disabled</MfaDelete>"), S3_OK},
        {VERSIONING("<Status>Enabled</Status><MfaDelete>Enabled</MfaDelete>"), S3_NOT_IMPLEMENTED},
        {VERSIONING("<Status>Off</Status>"), S3_MALFORMED_XML},
        {"<RestoreRequest><Days>1</Days><GlacierJobParameters><Tier>Bulk</Tier></GlacierJobParameters></"
         "RestoreRequest>",
         S3_OK},
        {"<RestoreRequest><Days>0</Days></RestoreRequest>", S3_INVALID_ARGUMENT},
        {"<RestoreRequest><Type>SELECT</Type></RestoreRequest>", S3_NOT_IMPLEMENTED},
        {"<CreateBucketConfiguration><LocationConstraint>EU</LocationConstraint></CreateBucketConfiguration>",
         S3_OK},
        {"<CreateBucketConfiguration><Bucket/></CreateBucketConfiguration>", S3_NOT_IMPLEMENTED},
    };

    (void)state;
    assert_outcomes(judge, outcomes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_acl_but_the_owners_is_taken),
        cmocka_unit_test(options_that_are_not_there_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
