#include "gateway/protocol/documents/lifecycle.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/id.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/protocol/base/dates.h"
#include "gateway/protocol/documents/tags.h"

#define CRITERIA "Prefix ObjectSizeGreaterThan ObjectSizeLessThan "

enum {
    RULE_ID_MAX = 255,
    NEWER_VERSIONS_MAX = 100,
};

/* Reads a number from 1 to `most`, if it is there. */
static int read_positive(const struct xml_element *element, const char *name, int64_t most, uint32_t *number,
                         struct s3_error *error)
{
    int64_t value = 0;

    if (!xml_child(element, name))
        return 0;
    if (xml_number(element, name, &value, error) < 0)
        return -1;
    if (value < 1 || value > most)
        return s3_fail(error, S3_INVALID_ARGUMENT, "%s must be from 1 to %lld", name, (long long)most);
    *number = (uint32_t)value;
    return 0;
}

static int read_criteria(const struct xml_element *element, struct lifecycle_rule *rule,
                         struct s3_error *error)
{
    const char *prefix = xml_text(element, "Prefix");
    bool has_above = xml_child(element, "ObjectSizeGreaterThan") != NULL;
    bool has_below = xml_child(element, "ObjectSizeLessThan") != NULL;
    struct text_buffer tags = {0};
    int64_t above = 0;
    int64_t below = 0;
    int result = tags_read(element, OBJECT_TAGS_MAX, &tags, error);

    rule->tags = text_buffer_text(&tags);
    if (result < 0 || xml_number(element, "ObjectSizeGreaterThan", &above, error) < 0 ||
        xml_number(element, "ObjectSizeLessThan", &below, error) < 0)
        return -1;
    if (above < 0 || (has_below && below <= above))
        return s3_fail(error, S3_INVALID_ARGUMENT, "no object has a size within the rule's bounds");
    /* Elements in place of the text would leave it empty, and the rule would be for every object. */
    if (prefix && (xml_child(element, "Prefix")->first || strlen(prefix) > OBJECT_KEY_MAX))
        return s3_fail(error, S3_INVALID_ARGUMENT, "a prefix is text of up to %d bytes", OBJECT_KEY_MAX);
    rule->prefix = prefix ? cs_strdup(prefix) : NULL;
    rule->size_least = has_above ? (uint64_t)above + 1 : 0;
    rule->size_below = (uint64_t)below;
    return 0;
}

static int read_filter(const struct xml_element *element, struct lifecycle_rule *rule, struct s3_error *error)
{
    const struct xml_element *filter = xml_child(element, "Filter");
    const struct xml_element *all = xml_child(filter, "And");

    if (!filter == !xml_child(element, "Prefix"))
        return s3_fail(error, S3_MALFORMED_XML, "a rule needs either a Filter or a Prefix");
    if (!filter)
        return read_criteria(element, rule, error);
    if (xml_expect(filter, NULL, CRITERIA "Tag And", error) < 0)
        return -1;
    if (!all)
        return read_criteria(filter, rule, error);
    if (filter->first->next)
        return s3_fail(error, S3_MALFORMED_XML, "a Filter with an And has all its criteria within that");
    return xml_expect(all, NULL, CRITERIA "Tag*", error) < 0 ? -1 : read_criteria(all, rule, error);
}

static int read_expiration(const struct xml_element *element, struct lifecycle_rule *rule,
                           struct s3_error *error)
{
    if (xml_expect(element, NULL, "Days Date ExpiredObjectDeleteMarker", error) < 0 ||
        read_positive(element, "Days", INT32_MAX, &rule->expire_days, error) < 0 ||
        xml_date(element, "Date", &rule->expire_at_ms, error) < 0 ||
        xml_bool(element, "ExpiredObjectDeleteMarker", &rule->expire_markers, error) < 0)
        return -1;
    if (xml_child(element, "Date") && (rule->expire_at_ms <= 0 || rule->expire_at_ms % DAY_MS != 0))
        return s3_fail(error, S3_INVALID_ARGUMENT, "Date must be a midnight in UTC");
    if (!element->first || (rule->expire_days > 0) + (rule->expire_at_ms > 0) + rule->expire_markers > 1)
        return s3_fail(error, S3_MALFORMED_XML,
                       "an Expiration has one of Days, Date and ExpiredObjectDeleteMarker");
    return 0;
}

static int read_actions(const struct xml_element *element, struct lifecycle_rule *rule,
                        struct s3_error *error)
{
    const struct xml_element *current = xml_child(element, "Expiration");
    const struct xml_element *older = xml_child(element, "NoncurrentVersionExpiration");
    const struct xml_element *uploads = xml_child(element, "AbortIncompleteMultipartUpload");

    if (!current && !older && !uploads)
        return s3_fail(error, S3_INVALID_REQUEST, "a rule needs at least one action");
    if (current && read_expiration(current, rule, error) < 0)
        return -1;
    if (older && (xml_expect(older, NULL, "NoncurrentDays! NewerNoncurrentVersions", error) < 0 ||
                  read_positive(older, "NoncurrentDays", INT32_MAX, &rule->noncurrent_days, error) < 0 ||
                  read_positive(older, "NewerNoncurrentVersions", NEWER_VERSIONS_MAX, &rule->noncurrent_kept,
                                error) < 0))
        return -1;
    if (uploads && (xml_expect(uploads, NULL, "DaysAfterInitiation!", error) < 0 ||
                    read_positive(uploads, "DaysAfterInitiation", INT32_MAX, &rule->abort_days, error) < 0))
        return -1;
    if ((uploads || rule->expire_markers) && (rule->tags.size > 0 || rule->size_least || rule->size_below))
        return s3_fail(error, S3_INVALID_REQUEST,
                       "uploads and delete markers cannot be chosen by tags or size");
    return 0;
}

static int read_rule(const struct xml_element *element, struct lifecycle_rule *rule, struct s3_error *error)
{
    static const char *const states[] = {"Disabled", "Enabled"};
    const char *id = xml_text(element, "ID");
    struct cs_id random = cs_id_random();
    int state = 0;

    rule->id = cs_strdup(id && *id ? id : cs_id_text(&random).text);
    if (xml_expect(element, NULL,
                   "Transition- NoncurrentVersionTransition- ID Status! Prefix Filter Expiration "
                   "NoncurrentVersionExpiration AbortIncompleteMultipartUpload",
                   error) < 0 ||
        xml_word(element, "Status", states, CS_COUNT(states), &state, error) < 0)
        return -1;
    if (strlen(rule->id) > RULE_ID_MAX)
        return s3_fail(error, S3_INVALID_ARGUMENT, "a rule's ID may have %d bytes", RULE_ID_MAX);
    rule->enabled = state == 1;
    return read_filter(element, rule, error) < 0 ? -1 : read_actions(element, rule, error);
}

static void write_rule(struct text_buffer *out, const struct xml_element *element, const char *id)
{
    xml_open(out, "Rule");
    xml_add(out, "ID", id);
    for (const struct xml_element *child = element->first; child; child = child->next) {
        if (strcmp(child->name, "ID") == 0)
            continue;
        xml_open(out, child->name);
        xml_add_content(out, child);
        xml_close(out, child->name);
    }
    xml_close(out, "Rule");
}

int lifecycle_from_document(const struct xml_element *root, struct lifecycle_document *lifecycle,
                            struct s3_error *error)
{
    /* Some clients use the name that the API's description has for it. */
    bool other_name = strcmp(root->name, "BucketLifecycleConfiguration") == 0;

    if (xml_expect(root, other_name ? NULL : "LifecycleConfiguration", "Rule*!", error) < 0)
        return -1;
    xml_begin(&lifecycle->kept, "LifecycleConfiguration");
    for (const struct xml_element *element = root->first; element; element = element->next) {
        struct lifecycle_rule *rule = CS_APPEND(lifecycle->rules, lifecycle->count);

        if (read_rule(element, rule, error) < 0)
            return -1;
        for (const struct lifecycle_rule *other = lifecycle->rules; other < rule; other++)
            if (strcmp(other->id, rule->id) == 0)
                return s3_fail(error, S3_INVALID_ARGUMENT, "two rules have the ID %s",
                               cs_quote(rule->id).text);
        write_rule(&lifecycle->kept, element, rule->id);
        if (lifecycle->count > LIFECYCLE_RULES_MAX || lifecycle->kept.size > DOCUMENT_BYTES_MAX)
            return s3_fail(error, S3_INVALID_REQUEST,
                           "a bucket can have %d lifecycle rules, of %d MiB in all", LIFECYCLE_RULES_MAX,
                           DOCUMENT_BYTES_MAX >> 20);
    }
    xml_close(&lifecycle->kept, "LifecycleConfiguration");
    return 0;
}

void lifecycle_document_clear(struct lifecycle_document *lifecycle)
{
    foreach (struct lifecycle_rule *rule, IN_ARRAY(lifecycle->rules, lifecycle->count)) {
        free(rule->id);
        free(rule->prefix);
        free(rule->tags.bytes);
    }
    free(lifecycle->rules);
    text_buffer_clear(&lifecycle->kept);
    *lifecycle = (struct lifecycle_document){0};
}
