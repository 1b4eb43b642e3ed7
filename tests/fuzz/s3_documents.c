/* The XML of S3 requests, given to the reader of every kind of document. What is kept of one must read back.
 */
#include "gateway/protocol/documents/batches.h"
#include "gateway/protocol/documents/cors.h"
#include "gateway/protocol/documents/lifecycle.h"
#include "gateway/protocol/documents/retention.h"
#include "gateway/protocol/documents/settings.h"
#include "gateway/protocol/documents/tags.h"
#include "tests/fuzz/fuzz.h"

#define TAG "<Tag><Key>k</Key><Value>v&amp;</Value></Tag>"

static bool read_lifecycle(const struct xml_element *root)
{
    CS_AUTO(lifecycle_document) lifecycle = {0};
    CS_AUTO(lifecycle_document) again = {0};
    CS_AUTO(xml_document) kept = {0};
    struct s3_error error;

    if (lifecycle_from_document(root, &lifecycle, &error) < 0)
        return false;
    must(xml_parse(text_buffer_text(&lifecycle.kept), &kept, &error) == 0);
    must(lifecycle_from_document(kept.root, &again, &error) == 0);
    must(strcmp(lifecycle.kept.bytes, again.kept.bytes) == 0);
    return true;
}

static bool read_cors(const struct xml_element *root)
{
    CS_AUTO(text_buffer) kept = {0};
    CS_AUTO(text_buffer) headers = {0};

    if (cors_from_document(root, &kept, &(struct s3_error){0}) < 0)
        return false;
    cors_answer(text_buffer_text(&kept), &(struct cors_question){"https://a.example", "GET", "x-a, x-b"},
                &headers);
    for (struct pair header = {0}; pairs_next(text_buffer_text(&headers), &header);)
        must(!strpbrk(header.value, "\r\n"));
    return true;
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    CS_AUTO(xml_document) document = {0};
    CS_AUTO(deletion_list) deletions = {0};
    CS_AUTO(part_list) parts = {0};
    CS_AUTO(text_buffer) tags = {0};
    struct s3_error error;

    if (xml_parse((struct text){(char *)bytes, size}, &document, &error) < 0)
        return false;

    const struct xml_element *root = document.root;

    return read_lifecycle(root) || read_cors(root) ||
           deletion_list_from_document(root, &deletions, &error) == 0 ||
           part_list_from_document(root, &parts, &error) == 0 ||
           tags_from_document(root, BUCKET_TAGS_MAX, &tags, &error) == 0 ||
           default_retention_from_document(root, &(struct default_retention){0}, &error) == 0 ||
           retention_from_document(root, 1, &(struct retention){0}, &error) == 0 ||
           legal_hold_from_document(root, &(bool){false}, &error) == 0 ||
           bucket_options_check(root, &error) == 0 ||
           versioning_from_document(root, &(enum versioning){0}, &error) == 0 ||
           acl_check(root, "me", &error) == 0 || restore_from_document(root, &(uint32_t){0}, &error) == 0;
}

void fuzz_seeds(struct corpus *corpus)
{
    static const char *const documents[] = {
        "<LifecycleConfiguration><Rule><ID>a</ID><Status>Enabled</Status><Filter><And><Prefix>p</Prefix>" TAG
        "<ObjectSizeGreaterThan>1</ObjectSizeGreaterThan><ObjectSizeLessThan>9</ObjectSizeLessThan></And></"
        "Filter>"
        "<Expiration><Days>1</Days></Expiration><NoncurrentVersionExpiration><NoncurrentDays>1</"
        "NoncurrentDays>"
        "<NewerNoncurrentVersions>1</NewerNoncurrentVersions></NoncurrentVersionExpiration></"
        "Rule><Rule><Prefix/>"
        "<Status>Disabled</Status><Expiration><Date>2030-01-01T00:00:00Z</"
        "Date><ExpiredObjectDeleteMarker>false"
        "</ExpiredObjectDeleteMarker></Expiration><AbortIncompleteMultipartUpload><DaysAfterInitiation>1"
        "</DaysAfterInitiation></AbortIncompleteMultipartUpload></Rule></LifecycleConfiguration>",
        "<CORSConfiguration><CORSRule><AllowedOrigin>https://*.example</AllowedOrigin><AllowedMethod>GET"
        "</AllowedMethod><AllowedHeader>x-*</AllowedHeader><ExposeHeader>ETag</ExposeHeader><MaxAgeSeconds>1"
        "</MaxAgeSeconds></CORSRule></CORSConfiguration>",
        "<Delete><Quiet>true</Quiet><Object><Key>k</Key><VersionId>1</VersionId><ETag>e</ETag><Size>1</Size>"
        "<LastModifiedTime>Fri, 24 May 2013 00:00:00 GMT</LastModifiedTime></Object></Delete>",
        "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>e</ETag><ChecksumCRC32>AAAAAA=="
        "</ChecksumCRC32></Part></CompleteMultipartUpload>",
        XML_DECLARATION "<s:Tagging xmlns:s=\"x\"><TagSet>" TAG "</TagSet></s:Tagging>",
        "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</"
        "ObjectLockEnabled><Rule><DefaultRetention><Mode>"
        "GOVERNANCE</Mode><Years>1</Years></DefaultRetention></Rule></ObjectLockConfiguration>",
        "<Retention><Mode>COMPLIANCE</Mode><RetainUntilDate>2030-01-01T00:00:00.5Z</RetainUntilDate></"
        "Retention>",
        "<LegalHold><Status>ON</Status></LegalHold>",
        "<CreateBucketConfiguration><LocationConstraint>EU</LocationConstraint></CreateBucketConfiguration>",
        "<VersioningConfiguration><Status>Enabled</Status><MfaDelete>Disabled</MfaDelete></"
        "VersioningConfiguration>",
        "<RestoreRequest><Days>1</Days><GlacierJobParameters><Tier>Bulk</Tier></GlacierJobParameters></"
        "RestoreRequest>",
    };
    CS_AUTO(text_buffer) acl = {0};

    foreach (const char *document, IN_POINTERS(documents, CS_COUNT(documents)))
        input_add(corpus_add(corpus), document, strlen(document));
    acl_write(&acl, "me");
    input_add(corpus_add(corpus), acl.bytes, acl.size);
}
