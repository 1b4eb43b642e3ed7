#include "cli/setup/cluster_key.h"

#include <errno.h>
#include <sys/stat.h>

#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/config/secret.h"

static int load_private(const char *path, struct key_ring *ring, struct cs_error *error)
{
    return key_ring_load(path, ring, error) < 0 ? -1 : cs_secret_check_private(path, error);
}

/* A link that leads nowhere may be to a medium that is not mounted, and is not taken for a new file. */
static bool is_new(const char *path)
{
    struct stat status;

    if (lstat(path, &status) < 0)
        return errno == ENOENT;
    return S_ISREG(status.st_mode) && status.st_size == 0;
}

int cluster_key_adopt(const char *path, struct key_ring *ring, struct cs_error *error)
{
    key_ring_clear(ring);
    if (is_new(path) && (key_ring_add(ring, error) < 0 || key_ring_store(path, ring, error) < 0))
        return -1;
    return load_private(path, ring, error);
}

int cluster_key_recall(const char *path, const struct key_ring *known, struct key_ring *ring,
                       struct cs_error *error)
{
    if (load_private(path, ring, error) < 0) {
        if (error->code != CS_NOT_FOUND)
            return -1;
        cs_error_prefix(error, "the cluster is encrypted");
        return cs_hint(error, "put your copy of the key file there, or name it with --encrypt; a new key "
                              "would open nothing");
    }
    for (size_t i = 0; i < ring->count; i++)
        if (known->count == 0 || key_ring_find(known, &ring->keys[i].id))
            return 0;
    cs_error_set(error, CS_DENIED, 0, "%s does not hold this cluster's key, which is %s", path,
                 known->keys[0].id.text);
    return cs_hint(error, "name the right file; to change the key, begin with `coldstore key add`");
}

void cluster_key_insist(const char *path, const char *cluster)
{
    CS_FREED char *word = output_shell_word(cluster);

    output_warning(
        "save a copy of the key file %s now, away from this cluster\n"
        "  If the key is lost, all data is lost for good: no disk, parity or rescue can bring it back.\n"
        "  The cluster warns of this until it is shown the copy: coldstore -c %s key saved COPY",
        path, word);
}
