#include "endpoint/drive/search.h"

#include <dirent.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "common/memory.h"
#include "endpoint/drive/file_device.h"

int search_peek(const char *path, struct label *label, struct cs_error *error)
{
    struct file_device *file = file_device_open(path, FILE_PEEK, error);

    if (!file)
        return -1;

    int result = label_read(&file->device, label, error);

    file_device_close(file);
    return result < 0 ? cs_wrap(error, "%s", path) : 0;
}

bool is_same_device(const char *a, const char *b)
{
    struct stat first;
    struct stat second;

    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

static void look_at(struct sightings *sightings, const char *path, const char *const *skip, size_t skip_count)
{
    struct cs_error ignored;
    struct label label;

    for (size_t i = 0; i < skip_count; i++)
        if (is_same_device(path, skip[i]))
            return;
    for (size_t i = 0; i < sightings->count; i++)
        if (is_same_device(path, sightings->items[i].path))
            return;
    if (search_peek(path, &label, &ignored) == 0)
        *CS_APPEND(sightings->items, sightings->count) = (struct sighting){cs_strdup(path), label.disk};
}

void search_path(struct sightings *sightings, const char *path, const char *const *skip, size_t skip_count)
{
    struct dirent **names;
    int count = scandir(path, &names, NULL, versionsort);

    if (count < 0) {
        look_at(sightings, path, skip, skip_count);
        return;
    }
    for (int i = 0; i < count; i++) {
        CS_FREED char *entry = cs_sprintf("%s/%s", path, names[i]->d_name);

        look_at(sightings, entry, skip, skip_count);
        free(names[i]);
    }
    free(names);
}

void sightings_clear(struct sightings *sightings)
{
    for (size_t i = 0; i < sightings->count; i++)
        free(sightings->items[i].path);
    free(sightings->items);
    *sightings = (struct sightings){0};
}
