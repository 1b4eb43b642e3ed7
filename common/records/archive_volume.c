#include "common/records/archive_volume.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

struct archive_volume_name archive_volume_name(struct archive_volume volume)
{
    struct archive_volume_name name = {""};

    if (volume.kind == ARCHIVE_VOLUME_DATA)
        cs_format(name.text, sizeof name.text, "d%u", volume.number);
    else if (volume.kind == ARCHIVE_VOLUME_CATALOGUE)
        cs_format(name.text, sizeof name.text, "c%u-%u", volume.number, volume.copy);
    else if (volume.kind == ARCHIVE_VOLUME_APPENDIX)
        cs_format(name.text, sizeof name.text, "a%06x.%u-%u", volume.tag, volume.number, volume.copy);
    return name;
}

/* Passes over one character, and reads the number that follows it. */
static uint32_t take_number(const char **text, int base)
{
    char *end;

    if (!**text)
        return 0;

    uint32_t number = (uint32_t)(strtoul(*text + 1, &end, base) & INT32_MAX);

    *text = end;
    return number;
}

struct archive_volume archive_volume_parse(const char *name)
{
    struct archive_volume volume = {.kind = *name == 'd'   ? ARCHIVE_VOLUME_DATA
                                            : *name == 'c' ? ARCHIVE_VOLUME_CATALOGUE
                                                           : ARCHIVE_VOLUME_APPENDIX};
    bool is_appendix = volume.kind == ARCHIVE_VOLUME_APPENDIX;
    const char *rest = name;

    volume.tag = is_appendix ? take_number(&rest, 16) : 0;
    volume.number = take_number(&rest, 10);
    volume.copy = take_number(&rest, 10);
    if (volume.number == 0 || volume.copy >= ARCHIVE_COPIES_MAX || volume.tag > APPENDIX_TAG_MAX ||
        (is_appendix && volume.number > APPENDIX_PARTS_MAX) ||
        strcmp(archive_volume_name(volume).text, name) != 0)
        return (struct archive_volume){0};
    return volume;
}

const char *archive_of_service(const char *service)
{
    size_t length = strlen(ARCHIVE_SERVICE_PREFIX);

    return strncmp(service, ARCHIVE_SERVICE_PREFIX, length) == 0 && service[length] ? service + length : NULL;
}

const char *archive_volume_short_name(const char *service, const char *volume)
{
    size_t length = strlen(service);

    return archive_of_service(service) && strncmp(volume, service, length) == 0 && volume[length] == '.'
               ? volume + length + 1
               : "";
}

struct archive_volume archive_volume_of(const char *service, const char *volume)
{
    return archive_volume_parse(archive_volume_short_name(service, volume));
}
