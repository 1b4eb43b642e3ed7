/* Stores a file in a new volume and reads it back. If the volume's host dies meanwhile, the calls only take
 * longer, and the events tell of it.
 *
 *     cc -o store store.c $(pkg-config --cflags --libs coldstore)
 *     COLDSTORE_CLUSTER=~/cold ./store photos photos.tar
 */
#include <coldstore.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

enum {
    PIECE = 4 << 20 /* the library cuts a call into commands of 1 MiB, and sends them together */
};

static int complain(const char *what, const char *why)
{
    fprintf(stderr, "store: %s\n  %s\n", what, why);
    return -1;
}

static void on_event(void *context, const struct coldstore_event *event)
{
    (void)context;
    fprintf(stderr, "store: %s\n", event->message);
}

/* A write that has returned is durable, so nothing is flushed. */
static int copy(FILE *file, struct coldstore_volume *volume)
{
    static char sent[PIECE];
    static char received[PIECE];
    struct coldstore_error error;
    size_t size;

    for (uint64_t offset = 0; (size = fread(sent, 1, PIECE, file)) > 0; offset += size) {
        if (coldstore_write(volume, sent, size, offset, &error) < 0 ||
            coldstore_read(volume, received, size, offset, &error) < 0)
            return complain(error.message, error.hint);
        if (memcmp(sent, received, size) != 0)
            return complain("other bytes came back", "does another program write to this volume?");
    }
    return ferror(file) ? complain("cannot read the file to its end", "the volume is incomplete") : 0;
}

static int store(const char *name, FILE *file, uint64_t size)
{
    struct coldstore_open_options options = {.struct_size = sizeof options, .on_event = on_event};
    struct coldstore_error error;
    struct coldstore_cluster *cluster = coldstore_open(NULL, &error);
    struct coldstore_volume_info *info =
        cluster ? coldstore_volume_create(cluster, name, size, NULL, &error) : NULL;
    struct coldstore_volume *volume = info ? coldstore_volume_open(cluster, name, &options, &error) : NULL;
    int result = volume ? copy(file, volume) : complain(error.message, error.hint);

    if (volume && result == 0)
        printf("%s is on disk %s of host %s\n", name, info->disks[0], info->host);
    coldstore_volume_close(volume);
    coldstore_free(info);
    coldstore_close(cluster);
    return result;
}

int main(int argc, char **argv)
{
    struct stat status;

    if (argc != 3) {
        fputs("usage: store VOLUME FILE\n", stderr);
        return 2;
    }

    FILE *file = stat(argv[2], &status) == 0 ? fopen(argv[2], "rb") : NULL;

    if (!file) {
        perror(argv[2]);
        return 1;
    }

    int result = store(argv[1], file, (uint64_t)status.st_size);

    fclose(file);
    return result < 0;
}
