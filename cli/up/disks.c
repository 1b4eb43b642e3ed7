#include "cli/up/disks.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"
#include "common/rpc/paging.h"

enum {
    CALL_MS = 60000
};

static char *path_of(const struct description *description, const char *root, unsigned index)
{
    return description->devices ? cs_strdup(description->devices[index].text)
                                : cs_sprintf("%s/disks/d%u.img", root, index + 1);
}

static int check_text(const char *path, struct cs_error *error)
{
    json_auto_t *text = json_string(path);

    if (!text)
        cs_error_set(error, CS_INVALID, 0, "the path of a disk must be UTF-8 text, and %s is not", path);
    else if (strlen(path) >= CS_DEVICE_PATH_SIZE)
        cs_error_set(error, CS_INVALID, 0, "the path of a disk would be longer than %d bytes",
                     CS_DEVICE_PATH_SIZE - 1);
    else
        return 0;
    return cs_hint(error, "choose another path");
}

static bool same_device(const struct stat *a, const struct stat *b)
{
    if (S_ISBLK(a->st_mode) && S_ISBLK(b->st_mode))
        return a->st_rdev == b->st_rdev;
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static int check_devices(const struct description *description, struct cs_error *error)
{
    CS_FREED struct stat *found = cs_alloc(description->disks, sizeof *found);

    for (unsigned i = 0; i < description->disks; i++) {
        const char *path = description->devices[i].text;

        if (stat(path, &found[i]) < 0 || access(path, R_OK | W_OK) < 0) {
            cs_error_set(error, cs_code_of_errno(errno), errno, "cannot use the device %s", path);
            return cs_hint(error, "name a block device or a file that you may read and write");
        }
        for (unsigned earlier = 0; earlier < i; earlier++) {
            if (same_device(&found[earlier], &found[i])) {
                cs_error_set(error, CS_INVALID, 0, "%s and %s are the same device",
                             description->devices[earlier].text, path);
                return cs_hint(error, "name each device once");
            }
        }
    }
    return 0;
}

int disks_check_paths(const struct description *description, const char *root, struct cs_error *error)
{
    for (unsigned i = 0; i < description->disks; i++) {
        CS_FREED char *path = path_of(description, root, i);

        if (check_text(path, error) < 0)
            return -1;
    }
    return description->devices ? check_devices(description, error) : 0;
}

/* An image that an interrupted `up` made keeps its contents. */
static int make_image(const char *path, uint64_t size, struct cs_error *error)
{
    CS_CLOSED int directory = open("disks", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    CS_CLOSED int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

    if (fd >= 0 && (lseek(fd, 0, SEEK_END) > 0 || ftruncate(fd, (off_t)size) == 0) && fsync(fd) == 0 &&
        fsync(directory) == 0)
        return 0;

    int number = errno;

    cs_error_set(error, cs_code_of_errno(number), number, "cannot make %s with a size of %s", path,
                 cs_size_text(size).text);
    return number == EFBIG
               ? cs_hint(error,
                         "choose a smaller --disk-size: a file on ext4 must be under 16 TiB, which 16TB is")
               : -1;
}

int disks_make_images(const struct description *description, const char *root, struct cs_error *error)
{
    for (unsigned i = 0; !description->devices && i < description->disks; i++) {
        CS_FREED char *path = path_of(description, root, i);

        if (make_image(path, description->disk_size, error) < 0)
            return -1;
    }
    return 0;
}

/* The same in every run, so that the Master takes a second attempt for a repeat. */
static struct cs_id request_id(const struct description *description, const char *name)
{
    struct cs_id id;

    uuid_generate_sha1(id.bytes, description->id.bytes, name, strlen(name));
    return id;
}

static json_t *get_page(void *link, const char *path, struct cs_error *error)
{
    return master_link_send(link, &(struct rpc_call){"GET", path, NULL, CALL_MS}, error);
}

/* The bodies of POST /v1/disks for the disks that are not in the cluster yet. */
static json_t *prepare_requests(const struct description *description, const char *root, bool wipe,
                                struct master_link *link, struct cs_error *error)
{
    json_auto_t *listing = pages_collect(get_page, link, "disks", (struct page_request){0}, error);
    json_auto_t *requests = json_array();

    if (!listing)
        return NULL;
    for (unsigned i = 0; i < description->disks; i++) {
        json_auto_t *name = json_sprintf("d%u", i + 1);
        CS_FREED char *path = path_of(description, root, i);
        const char *host =
            description_daemon(description, DAEMON_ENDPOINT, i % description->hosts + 1)->owner;
        struct cs_id id = request_id(description, json_string_value(name));

        if (client_lists(listing, "disks", json_string_value(name)))
            continue;

        json_t *request = description->sim.on ? json_pack("{s:O}", "bay", name)
                                              : json_pack("{s:s, s:s}", "path", path, "host", host);

        json_object_update_new(request, json_pack("{s:o, s:O, s:b, s:s}", "request", cs_json_id(&id), "name",
                                                  name, "wipe", wipe, "state", "contributing"));
        json_array_append_new(requests, request);
    }
    return json_incref(requests);
}

static int send_requests(const json_t *requests, bool dry_run, struct master_link *link,
                         struct cs_error *error)
{
    json_auto_t *status =
        master_link_send(link, &(struct rpc_call){"GET", "/v1/status", NULL, CALL_MS}, error);
    int timeout_ms = CALL_MS + (int)client_longest_start_ms(status);

    if (!status)
        return -1;
    foreach (json_t *body, IN_JSON(requests)) {
        json_object_set_new(body, "dry_run", json_boolean(dry_run));

        json_auto_t *reply =
            master_link_send(link, &(struct rpc_call){"POST", "/v1/disks", body, timeout_ms}, error);

        if (!reply)
            return -1;
    }
    return 0;
}

int disks_add(const struct description *description, const char *root, bool wipe, struct master_link *link,
              struct cs_error *error)
{
    json_auto_t *requests = prepare_requests(description, root, wipe, link, error);

    if (!requests || (description->devices && send_requests(requests, true, link, error) < 0))
        return -1;
    if (send_requests(requests, false, link, error) == 0)
        return 0;
    if (description->devices)
        output_warning(
            "some of the devices may have been formatted, and a new cluster takes those only with --wipe");
    return -1;
}
