#include "endpoint/host/disk/format.h"

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "endpoint/drive/discovery.h"
#include "endpoint/drive/durability.h"
#include "endpoint/drive/probe.h"
#include "endpoint/store/store.h"

static int refuse(const struct format_order *order, const char *what, struct cs_error *error)
{
    cs_fail(error, CS_EXISTS, "%s holds %s", order->path, what);
    return cs_hint(error, "check that it is the right device, and add --wipe to erase it");
}

static int check_not_a_member(const struct format_order *order, struct cs_error *error)
{
    struct cs_error unlabelled;
    struct label found;

    if (discovery_read_label(order->path, &found, &unlabelled) < 0 ||
        cs_id_equal(&found.disk, &order->label.disk))
        return 0;
    foreach (const struct disk_record *member, IN_ARRAY(order->members, order->member_count)) {
        if (!cs_id_equal(&found.disk, &member->id))
            continue;
        cs_error_set(error, CS_EXISTS, 0, "%s is already disk %s of this cluster", order->path, member->name);
        return member->state == DISK_EXPIRED
                   ? cs_hint(error, "to take it back, run coldstore disk forget %s, and add it with --wipe",
                             member->name)
                   : -1;
    }
    return 0;
}

static int check_usable(const struct format_order *order, const struct file_device *file,
                        struct cs_error *error)
{
    struct finding loop = probe_loop_device(file);

    if (loop.text[0]) {
        cs_fail(error, CS_BUSY, "%s is in use as %s", order->path, loop.text);
        return cs_hint(error, "unmount and detach that first");
    }
    if (file->device.size < CS_DISK_MIN_BYTES)
        return cs_fail(error, CS_INVALID, "%s has only %s, and a disk needs %s or more", order->path,
                       cs_size_text(file->device.size).text, cs_size_text(CS_DISK_MIN_BYTES).text);
    return 0;
}

static int check_empty(const struct format_order *order, struct file_device *file, struct cs_error *error)
{
    struct finding finding = probe_known_format(order->path);
    struct label found;

    if (finding.text[0])
        return refuse(order, finding.text, error);
    if (label_read(&file->device, &found, error) == 0) {
        CS_FREED char *what =
            cs_id_equal(&found.cluster, &order->label.cluster)
                ? cs_sprintf("the label of disk %s of this cluster, which this host does not have",
                             found.name)
                : cs_sprintf("disk %s of another cluster (%s)", found.name, cs_id_text(&found.cluster).text);

        return refuse(order, what, error);
    }
    if (error->code == CS_UNSUPPORTED)
        return refuse(order, "a disk of a newer coldstore", error);
    if (error->code == CS_FAILED)
        return cs_wrap(error, "%s", order->path);
    return probe_is_blank(file) ? 0 : refuse(order, "data of an unknown kind", error);
}

static int format_device(struct format_order *order, struct file_device *file, struct cs_error *error)
{
    struct label *label = &order->label;
    struct label found;
    int labelled = label_read(&file->device, &found, error);

    /* Not even `wipe` is taken for it: this may be a disk of the cluster, whose errors will pass. */
    if (labelled < 0 && error->code == CS_FAILED)
        return cs_wrap(error, "%s", order->path);
    if (labelled == 0 && cs_id_equal(&found.disk, &label->disk) &&
        cs_id_equal(&found.cluster, &label->cluster)) {
        *label = found;
        return 0;
    }
    if (durability_ensure(file, order->path, error) < 0 || check_usable(order, file, error) < 0 ||
        (!order->wipe && check_empty(order, file, error) < 0) ||
        label_fit(label, file->device.size, error) < 0)
        return -1;
    if (order->dry_run)
        return 0;

    cs_random(&label->nonce, sizeof label->nonce);
    if (order->wipe && probe_wipe(file, order->path, error) < 0)
        return -1;
    if (store_format(&file->device, label, error) < 0) {
        file->device.ops->trim(&file->device, file->device.size, 0); /* blank again, for the next attempt */
        return cs_wrap(error, "%s", order->path);
    }
    cs_log("formatted %s as disk %s", order->path, label->name);
    return 0;
}

int format_disk(struct format_order *order, struct cs_error *error)
{
    if (check_not_a_member(order, error) < 0)
        return -1;

    struct file_device *file = file_device_open(order->path, FILE_OWN, error);
    struct quirks *quirks = quirks_load(order->flash, &order->label.disk, order->label.name);

    if (file) {
        file->link.spin_up_ms = order->spin_up_ms;
        file->link.quirks = quirks;
    }

    int result = file ? format_device(order, file, error) : -1;

    file_device_close(file);
    quirks_free(quirks);
    /* To the Master that code would mean that this endpoint is away, and it would try again. */
    if (result < 0 && error->code == CS_UNAVAILABLE)
        error->code = CS_FAILED;
    return result;
}
