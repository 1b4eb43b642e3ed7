/* A bucket's CORS rules, which say what pages of other origins may ask of it. They are kept as their XML. */
#pragma once

#include "gateway/protocol/documents/xml_writer.h"

enum {
    CORS_RULES_MAX = 100,
    CORS_BYTES_MAX = 64 << 10,
};

/* Checks the rules, and writes the document that is to be kept. */
int cors_from_document(const struct xml_element *root, struct text_buffer *kept, struct s3_error *error);

struct cors_question {
    const char *origin;
    const char *method;
    const char *headers; /* that a preflight request lists, or NULL */
};

/* If a rule of the kept document allows it, adds the response's headers as pairs and returns true. */
bool cors_answer(struct text kept, const struct cors_question *question, struct text_buffer *headers);
