#include "gateway/protocol/documents/settings.h"

#include <string.h>

#include "common/base/memory.h"
#include "gateway/protocol/base/encoding.h"

static const char *const versioning_names[] = {NULL, "Enabled", "Suspended"};

int bucket_options_check(const struct xml_element *root, struct s3_error *error)
{
    return xml_expect(root, "CreateBucketConfiguration", "LocationConstraint Location- Bucket- Tags-", error);
}

int versioning_from_document(const struct xml_element *root, enum versioning *versioning,
                             struct s3_error *error)
{
    static const char *const switches[] = {"Disabled", "Enabled"};
    int state = VERSIONING_NEVER;
    int mfa = 0;

    if (xml_expect(root, "VersioningConfiguration", "Status! MfaDelete MFADelete", error) < 0 ||
        xml_word(root, "Status", versioning_names, CS_COUNT(versioning_names), &state, error) < 0 ||
        xml_word(root, xml_child(root, "MfaDelete") ? "MfaDelete" : "MFADelete", switches, CS_COUNT(switches),
                 &mfa, error) < 0)
        return -1;
    if (mfa)
        return s3_fail(error, S3_NOT_IMPLEMENTED, "MFA delete is not implemented: use Object Lock");
    *versioning = state;
    return 0;
}

void versioning_write(struct text_buffer *out, enum versioning versioning)
{
    xml_begin(out, "VersioningConfiguration");
    xml_add(out, "Status", versioning_names[versioning]);
    xml_close(out, "VersioningConfiguration");
}

static int refuse_acl(struct s3_error *error)
{
    return s3_fail(error, S3_NOT_IMPLEMENTED,
                   "the only ACL is the owner's own: give access with `coldstore s3 key create --bucket`");
}

int canned_acl_check(const char *name, struct s3_error *error)
{
    static const char *const own[] = {"", "private", "bucket-owner-full-control"};
    static const char *const others[] = {"public-read",   "public-read-write", "authenticated-read",
                                         "aws-exec-read", "bucket-owner-read", "log-delivery-write"};

    if (word_index(name, own, CS_COUNT(own)) >= 0)
        return 0;
    if (word_index(name, others, CS_COUNT(others)) >= 0)
        return refuse_acl(error);
    return s3_fail(error, S3_INVALID_ARGUMENT, "x-amz-acl must be private or bucket-owner-full-control");
}

static bool has_text(const struct xml_element *element, const char *name, const char *wanted)
{
    const char *text = xml_text(element, name);

    return text && strcmp(text, wanted) == 0;
}

int acl_check(const struct xml_element *root, const char *owner, struct s3_error *error)
{
    const struct xml_element *list = xml_child(root, "AccessControlList");
    const struct xml_element *named = xml_child(root, "Owner");

    if (xml_expect(root, "AccessControlPolicy", "Owner AccessControlList!", error) < 0 ||
        xml_expect(list, NULL, "Grant*", error) < 0) {
        error->code = S3_MALFORMED_ACL;
        return -1;
    }
    if (!list->first || (xml_child(named, "ID") && !has_text(named, "ID", owner)))
        return refuse_acl(error);
    for (const struct xml_element *grant = list->first; grant; grant = grant->next) {
        const struct xml_element *grantee = xml_child(grant, "Grantee");

        if (!has_text(grantee, "ID", owner) || !has_text(grant, "Permission", "FULL_CONTROL") ||
            xml_expect(grant, NULL, "Grantee Permission", error) < 0 ||
            xml_expect(grantee, NULL, "ID DisplayName", error) < 0)
            return refuse_acl(error);
    }
    return 0;
}

void acl_write(struct text_buffer *out, const char *owner)
{
    xml_begin(out, "AccessControlPolicy");
    xml_add_owner(out, "Owner", owner);
    text_buffer_add_text(
        out, "<AccessControlList><Grant><Grantee "
             "xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" xsi:type=\"CanonicalUser\">");
    xml_add(out, "ID", owner);
    xml_add(out, "DisplayName", owner);
    text_buffer_add_text(out, "</Grantee><Permission>FULL_CONTROL</Permission></Grant></AccessControlList>");
    xml_close(out, "AccessControlPolicy");
}

int restore_from_document(const struct xml_element *root, uint32_t *days, struct s3_error *error)
{
    static const char *const tiers[] = {"Standard", "Bulk", "Expedited", ""};
    const struct xml_element *job = xml_child(root, "GlacierJobParameters");
    int64_t number = 0;

    if (xml_expect(root, "RestoreRequest",
                   "Type- SelectParameters- OutputLocation- Days! GlacierJobParameters Tier Description",
                   error) < 0 ||
        (job && xml_expect(job, NULL, "Tier", error) < 0) ||
        xml_word(job ? job : root, "Tier", tiers, CS_COUNT(tiers), &(int){0}, error) < 0 ||
        xml_number(root, "Days", &number, error) < 0)
        return -1;
    if (number < 1 || number > RESTORE_DAYS_MAX)
        return s3_fail(error, S3_INVALID_ARGUMENT, "Days must be from 1 to %d", RESTORE_DAYS_MAX);
    *days = (uint32_t)number;
    return 0;
}

int encryption_refuse_other_keys(struct s3_error *error)
{
    return s3_fail(error, S3_NOT_IMPLEMENTED,
                   "keys of KMS or of the customer are not implemented: ask for " ENCRYPTION_ALGORITHM
                   ", or encrypt in the client");
}

int encryption_algorithm_check(const char *name, struct s3_error *error)
{
    if (strcmp(name, ENCRYPTION_ALGORITHM) == 0)
        return 0;
    if (has_prefix(name, "aws:kms"))
        return encryption_refuse_other_keys(error);
    return s3_fail(error, S3_INVALID_ARGUMENT, "the server-side encryption must be " ENCRYPTION_ALGORITHM);
}

int encryption_rules_check(const struct xml_element *root, struct s3_error *error)
{
    const struct xml_element *rule = xml_child(root, "Rule");
    const struct xml_element *choice = xml_child(rule, "ApplyServerSideEncryptionByDefault");

    if (xml_expect(root, "ServerSideEncryptionConfiguration", "Rule!", error) < 0 ||
        xml_expect(rule, NULL, "ApplyServerSideEncryptionByDefault BucketKeyEnabled", error) < 0 ||
        xml_bool(rule, "BucketKeyEnabled", &(bool){false}, error) < 0 ||
        (choice && xml_expect(choice, NULL, "SSEAlgorithm! KMSMasterKeyID", error) < 0))
        return -1;

    const char *kms_key = xml_text(choice, "KMSMasterKeyID");

    if (kms_key && *kms_key)
        return encryption_refuse_other_keys(error);
    return choice ? encryption_algorithm_check(xml_text(choice, "SSEAlgorithm"), error) : 0;
}

void encryption_rules_write(struct text_buffer *out)
{
    xml_begin(out, "ServerSideEncryptionConfiguration");
    xml_open(out, "Rule");
    xml_open(out, "ApplyServerSideEncryptionByDefault");
    xml_add(out, "SSEAlgorithm", ENCRYPTION_ALGORITHM);
    xml_close(out, "ApplyServerSideEncryptionByDefault");
    xml_add_bool(out, "BucketKeyEnabled", false);
    xml_close(out, "Rule");
    xml_close(out, "ServerSideEncryptionConfiguration");
}
