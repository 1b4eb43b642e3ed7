#include "cli/doctor/report.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/config/config.h"

const char *const role_names[ROLE_COUNT] = {"master",     "portal",  "endpoint",
                                            "controller", "gateway", "client"};

void report_clear(struct report *report)
{
    for (size_t i = 0; i < report->file_count; i++) {
        free(report->files[i].path);
        json_decref(report->files[i].json);
    }
    for (size_t i = 0; i < report->finding_count; i++) {
        free(report->findings[i].what);
        free(report->findings[i].action);
    }
    free(report->files);
    free(report->findings);
    json_decref(report->status);
}

/* Paths, and the names of processes and devices, must not steer a terminal. */
static char *printable(char *text)
{
    for (char *each = text; *each; each++)
        if ((unsigned char)*each < ' ' || *each == '\x7f')
            *each = '?';
    return text;
}

void report_add(struct report *report, enum result result, const char *action, const char *format, ...)
{
    char what[2 * PATH_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(what, sizeof what, format, arguments);
    va_end(arguments);
    printable(what);
    for (size_t i = 0; i < report->finding_count; i++)
        if (strcmp(report->findings[i].what, what) == 0)
            return;
    *CS_APPEND(report->findings, report->finding_count) =
        (struct finding){report->topic, result, cs_strdup(what), printable(cs_strdup(action))};
}

void report_add_error(struct report *report, enum result result, const struct cs_error *error,
                      const char *action)
{
    report_add(report, result, *error->hint ? error->hint : action, "%s", error->message);
}

size_t report_count(const struct report *report, enum result result)
{
    size_t count = 0;

    for (size_t i = 0; i < report->finding_count; i++)
        count += report->findings[i].result == result;
    return count;
}

bool report_has_role(const struct report *report, enum role role)
{
    for (size_t i = 0; i < report->file_count; i++)
        if (report->files[i].role == role)
            return true;
    return false;
}

const char *role_file_text(const struct role_file *file, const char *key)
{
    const char *text = json_string_value(json_object_get(file->json, key));

    return text ? text : "";
}

char *role_file_path(const struct role_file *file, const json_t *value)
{
    char path[PATH_MAX];
    struct cs_error shows_as_a_fault_of_the_file;

    if (json_string_length(value) == 0 ||
        cs_config_resolve(file->path, json_string_value(value), path, &shows_as_a_fault_of_the_file) < 0)
        return NULL;
    return cs_strdup(path);
}
