#include "gateway/protocol/documents/tags.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/protocol/base/encoding.h"

static int check_tag(struct text tags, struct pair tag, size_t most, struct s3_error *error)
{
    if (!*tag.name || utf8_length(tag.name) > TAG_NAME_MAX || utf8_length(tag.value) > TAG_VALUE_MAX)
        return s3_fail(error, S3_INVALID_TAG, "a tag's key has 1 to %d characters, and its value up to %d",
                       TAG_NAME_MAX, TAG_VALUE_MAX);
    for (const char *at = tag.name; *at; at++)
        if ((unsigned char)*at < ' ')
            return s3_fail(error, S3_INVALID_TAG, "a tag's key holds a control character");
    for (const char *at = tag.value; *at; at++)
        if ((unsigned char)*at < ' ')
            return s3_fail(error, S3_INVALID_TAG, "a tag's value holds a control character");
    if (pairs_find(tags, tag.name))
        return s3_fail(error, S3_INVALID_TAG, "the tag %s is given twice", cs_quote(tag.name).text);
    if (pairs_count(tags) >= most)
        return s3_fail(error, S3_INVALID_TAG, "there can be only %zu tags", most);
    return 0;
}

static int insert(struct text_buffer *tags, struct pair tag, size_t most, struct s3_error *error)
{
    struct text_buffer result = {0};
    struct pair old = {0};
    bool more;

    if (check_tag(text_buffer_text(tags), tag, most, error) < 0)
        return -1;
    while ((more = pairs_next(text_buffer_text(tags), &old)) && strcmp(old.name, tag.name) < 0)
        pairs_add(&result, old.name, old.value);
    pairs_add(&result, tag.name, tag.value);
    for (; more; more = pairs_next(text_buffer_text(tags), &old))
        pairs_add(&result, old.name, old.value);
    text_buffer_clear(tags);
    *tags = result;
    return 0;
}

int tags_read(const struct xml_element *parent, size_t most, struct text_buffer *tags, struct s3_error *error)
{
    for (const struct xml_element *tag = xml_child(parent, "Tag"); tag; tag = xml_next(tag))
        if (xml_expect(tag, NULL, "Key! Value!", error) < 0 ||
            insert(tags, (struct pair){xml_text(tag, "Key"), xml_text(tag, "Value")}, most, error) < 0)
            return -1;
    return 0;
}

int tags_from_document(const struct xml_element *root, size_t most, struct text_buffer *tags,
                       struct s3_error *error)
{
    const struct xml_element *set = xml_child(root, "TagSet");

    if (xml_expect(root, "Tagging", "TagSet!", error) < 0 || xml_expect(set, NULL, "Tag*", error) < 0)
        return -1;
    return tags_read(set, most, tags, error);
}

int tags_from_header(const char *text, struct text_buffer *tags, struct s3_error *error)
{
    CS_AUTO(text_buffer) given = {0};

    if (!query_decode(text, &given))
        return s3_fail(error, S3_INVALID_ARGUMENT, "x-amz-tagging must be a query in percent-encoded UTF-8");
    for (struct pair tag = {0}; pairs_next(text_buffer_text(&given), &tag);)
        if (insert(tags, tag, OBJECT_TAGS_MAX, error) < 0)
            return -1;
    return 0;
}

void tags_write_document(struct text_buffer *out, struct text tags)
{
    xml_begin(out, "Tagging");
    xml_open(out, "TagSet");
    for (struct pair tag = {0}; pairs_next(tags, &tag);) {
        xml_open(out, "Tag");
        xml_add(out, "Key", tag.name);
        xml_add(out, "Value", tag.value);
        xml_close(out, "Tag");
    }
    xml_close(out, "TagSet");
    xml_close(out, "Tagging");
}
