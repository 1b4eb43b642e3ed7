#include "common/admission.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "common/memory.h"

#define DIGITS "0123456789"

bool is_initiator_name(const char *entry)
{
    return strncmp(entry, "iqn.", 4) == 0 || strncmp(entry, "eui.", 4) == 0 || strncmp(entry, "naa.", 4) == 0;
}

static bool is_sound_name(const char *entry)
{
    static const char allowed[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" DIGITS ".-:_";

    return entry[4] && !entry[strspn(entry, allowed)];
}

/* A prefix of 0 is refused, since tgt does not take it for everybody. */
static bool is_sound_network(const char *entry)
{
    const char *slash = entry + strcspn(entry, "/");
    CS_FREED char *address = cs_sprintf("%.*s", (int)(slash - entry), entry);
    bool is_v6 = strchr(address, ':');
    struct in6_addr bytes;

    if (inet_pton(is_v6 ? AF_INET6 : AF_INET, address, &bytes) != 1)
        return false;
    if (!*slash)
        return true;

    const char *prefix = slash + 1;
    size_t digits = strspn(prefix, DIGITS);

    return digits > 0 && !prefix[digits] && *prefix != '0' && strtoul(prefix, NULL, 10) <= (is_v6 ? 128 : 32);
}

static bool holds(const struct allow_list *list, const char *entry)
{
    for (size_t i = 0; i < list->count; i++)
        if (strcmp(list->entries[i], entry) == 0)
            return true;
    return false;
}

void allow_list_read(struct cs_fields *fields, const char *key, struct allow_list *list)
{
    const json_t *array = cs_field_array(fields, key, CS_OPTIONAL);

    if (json_array_size(array) > CS_ALLOWED_MAX)
        cs_field_refuse(fields, key, "has more than %d entries", CS_ALLOWED_MAX);
    for (size_t i = 0; i < json_array_size(array) && !fields->failed; i++) {
        const char *entry = json_string_value(json_array_get(array, i));

        if (!entry || strlen(entry) >= CS_INITIATOR_SIZE ||
            !(is_initiator_name(entry) ? is_sound_name(entry) : is_sound_network(entry)))
            cs_field_refuse(fields, key,
                            "entry %zu is not an initiator's name (iqn.2026-01.com.example:host), an address "
                            "or a network (192.0.2.0/24)",
                            i + 1);
        else if (!holds(list, entry))
            cs_format(*CS_APPEND(list->entries, list->count), CS_INITIATOR_SIZE, "%s", entry);
    }
}

json_t *allow_list_to_json(const struct allow_list *list)
{
    json_t *array = json_array();

    for (size_t i = 0; i < list->count; i++)
        json_array_append_new(array, json_string(list->entries[i]));
    return array;
}

struct allow_list allow_list_copy(const struct allow_list *list)
{
    struct allow_list copy = {0};

    for (size_t i = 0; i < list->count; i++)
        memcpy(CS_APPEND(copy.entries, copy.count), list->entries[i], CS_INITIATOR_SIZE);
    return copy;
}

bool allow_list_equal(const struct allow_list *a, const struct allow_list *b)
{
    for (size_t i = 0; i < a->count; i++)
        if (!holds(b, a->entries[i]))
            return false;
    return a->count == b->count;
}

void allow_list_clear(struct allow_list *list)
{
    free(list->entries);
    *list = (struct allow_list){0};
}
