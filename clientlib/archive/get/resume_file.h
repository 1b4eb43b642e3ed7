/* A file in the destination that is there while a restore is unfinished. It lists the directories that the
 * restore has made, so that the same get, run again, can tell them from the user's own and finish the job. */
#pragma once

#include "clientlib/archive/format/keys.h"
#include "common/base/table.h"

struct resume_file {
    int directory; /* borrowed */
    int fd;        /* locked; or -1 if the destination takes no such file */
    bool resumes;  /* an earlier run has left it */
    char name[48];
    char partial_name[48]; /* that each file has in its own directory until it is whole */
    struct cs_table made;
};

/* `request` tells different restores into one destination apart. Fails with CS_BUSY while the same one runs.
 */
int resume_file_open(struct resume_file *file, int directory, const struct digest *request,
                     struct cs_error *error);
/* Before the directory is made. Those beneath it need not be added. */
void resume_file_add(struct resume_file *file, const char *path);
/* Whether an earlier run has added it. */
bool resume_file_lists(const struct resume_file *file, const char *path);
/* The restore has come to its end. */
void resume_file_remove(struct resume_file *file);
void resume_file_clear(struct resume_file *file);
