/* Reads the XML body of a request into a tree. Namespaces and attributes are dropped. */
#pragma once

#include "gateway/protocol/base/buffer.h"
#include "gateway/protocol/base/s3_error.h"

enum {
    XML_BYTES_MAX = 8 << 20, /* a thousand of the longest keys, with every byte escaped */
    XML_DEPTH_MAX = 8,
    XML_ELEMENTS_MAX = 100000, /* ten for each part of the largest upload */
    XML_TEXT_MAX = 4096,       /* of one element */
};

struct xml_element {
    char *name;
    char *text; /* as it stands, with its blanks. It is empty if there are children */
    struct xml_element *parent;
    struct xml_element *first; /* child */
    struct xml_element *next;  /* sibling */
};

struct xml_document {
    struct xml_element *root;
    struct xml_element **elements;
    size_t count;
};

/* Refuses a DTD, and with it every entity but XML's own five. `document` begins zeroed. */
int xml_parse(struct text text, struct xml_document *document, struct s3_error *error);
void xml_document_clear(struct xml_document *document);

/* Checks an element's name, unless `name` is NULL, and those of its children. `children` lists the names that
 * are allowed, with spaces between. After a name, "*" lets it be repeated, "!" requires it, and "-" stands
 * for a feature of S3 that is not implemented. */
int xml_expect(const struct xml_element *element, const char *name, const char *children,
               struct s3_error *error);

/* The first child of that name, or NULL. `element` may be NULL. */
const struct xml_element *xml_child(const struct xml_element *element, const char *name);
/* The next sibling of the same name, or NULL. */
const struct xml_element *xml_next(const struct xml_element *element);
size_t xml_count(const struct xml_element *element, const char *name);

/* Each of these reads a child. If there is none, the first returns NULL, and the others leave their result.
 */
const char *xml_text(const struct xml_element *element, const char *name);
int xml_number(const struct xml_element *element, const char *name, int64_t *number, struct s3_error *error);
int xml_bool(const struct xml_element *element, const char *name, bool *value, struct s3_error *error);
int xml_date(const struct xml_element *element, const char *name, int64_t *ms, struct s3_error *error);
/* `*index` becomes the position of the text among `words`. */
int xml_word(const struct xml_element *element, const char *name, const char *const *words, size_t count,
             int *index, struct s3_error *error);
