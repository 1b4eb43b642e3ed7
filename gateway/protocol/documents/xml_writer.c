#include "gateway/protocol/documents/xml_writer.h"

#include <string.h>

#include "gateway/protocol/base/dates.h"
#include "gateway/protocol/base/encoding.h"

void xml_begin(struct text_buffer *out, const char *root)
{
    text_buffer_printf(out, XML_DECLARATION "<%s xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">", root);
}

void xml_open(struct text_buffer *out, const char *name)
{
    text_buffer_add(out, "<", 1);
    text_buffer_add_text(out, name);
    text_buffer_add(out, ">", 1);
}

void xml_close(struct text_buffer *out, const char *name)
{
    text_buffer_add(out, "</", 2);
    text_buffer_add_text(out, name);
    text_buffer_add(out, ">", 1);
}

static size_t plain_bytes(const char *text)
{
    size_t size = 0;

    for (;;) {
        uint8_t byte = (uint8_t)text[size];
        size_t length = byte < 0x80 ? byte >= ' ' && byte != '&' && byte != '<' && byte != '>'
                                    : utf8_sequence(text + size);

        if (length == 0)
            return size;
        size += length;
    }
}

/* A control character becomes a reference, as in S3, although XML 1.0 allows only three of them. */
static void add_escaped(struct text_buffer *out, const char *text)
{
    while (*text) {
        size_t plain = plain_bytes(text);
        uint8_t byte = (uint8_t)text[plain];

        text_buffer_add(out, text, plain);
        text += plain + (byte != 0);
        if (byte == '&')
            text_buffer_add_text(out, "&amp;");
        else if (byte == '<')
            text_buffer_add_text(out, "&lt;");
        else if (byte == '>')
            text_buffer_add_text(out, "&gt;");
        else if (byte != 0)
            text_buffer_printf(out, "&#x%X;", byte < 0x80 ? byte : 0xFFFDU);
    }
}

void xml_add(struct text_buffer *out, const char *name, const char *text)
{
    if (!text)
        return;
    xml_open(out, name);
    add_escaped(out, text);
    xml_close(out, name);
}

void xml_add_number(struct text_buffer *out, const char *name, uint64_t number)
{
    char digits[24] = {0};
    char *first = digits + sizeof digits - 1;

    do
        *--first = (char)('0' + number % 10);
    while ((number /= 10) > 0);
    xml_add(out, name, first);
}

void xml_add_bool(struct text_buffer *out, const char *name, bool value)
{
    xml_add(out, name, value ? "true" : "false");
}

void xml_add_date(struct text_buffer *out, const char *name, int64_t ms)
{
    xml_add(out, name, date_iso(ms).text);
}

void xml_add_etag(struct text_buffer *out, const char *etag)
{
    text_buffer_add_text(out, "<ETag>&quot;");
    add_escaped(out, etag);
    text_buffer_add_text(out, "&quot;</ETag>");
}

void xml_add_owner(struct text_buffer *out, const char *name, const char *owner)
{
    xml_open(out, name);
    xml_add(out, "ID", owner);
    xml_add(out, "DisplayName", owner);
    xml_close(out, name);
}

void xml_add_content(struct text_buffer *out, const struct xml_element *element)
{
    add_escaped(out, element->text);
    for (const struct xml_element *at = element->first; at;) {
        xml_open(out, at->name);
        if (at->first) {
            at = at->first;
            continue;
        }
        add_escaped(out, at->text);
        xml_close(out, at->name);
        while (!at->next && at->parent != element) {
            at = at->parent;
            xml_close(out, at->name);
        }
        at = at->next;
    }
}
