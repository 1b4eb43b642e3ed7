#include "gateway/protocol/documents/xml_reader.h"

#include <expat.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/protocol/base/dates.h"
#include "gateway/protocol/base/encoding.h"

#define BLANKS " \t\r\n"

enum {
    NAME_MAX_BYTES = 128,
    ATTRIBUTES_MAX = 16,
    SCALAR_SIZE = 64,
};

struct reader {
    XML_Parser parser;
    struct xml_document *document;
    struct xml_element *open;     /* the innermost */
    struct xml_element *previous; /* its latest child, or NULL */
    size_t depth;
    struct text_buffer text; /* since the latest tag */
    const char *problem;     /* for which the parser was stopped */
};

static void stop(struct reader *reader, const char *problem)
{
    reader->problem = problem;
    XML_StopParser(reader->parser, XML_FALSE);
}

static bool is_blank(const char *text)
{
    return !text[strspn(text, BLANKS)];
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct reader *reader = context;
    struct xml_document *document = reader->document;
    const char *colon = strrchr(name, ':');

    (void)attributes;
    if (reader->problem)
        return;
    if (reader->depth == XML_DEPTH_MAX) {
        stop(reader, "its elements nest too deeply");
    } else if (document->count == XML_ELEMENTS_MAX) {
        stop(reader, "it has too many elements");
    } else if (strlen(name) > NAME_MAX_BYTES ||
               XML_GetSpecifiedAttributeCount(reader->parser) > 2 * ATTRIBUTES_MAX) {
        stop(reader, "a tag is too long");
    } else if (!is_blank(text_buffer_string(&reader->text))) {
        stop(reader, "there is text between its elements");
    } else {
        struct xml_element *element = cs_alloc(1, sizeof *element);

        *element = (struct xml_element){.name = cs_strdup(colon ? colon + 1 : name), .parent = reader->open};
        *CS_APPEND(document->elements, document->count) = element;
        if (reader->previous)
            reader->previous->next = element;
        else if (reader->open)
            reader->open->first = element;
        reader->open = element;
        reader->previous = NULL;
        reader->depth++;
        text_buffer_clear(&reader->text);
    }
}

static void on_end(void *context, const char *name)
{
    struct reader *reader = context;
    struct xml_element *element = reader->open;

    (void)name;
    if (reader->problem)
        return;
    if (element->first && !is_blank(text_buffer_string(&reader->text))) {
        stop(reader, "there is text between its elements");
        return;
    }
    element->text = cs_strdup(element->first ? "" : text_buffer_string(&reader->text));
    text_buffer_clear(&reader->text);
    reader->previous = element;
    reader->open = element->parent;
    reader->depth--;
}

static void on_text(void *context, const char *text, int size)
{
    struct reader *reader = context;

    if (reader->text.size + (size_t)size > XML_TEXT_MAX)
        stop(reader, "the text of an element is too long");
    else
        text_buffer_add(&reader->text, text, (size_t)size);
}

static void on_doctype(void *context, const char *name, const char *system, const char *public,
                       int has_subset)
{
    (void)name, (void)system, (void)public, (void)has_subset;
    stop(context, "it has a DTD");
}

int xml_parse(struct text text, struct xml_document *document, struct s3_error *error)
{
    if (text.size == 0 || text.size > XML_BYTES_MAX)
        return s3_fail(error, S3_MALFORMED_XML, "the request needs an XML body of up to %d MiB",
                       XML_BYTES_MAX >> 20);

    struct reader reader = {.parser = XML_ParserCreate(NULL), .document = document};
    int result = 0;

    if (!reader.parser)
        abort();
    XML_SetUserData(reader.parser, &reader);
    XML_SetElementHandler(reader.parser, on_start, on_end);
    XML_SetCharacterDataHandler(reader.parser, on_text);
    XML_SetStartDoctypeDeclHandler(reader.parser, on_doctype);
    if (XML_Parse(reader.parser, text.bytes, (int)text.size, XML_TRUE) != XML_STATUS_OK)
        result = s3_fail(error, S3_MALFORMED_XML, "the XML is refused at line %lu: %s",
                         XML_GetCurrentLineNumber(reader.parser),
                         reader.problem ? reader.problem : XML_ErrorString(XML_GetErrorCode(reader.parser)));
    else
        document->root = document->elements[0];
    XML_ParserFree(reader.parser);
    text_buffer_clear(&reader.text);
    return result;
}

void xml_document_clear(struct xml_document *document)
{
    foreach (struct xml_element *element, IN_POINTERS(document->elements, document->count)) {
        free(element->name);
        free(element->text);
        free(element);
    }
    free(document->elements);
    *document = (struct xml_document){0};
}

static const struct xml_element *first_named(const struct xml_element *element, const char *name)
{
    while (element && strcmp(element->name, name) != 0)
        element = element->next;
    return element;
}

const struct xml_element *xml_child(const struct xml_element *element, const char *name)
{
    return element ? first_named(element->first, name) : NULL;
}

const struct xml_element *xml_next(const struct xml_element *element)
{
    return first_named(element->next, element->name);
}

size_t xml_count(const struct xml_element *element, const char *name)
{
    size_t count = 0;

    for (const struct xml_element *child = xml_child(element, name); child; child = xml_next(child))
        count++;
    return count;
}

/* Returns how many children it stands for. */
static int check_rule(const struct xml_element *element, const char *rule, struct s3_error *error)
{
    size_t length = strcspn(rule, "*!-");
    const char *marks = rule + length;
    char name[SCALAR_SIZE];

    cs_format(name, sizeof name, "%.*s", (int)length, rule);

    size_t count = xml_count(element, name);

    if (count > 0 && strchr(marks, '-'))
        return s3_fail(error, S3_NOT_IMPLEMENTED, "%s in %s is not implemented", name, element->name);
    if (count == 0 && strchr(marks, '!'))
        return s3_fail(error, S3_MALFORMED_XML, "%s lacks %s", element->name, name);
    if (count > 1 && !strchr(marks, '*'))
        return s3_fail(error, S3_MALFORMED_XML, "%s has more than one %s", element->name, name);
    return (int)count;
}

int xml_expect(const struct xml_element *element, const char *name, const char *children,
               struct s3_error *error)
{
    CS_FREED char *rules = cs_strdup(children);
    char *rest = rules;
    int unknown = 0;

    if (name && strcmp(element->name, name) != 0)
        return s3_fail(error, S3_MALFORMED_XML, "the XML must be a %s, and is a %s", name, element->name);
    for (const struct xml_element *child = element->first; child; child = child->next)
        unknown++;
    for (const char *rule; (rule = strsep(&rest, " "));) {
        int known = check_rule(element, rule, error);

        if (known < 0)
            return -1;
        unknown -= known;
    }
    if (unknown > 0 || !is_blank(element->text))
        return s3_fail(error, S3_MALFORMED_XML, "%s holds something that does not belong there",
                       element->name);
    return 0;
}

const char *xml_text(const struct xml_element *element, const char *name)
{
    const struct xml_element *child = xml_child(element, name);

    return child ? child->text : NULL;
}

/* Without the blanks that a formatter may have put around it. One that is too long comes out empty. */
static bool read_scalar(const struct xml_element *element, const char *name, char scalar[SCALAR_SIZE])
{
    const char *text = xml_text(element, name);

    if (!text)
        return false;
    text += strspn(text, BLANKS);

    size_t length = strlen(text);

    while (length > 0 && strchr(BLANKS, text[length - 1]))
        length--;
    cs_format(scalar, SCALAR_SIZE, "%.*s", length < SCALAR_SIZE ? (int)length : 0, text);
    return true;
}

static int refuse_scalar(const char *name, const char *scalar, struct s3_error *error)
{
    return s3_fail(error, S3_MALFORMED_XML, "%s cannot be %s", name, cs_quote(scalar).text);
}

int xml_number(const struct xml_element *element, const char *name, int64_t *number, struct s3_error *error)
{
    char scalar[SCALAR_SIZE];
    uint64_t magnitude = 0;

    if (!read_scalar(element, name, scalar))
        return 0;
    if (!number_decode(scalar + (*scalar == '-'), &magnitude))
        return refuse_scalar(name, scalar, error);
    *number = *scalar == '-' ? -(int64_t)magnitude : (int64_t)magnitude;
    return 0;
}

int xml_word(const struct xml_element *element, const char *name, const char *const *words, size_t count,
             int *index, struct s3_error *error)
{
    char scalar[SCALAR_SIZE];

    if (!read_scalar(element, name, scalar))
        return 0;

    int found = word_index(scalar, words, count);

    if (found < 0)
        return refuse_scalar(name, scalar, error);
    *index = found;
    return 0;
}

int xml_bool(const struct xml_element *element, const char *name, bool *value, struct s3_error *error)
{
    static const char *const words[] = {"false", "true", "False", "True", "0", "1"};
    int index = *value;
    int result = xml_word(element, name, words, CS_COUNT(words), &index, error);

    *value = index % 2 == 1;
    return result;
}

int xml_date(const struct xml_element *element, const char *name, int64_t *ms, struct s3_error *error)
{
    char scalar[SCALAR_SIZE];

    if (read_scalar(element, name, scalar) && !date_parse_iso(scalar, ms) && !date_parse_http(scalar, ms))
        return refuse_scalar(name, scalar, error);
    return 0;
}
