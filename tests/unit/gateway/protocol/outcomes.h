/* Checks which of S3's errors a call gives. */
#pragma once

#include "tests/unit/unit.h"

#include "gateway/protocol/documents/xml_reader.h"
#include "tests/unit/gateway/protocol/examples.h"

/* An input, and the code that it is refused with, or S3_OK. */
struct outcome {
    const char *input;
    enum s3_code code;
};

typedef int text_judge(const char *input, struct s3_error *error);

static inline void assert_outcome(text_judge *judge, const char *input, enum s3_code code)
{
    struct s3_error error = {0};
    int result = judge(input, &error);

    if ((result < 0) != (code != S3_OK) || error.code != code)
        fail_msg("%.300s: wanted '%s', got '%s': %s", input, s3_code_name(code), s3_code_name(error.code),
                 error.message);
}

#define assert_outcomes(judge, outcomes)                                            \
    foreach (const struct outcome *outcome, IN_ARRAY(outcomes, CS_COUNT(outcomes))) \
    assert_outcome(judge, outcome->input, outcome->code)

static inline int parse_xml(const char *text, struct xml_document *document, struct s3_error *error)
{
    return xml_parse((struct text){(char *)text, strlen(text)}, document, error);
}

/* `before`, then `count` times `middle`, in which {n} is the number of the turn from 1, then `after`. */
static inline char *repeated(const char *before, const char *middle, size_t count, const char *after)
{
    const char *mark = strstr(middle, "{n}");
    struct text_buffer text = {0};

    text_buffer_add_text(&text, before);
    for (size_t i = 1; i <= count; i++)
        if (mark)
            text_buffer_printf(&text, "%.*s%zu%s", (int)(mark - middle), middle, i, mark + strlen("{n}"));
        else
            text_buffer_add_text(&text, middle);
    text_buffer_add_text(&text, after);
    return text.bytes;
}

/* That `most` turns are taken, and one more is refused. */
static inline void assert_bound(text_judge *judge, const char *before, const char *middle, const char *after,
                                size_t most, enum s3_code code)
{
    CS_FREED char *within = repeated(before, middle, most, after);
    CS_FREED char *beyond = repeated(before, middle, most + 1, after);

    assert_outcome(judge, within, S3_OK);
    assert_outcome(judge, beyond, code);
}
