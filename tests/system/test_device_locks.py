"""Who may get at a block device that is in service. Loop devices need root."""
from harness.machine import GIB, loop_device, run, sparse_file


def test_udev_is_kept_only_from_a_sleeping_disk_and_writers_from_any(new_cluster, scratch, keep):
    device = keep(loop_device(sparse_file(scratch / "disk.img", GIB)))
    cluster = new_cluster()
    cluster.up("--device", device)
    cluster.create("v", "1M")
    for order, admitted in [("wake", True), ("sleep", False), ("wake", True)]:
        assert "in use" in new_cluster().refused("up", scratch / "rival", "--device", device, "--wipe")
        run("flock", "--nonblock", "--exclusive", device, "true", status=1)
        cluster.run("disk", order, "d1")
        run("flock", "--nonblock", "--shared", device, "true", status=0 if admitted else 1)  # as udev does
