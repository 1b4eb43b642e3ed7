"""Block devices, devices that hold something, and images at their limits. Loop devices and mounts need root."""
import zlib

import pytest

from harness.machine import GIB, MIB, allocated_bytes, as_root, eventually, loop_device, mounted, run, sparse_file
from harness.qemu import QemuSession, qemu_io


def fingerprint(image):
    checksum = 0
    with image.open("rb") as file:
        while chunk := file.read(MIB):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


@pytest.fixture
def image(scratch):
    return sparse_file(scratch / "disk.img", GIB)


@pytest.mark.parametrize("first, second", [(512, 4096), (4096, 512)])
def test_a_disk_reads_the_same_through_either_sector_size(new_cluster, image, scratch, first, second):
    cluster = new_cluster()
    link = scratch / "by-id"
    reads = "read -P 1 0 1536", "read -P 2 1536 512", "read -P 1 2k 8190k"
    with loop_device(image, first) as device:
        link.symlink_to(device)
        cluster.up("--device", link)
        url = cluster.create("v", "16M")
        qemu_io(url, "write -P 1 0 8M", "write -P 2 1536 512", *reads)
        assert not (cluster.directory / "disks" / "d1.img").exists()
        cluster.down()
    link.unlink()
    with loop_device(image, second) as device:
        link.symlink_to(device)
        cluster.up()
        qemu_io(url, *reads, "write -P 3 9M 512", "read -P 3 9M 512")
        scrub = cluster.json("scrub")
        assert (scrub["repaired_blocks"], scrub["lost_blocks"]) == (0, 0)
        cluster.down()


def test_a_filesystem_stops_the_first_up_before_any_device_is_written(new_cluster, image, scratch, keep):
    blank = sparse_file(scratch / "blank.img", GIB)
    run("mkfs.ext4", "-q", image)
    before = fingerprint(image)
    cluster = new_cluster()
    options = "--device", blank, "--device", keep(loop_device(image))
    complaint = cluster.refused("up", cluster.directory, *options)
    assert "ext4" in complaint and "--wipe" in complaint
    assert (fingerprint(image), allocated_bytes(blank)) == (before, 0)
    assert not cluster.directory.exists() and cluster.leftovers() == []

    cluster.up(*options, "--wipe")
    url = cluster.create("v", "1.5G")
    qemu_io(url, "read -P 0 0 8M", "write -P 7 0 1M")
    cluster.down()
    cluster.up(*options, "--wipe")
    qemu_io(url, "read -P 7 0 1M")


def test_a_mounted_device_is_refused_even_with_wipe(cluster, image, scratch, keep):
    run("mkfs.ext4", "-q", image)
    device = keep(loop_device(image))
    keep(mounted(device, scratch / "mount", "-o", "ro"))
    before = fingerprint(image)
    for path in device, image:
        complaint = cluster.refused("disk", "add", path, "--wipe")
        assert str(path) in complaint and ("mounted" in complaint or "in use" in complaint)
    assert fingerprint(image) == before
    assert len(cluster.json("disk", "list")) == 2


def test_another_clusters_disk_is_refused(cluster, make_cluster):
    owner = make_cluster("--disks", 1, "--disk-size", "1G")
    url = owner.create("v", "16M")
    qemu_io(url, "write -P 7 0 1M")
    assert "in use" in cluster.refused("disk", "add", owner.image("d1"), "--wipe")
    owner.down()
    before = fingerprint(owner.image("d1"))
    assert "cluster" in cluster.refused("disk", "add", owner.image("d1"))
    assert fingerprint(owner.image("d1")) == before
    owner.up()
    qemu_io(url, "read -P 7 0 1M")


def test_unfit_devices_stop_the_first_up(new_cluster, image, scratch):
    cluster = new_cluster()
    (scratch / "alias").symlink_to(image)
    small = sparse_file(scratch / "small.img", 100 * MIB)
    for other, words in (scratch / "alias", "same device"), (small, "1 GiB"):
        assert words in cluster.refused("up", cluster.directory, "--device", image, "--device", other)
        assert not cluster.directory.exists() and allocated_bytes(image) == 0


def test_a_full_filesystem_fails_writes_and_loses_nothing(new_cluster, scratch, keep):
    tiny = keep(mounted("none", scratch / "tiny", "-t", "tmpfs", "-o", "size=48m"))
    cluster = new_cluster()
    cluster.up("--device", sparse_file(tiny / "disk.img", GIB))
    url = cluster.create("v", "128M")
    with QemuSession(url) as session:
        written = next(count for count in range(128) if "failed" in session.attempt(f"write -P 7 {count}M 1M"))
        assert written > 8
        session.do(f"read -P 7 0 {written}M")
    eventually(lambda: "space" in cluster.json("disk", "show", "d1")["problem"], "the disk to say that it is full")

    cluster.kill("endpoint-h1")
    cluster.up()
    qemu_io(url, f"read -P 7 0 {written}M")
    run(*as_root("mount", "-o", "remount,size=256m", tiny))
    qemu_io(url, f"write -P 8 {written}M 16M", f"read -P 7 0 {written}M", f"read -P 8 {written}M 16M")
    assert cluster.json("scrub")["lost_blocks"] == 0


def test_a_16_tb_image_stays_sparse(make_cluster):
    cluster = make_cluster("--disks", 1, "--disk-size", "16TB")
    url = cluster.create("v", "14TB")
    last = 14 * 10**12 - MIB
    qemu_io(url, "write -P 1 0 1M", "write -P 2 5T 1M", f"write -P 3 {last} 1M")
    cluster.kill("endpoint-h1")
    cluster.up()
    qemu_io(url, "read -P 1 0 1M", "read -P 2 5T 1M", "read -P 0 1T 1M", f"read -P 3 {last} 1M")
    assert cluster.json("scrub")["lost_blocks"] == 0
    cluster.run("volume", "delete", "v", "--yes")
    assert allocated_bytes(cluster.image("d1")) < 64 * MIB
