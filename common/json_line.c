/* jansson keeps an object's keys in the order of the text. So the n-th opening brace or key of a walk through
 * the tree is the n-th brace or colon of the text, outside strings. */
#include "common/json_line.h"

#include <string.h>

/* Counts the marks before the spot's, and returns whether it has come to that. */
static bool count_marks(json_t *node, const struct cs_spot *spot, size_t *count)
{
    for (size_t i = 0; i < json_array_size(node); i++)
        if (count_marks(json_array_get(node, i), spot, count))
            return true;
    if (!json_is_object(node))
        return false;
    if (node == spot->object && !json_object_get(node, spot->key))
        return true;
    ++*count;
    for (void *at = json_object_iter(node); at; at = json_object_iter_next(node, at)) {
        if (node == spot->object && strcmp(json_object_iter_key(at), spot->key) == 0)
            return true;
        ++*count;
        if (count_marks(json_object_iter_value(at), spot, count))
            return true;
    }
    return false;
}

int cs_json_line(const char *text, const json_t *root, const struct cs_spot *spot)
{
    size_t before = 0;
    bool in_string = false;
    int line = 1;

    if (!spot->object || !count_marks((json_t *)root, spot, &before))
        return 0;
    for (const char *at = text; *at; at++) {
        if (*at == '"')
            in_string = !in_string;
        else if (in_string)
            at += *at == '\\';
        else if ((*at == '{' || *at == ':') && before-- == 0)
            return line;
        else
            line += *at == '\n' || (*at == '\r' && at[1] != '\n');
    }
    return 0;
}
