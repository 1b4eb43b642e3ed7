/* Watches a host's USB devices with libusb, and its disks with libudev, knowing nothing of the simulator.
 * It prints a line for what is there at the start, then "ready", and a line for each change, until its input
 * ends:
 *
 *     +usb PORT hub|storage      +block PORT NODE BYTES      -usb PORT      -block PORT
 */
#include <fcntl.h>
#include <libudev.h>
#include <libusb.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/memory.h"

static const char *kind_of(libusb_device *device)
{
    struct libusb_config_descriptor *configuration;

    if (libusb_get_active_config_descriptor(device, &configuration) < 0)
        return "unreadable";

    uint8_t class = configuration->interface[0].altsetting[0].bInterfaceClass;

    libusb_free_config_descriptor(configuration);
    return class == LIBUSB_CLASS_HUB ? "hub" : class == LIBUSB_CLASS_MASS_STORAGE ? "storage" : "other";
}

static int on_hotplug(libusb_context *usb, libusb_device *device, libusb_hotplug_event event, void *context)
{
    uint8_t ports[7];
    int count = libusb_get_port_numbers(device, ports, sizeof ports);
    bool arrived = event == LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED;

    (void)usb, (void)context;
    if (count <= 0)
        return 0;
    printf("%cusb %u", arrived ? '+' : '-', libusb_get_bus_number(device));
    for (int i = 0; i < count; i++)
        printf("%c%u", i == 0 ? '-' : '.', ports[i]);
    printf(" %s\n", arrived ? kind_of(device) : "");
    return 0;
}

static void report_disk(struct udev_device *disk)
{
    struct udev_device *bridge = udev_device_get_parent_with_subsystem_devtype(disk, "usb", "usb_device");
    const char *node = udev_device_get_devnode(disk);
    struct stat status;

    if (!bridge || !node || stat(node, &status) < 0 || !S_ISBLK(status.st_mode) ||
        status.st_rdev != udev_device_get_devnum(disk))
        return;

    CS_CLOSED int fd = open(node, O_RDWR | O_EXCL | O_DIRECT | O_CLOEXEC);

    printf("+block %s %s %lld\n", udev_device_get_sysname(bridge), node, (long long)lseek(fd, 0, SEEK_END));
}

/* Its parents may be gone already, so the port is read from the path: it names the interface, PORT:1.0. */
static void report_departure(struct udev_device *disk)
{
    CS_FREED char *path = cs_strdup(udev_device_get_devpath(disk));
    char *interface = strstr(path, ":1.0/");

    if (!interface)
        return;
    *interface = '\0';
    printf("-block %s\n", strrchr(path, '/') + 1);
}

static void list_disks(struct udev *udev)
{
    struct udev_enumerate *disks = udev_enumerate_new(udev);
    struct udev_list_entry *entry;

    udev_enumerate_add_match_subsystem(disks, "block");
    udev_enumerate_scan_devices(disks);
    udev_list_entry_foreach(entry, udev_enumerate_get_list_entry(disks))
    {
        struct udev_device *disk = udev_device_new_from_syspath(udev, udev_list_entry_get_name(entry));

        report_disk(disk);
        udev_device_unref(disk);
    }
    udev_enumerate_unref(disks);
}

static void watch(libusb_context *usb, struct udev_monitor *monitor)
{
    struct pollfd watches[] = {{STDIN_FILENO, POLLIN, 0}, {udev_monitor_get_fd(monitor), POLLIN, 0}};

    while (poll(watches, CS_COUNT(watches), 10) >= 0 && !watches[0].revents) {
        struct udev_device *disk = watches[1].revents ? udev_monitor_receive_device(monitor) : NULL;

        libusb_handle_events_timeout(usb, &(struct timeval){0});
        if (disk && strcmp(udev_device_get_action(disk), "add") == 0)
            report_disk(disk);
        else if (disk)
            report_departure(disk);
        udev_device_unref(disk);
    }
}

int main(void)
{
    struct udev *udev = udev_new();
    struct udev_monitor *monitor = udev_monitor_new_from_netlink(udev, "udev");
    libusb_context *usb;

    setvbuf(stdout, NULL, _IOLBF, 0);
    if (udev_monitor_filter_add_match_subsystem_devtype(monitor, "block", "disk") < 0 ||
        udev_monitor_enable_receiving(monitor) < 0 || libusb_init(&usb) < 0 ||
        libusb_hotplug_register_callback(
            usb, LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED | LIBUSB_HOTPLUG_EVENT_DEVICE_LEFT,
            LIBUSB_HOTPLUG_ENUMERATE, LIBUSB_HOTPLUG_MATCH_ANY, LIBUSB_HOTPLUG_MATCH_ANY,
            LIBUSB_HOTPLUG_MATCH_ANY, on_hotplug, NULL, NULL) < 0) {
        fputs("usb_watcher: cannot watch\n", stderr);
        return 1;
    }
    list_disks(udev);
    puts("ready");
    watch(usb, monitor);
    libusb_exit(usb);
    udev_monitor_unref(monitor);
    udev_unref(udev);
    return 0;
}
