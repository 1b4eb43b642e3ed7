/* The API's views as Prometheus's text format, so that the two cannot disagree. Pure. */
#pragma once

#include <jansson.h>

/* `views` has the object "master". On the active one it also has the objects "status" and "hook", and the
 * arrays "hosts", "units", "disks", "volumes" and "groups". The caller frees the text. */
char *metrics_format(const json_t *views);
