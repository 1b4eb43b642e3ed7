#include "common/json/json.h"

#include <assert.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/name.h"
#include "common/base/quote.h"
#include "common/base/text_file.h"
#include "common/json/json_line.h"

enum {
    FILE_LIMIT = 1 << 20
};

bool cs_json_too_deep(const char *text, size_t size)
{
    bool in_string = false;
    int depth = 0;

    for (size_t i = 0; i < size && depth <= CS_JSON_DEPTH_MAX; i++)
        if (text[i] == '"')
            in_string = !in_string;
        else if (in_string)
            i += text[i] == '\\';
        else
            depth += (text[i] == '[' || text[i] == '{') - (text[i] == ']' || text[i] == '}');
    return depth > CS_JSON_DEPTH_MAX;
}

static json_t *parse_object(const char *path, const char *text, size_t size, struct cs_error *error)
{
    json_error_t problem;
    json_t *json = json_loadb(text, size, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &problem);

    if (json_is_object(json))
        return json;
    if (json) {
        cs_error_set(error, CS_INVALID, 0, "%s must hold a JSON object", path);
    } else {
        /* jansson quotes the text at fault, which is a secret if the wrong file was named. */
        char *quotation = strstr(problem.text, " near '");

        if (quotation && json_error_code(&problem) != json_error_duplicate_key)
            *quotation = '\0';
        cs_error_set(error, CS_INVALID, 0, "%s:%d: not valid JSON at column %d: %s", path, problem.line,
                     problem.column, problem.text);
    }
    cs_error_advise(error, "correct the file");
    json_decref(json);
    return NULL;
}

int cs_json_file_open(struct cs_json_file *file, const char *path, struct cs_error *error)
{
    size_t size = 0;

    *file = (struct cs_json_file){.path = path, .text = cs_text_file_read(path, FILE_LIMIT, &size, error)};
    if (!file->text)
        return -1;
    file->root = parse_object(path, file->text, size, error);
    return file->root ? 0 : -1;
}

int cs_json_file_blame(const struct cs_json_file *file, struct cs_error *error)
{
    int line = cs_json_line(file->text, file->root, &file->spot);

    return line > 0 ? cs_wrap(error, "%s:%d", file->path, line) : cs_wrap(error, "%s", file->path);
}

void cs_json_file_clear(struct cs_json_file *file)
{
    free(file->text);
    json_decref(file->root);
}

json_t *cs_json_load(const char *path, struct cs_error *error)
{
    CS_AUTO(cs_json_file) file = {0};

    return cs_json_file_open(&file, path, error) < 0 ? NULL : json_incref(file.root);
}

struct cs_fields cs_fields_of(const json_t *object, struct cs_error *error)
{
    struct cs_fields fields = {.object = object, .error = error, .failed = !json_is_object(object)};

    if (fields.failed)
        cs_error_set(error, CS_INVALID, 0, "expected a JSON object");
    return fields;
}

struct cs_fields cs_fields_of_file(struct cs_json_file *file, struct cs_error *error)
{
    return cs_fields_within(&(struct cs_fields){.error = error, .spot = &file->spot}, file->root);
}

struct cs_fields cs_fields_within(const struct cs_fields *outer, const json_t *object)
{
    struct cs_fields fields = cs_fields_of(object, outer->error);

    fields.spot = outer->spot;
    return fields;
}

static void mark_failed(struct cs_fields *fields, const char *key)
{
    fields->failed = true;
    if (fields->spot && !fields->spot->object)
        *fields->spot = (struct cs_spot){fields->object, key};
}

void cs_field_refuse(struct cs_fields *fields, const char *key, const char *format, ...)
{
    char flaw[sizeof fields->error->message];
    va_list arguments;

    if (fields->failed)
        return;
    va_start(arguments, format);
    vsnprintf(flaw, sizeof flaw, format, arguments);
    va_end(arguments);
    cs_error_set(fields->error, CS_INVALID, 0, "%s %s", cs_quote(key).text, flaw);
    mark_failed(fields, key);
}

void cs_field_blame(struct cs_fields *fields, const char *key)
{
    cs_error_prefix(fields->error, "%s", cs_quote(key).text);
    mark_failed(fields, key);
}

static bool is_known(const struct cs_fields *fields, const char *key)
{
    for (size_t i = 0; i < fields->known_count; i++)
        if (strcmp(fields->known[i], key) == 0)
            return true;
    return false;
}

/* Returns the field's value, or NULL if there is none to read. */
static const json_t *lookup(struct cs_fields *fields, const char *key, enum cs_presence presence)
{
    if (fields->failed)
        return NULL;
    if (!is_known(fields, key)) {
        assert(fields->known_count < CS_COUNT(fields->known));
        fields->known[fields->known_count++] = key;
    }

    const json_t *value = json_object_get(fields->object, key);

    if (value && !json_is_null(value))
        return value;
    if (presence == CS_REQUIRED)
        cs_field_refuse(fields, key, "is missing");
    return NULL;
}

static const json_t *lookup_typed(struct cs_fields *fields, const char *key, enum cs_presence presence,
                                  json_type type, const char *description)
{
    const json_t *value = lookup(fields, key, presence);

    if (!value || json_typeof(value) == type)
        return value;
    cs_field_refuse(fields, key, "must be %s", description);
    return NULL;
}

static const char *lookup_text(struct cs_fields *fields, const char *key, enum cs_presence presence)
{
    const json_t *value = lookup_typed(fields, key, presence, JSON_STRING, "a string");

    if (value && strlen(json_string_value(value)) != json_string_length(value)) {
        cs_field_refuse(fields, key, "must not hold a NUL character");
        return NULL;
    }
    return json_string_value(value);
}

void cs_field_version(struct cs_fields *fields, unsigned newest)
{
    unsigned version = 0;

    cs_field_uint(fields, "version", CS_REQUIRED, 1, UINT_MAX, &version);
    if (version > newest) {
        cs_error_set(fields->error, CS_UNSUPPORTED, 0, "\"version\" is %u, and this program reads up to %u",
                     version, newest);
        cs_error_advise(fields->error, "use a newer coldstore");
        mark_failed(fields, "version");
    }
}

void cs_field_text(struct cs_fields *fields, const char *key, enum cs_presence presence, char *text,
                   size_t size)
{
    const char *value = lookup_text(fields, key, presence);

    if (value && strlen(value) >= size)
        cs_field_refuse(fields, key, "is longer than %zu bytes", size - 1);
    else if (value)
        cs_format(text, size, "%s", value);
}

void cs_field_name(struct cs_fields *fields, const char *key, enum cs_presence presence, char *name)
{
    const char *value = lookup_text(fields, key, presence);

    if (!value)
        return;
    if ((*value || presence == CS_REQUIRED) && cs_name_check("", value, fields->error) < 0)
        cs_field_blame(fields, key);
    else
        cs_format(name, CS_NAME_SIZE, "%s", value);
}

void cs_field_id(struct cs_fields *fields, const char *key, enum cs_presence presence, struct cs_id *id)
{
    const char *value = lookup_text(fields, key, presence);

    if (value && !cs_id_parse(value, id))
        cs_field_refuse(fields, key, "must be a UUID");
}

void cs_field_u64(struct cs_fields *fields, const char *key, enum cs_presence presence, uint64_t *value)
{
    const json_t *number = lookup_typed(fields, key, presence, JSON_INTEGER, "a whole number");

    if (number && json_integer_value(number) < 0)
        cs_field_refuse(fields, key, "must not be negative");
    else if (number)
        *value = (uint64_t)json_integer_value(number);
}

void cs_field_uint(struct cs_fields *fields, const char *key, enum cs_presence presence, unsigned least,
                   unsigned most, unsigned *value)
{
    const json_t *number = lookup(fields, key, presence);

    if (json_is_integer(number) && json_integer_value(number) >= least && json_integer_value(number) <= most)
        *value = (unsigned)json_integer_value(number);
    else if (number)
        cs_field_refuse(fields, key, "must be a whole number from %u to %u", least, most);
}

void cs_field_seconds(struct cs_fields *fields, const char *key, unsigned most, unsigned *milliseconds)
{
    const json_t *number = lookup(fields, key, CS_OPTIONAL);
    double seconds = json_number_value(number);

    /* No time above 0 becomes 0, which often means never. */
    if (json_is_number(number) && seconds >= 0 && seconds <= most)
        *milliseconds = (unsigned)cs_max((uint64_t)(seconds * 1000 + 0.5), seconds > 0);
    else if (number)
        cs_field_refuse(fields, key, "must be a number of seconds from 0 to %u", most);
}

void cs_field_bool(struct cs_fields *fields, const char *key, enum cs_presence presence, bool *value)
{
    const json_t *truth = lookup(fields, key, presence);

    if (json_is_boolean(truth))
        *value = json_is_true(truth);
    else if (truth)
        cs_field_refuse(fields, key, "must be true or false");
}

int cs_field_choice(struct cs_fields *fields, const char *key, enum cs_presence presence,
                    const char *const *words, int fallback)
{
    const char *value = lookup_text(fields, key, presence);
    char choices[256] = "";

    if (!value)
        return fallback;
    for (int i = 0; words[i]; i++) {
        size_t used = strlen(choices);

        if (strcmp(value, words[i]) == 0)
            return i;
        cs_format(choices + used, sizeof choices - used, "%s%s", i ? ", " : "", words[i]);
    }
    cs_field_refuse(fields, key, "is %s, and must be one of: %s", cs_quote(value).text, choices);
    return fallback;
}

const json_t *cs_field_array(struct cs_fields *fields, const char *key, enum cs_presence presence)
{
    return lookup_typed(fields, key, presence, JSON_ARRAY, "an array");
}

const json_t *cs_field_object(struct cs_fields *fields, const char *key, enum cs_presence presence)
{
    return lookup_typed(fields, key, presence, JSON_OBJECT, "an object");
}

int cs_fields_done(struct cs_fields *fields)
{
    return fields->failed ? -1 : 0;
}

int cs_fields_done_strictly(struct cs_fields *fields)
{
    json_t *object = (json_t *)fields->object; /* jansson's iterators only read, yet take no const */

    if (fields->failed)
        return -1;
    for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at)) {
        if (!is_known(fields, json_object_iter_key(at))) {
            cs_field_refuse(fields, json_object_iter_key(at), "is not a known key");
            return cs_hint(fields->error, "check its spelling, or remove it");
        }
    }
    return 0;
}
