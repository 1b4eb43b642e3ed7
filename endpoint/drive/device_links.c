#include "endpoint/drive/device_links.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/json/message.h"

json_t *device_links(const char *directory, const char *path)
{
    CS_FREED char *pattern = cs_sprintf("%s/by-{id,path}/*", directory);
    CS_FREED char *device = realpath(path, NULL);
    json_t *links = json_array();
    glob_t found;

    if (!device || glob(pattern, GLOB_BRACE, NULL, &found) != 0)
        return links;
    for (size_t i = 0; i < found.gl_pathc; i++) {
        CS_FREED char *target = realpath(found.gl_pathv[i], NULL);

        if (target && strcmp(target, device) == 0)
            json_array_append_new(links, cs_json_text(found.gl_pathv[i]));
    }
    globfree(&found);
    return links;
}
