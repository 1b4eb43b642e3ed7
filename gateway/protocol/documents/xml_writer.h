/* Writes the XML of responses. */
#pragma once

#include "gateway/protocol/base/s3_error.h"
#include "gateway/protocol/documents/xml_reader.h"

#define XML_DECLARATION "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"

/* The declaration, and the root's opening tag with S3's namespace. */
void xml_begin(struct text_buffer *out, const char *root);
void xml_open(struct text_buffer *out, const char *name);
void xml_close(struct text_buffer *out, const char *name);

/* Each of these adds one element. The first adds none if `text` is NULL. */
void xml_add(struct text_buffer *out, const char *name, const char *text);
void xml_add_number(struct text_buffer *out, const char *name, uint64_t number);
void xml_add_bool(struct text_buffer *out, const char *name, bool value);
void xml_add_date(struct text_buffer *out, const char *name, int64_t ms);
/* In quotes. */
void xml_add_etag(struct text_buffer *out, const char *etag);
/* `name` is Owner or Initiator. A key's name serves as its ID. */
void xml_add_owner(struct text_buffer *out, const char *name, const char *owner);
/* All that an element holds, without its own tags. */
void xml_add_content(struct text_buffer *out, const struct xml_element *element);
