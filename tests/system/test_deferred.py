"""Volumes whose parity follows their writes."""
import os

import pytest

from harness.disks import assert_protected, copy_sparsely, group_of, power_cut, pull, put_back
from harness.machine import KIB, MIB
from harness.qemu import QemuSession
from harness.twin import Twin, striped

NEVER = 86400


@pytest.fixture
def cluster(make_seven):
    return make_seven("--parity-lag", 1)


@pytest.fixture
def bystander(cluster):
    return striped(cluster, "bystander", 4)


@pytest.fixture
def lagging(cluster, bystander, scratch):
    """A volume whose newest write parity does not have. What it does have is in the file `older`."""
    volume = Twin(cluster, "v", 4 * MIB, "--protect", "deferred").fill()
    cluster.wait()
    copy_sparsely(volume.file, scratch / "older")
    cluster.up("--parity-lag", NEVER)
    volume.write(MIB, 256 * KIB)
    cluster.await_status(lambda status: status["unprotected_bytes"] >= 256 * KIB, "the write to be counted")
    return volume


def assert_damaged(volume):
    status = volume.cluster.await_status(lambda status: status["health"] == "damaged", "the loss to be reported")
    problem, = (problem for problem in status["problems"] if problem.get("volume"))
    assert problem["volume"] == volume.name and "volume accept" in problem["action"]
    assert volume.cluster.json("volume", "show", volume.name)["state"] == "damaged"
    volume.cluster.run("volume", "read", volume.name, os.devnull, status=3)
    with QemuSession(volume.url) as session:
        assert "read failed" in session.attempt("read 1M 4k")
        assert "write failed" in session.attempt("write 1M 4k")


def test_parity_follows_by_itself(cluster, bystander):
    volume = striped(cluster, "v", 2, "--protect", "deferred")
    volume.write(12345, 2 * MIB)
    volume.discard(MIB, 512 * KIB)
    assert_protected(volume, bystander)
    assert cluster.status()["unprotected_bytes"] == 0


@pytest.mark.parametrize("rebuilt_first", [False, True])
def test_losing_the_disk_too_early_is_damage_until_it_is_accepted(cluster, bystander, lagging, scratch, rebuilt_first):
    disk, = lagging.disks
    assert "wait for parity" in cluster.run("status").stdout
    assert "wait for parity" in cluster.refused("wait", "--timeout", 0.2)
    pull(cluster, disk)
    assert_damaged(lagging)
    bystander.check()
    if rebuilt_first:
        assert "--force" in cluster.refused("disk", "fail", disk, "--yes")
        assert "--yes" in cluster.refused("disk", "fail", disk, "--force")
        cluster.run("disk", "fail", disk, "--force", "--yes")
        cluster.await_status(lambda status: not status["rebuild"] and disk not in lagging.disks, "the rebuild")
    cluster.down()
    cluster.up()
    assert "--yes" in cluster.refused("volume", "accept", "v")
    assert_damaged(lagging)

    assert cluster.json("volume", "accept", "v", "--yes")["unreadable"] == []
    (scratch / "older").replace(lagging.file)
    lagging.check()
    lagging.write(3 * MIB, 4 * KIB)
    if not rebuilt_first:
        put_back(cluster, disk)
    cluster.up("--parity-lag", 0)
    assert_protected(lagging, bystander)
    assert "had lost no writes" in cluster.run("volume", "accept", "v", "--yes").stdout


@pytest.mark.parametrize("written_meanwhile", [False, True])
def test_nothing_is_lost_if_the_disk_returns(cluster, bystander, lagging, written_meanwhile):
    disk, = lagging.disks
    pull(cluster, disk)
    assert_damaged(lagging)
    if written_meanwhile:
        bystander.fill()
    put_back(cluster, disk)
    cluster.up("--parity-lag", 0)
    cluster.wait()
    assert_protected(lagging, bystander)


def test_an_old_copy_of_the_disk_does_not_take_the_volume_back_in_time(cluster, lagging, scratch):
    disk, = lagging.disks
    with power_cut(cluster, disk):
        old = copy_sparsely(cluster.image(disk), scratch / "old.img")
    lagging.write(MIB, 8 * KIB)
    cluster.down()
    old.replace(cluster.image(disk))
    cluster.up()
    if cluster.run("volume", "read", "v", os.devnull, status=None).returncode == 0:
        lagging.check()
    else:
        assert_damaged(lagging)


def test_waiting_writes_outlast_a_crash_of_everything(cluster, bystander, lagging):
    cluster.kill(*cluster.pids())
    cluster.up("--parity-lag", 0)
    assert_protected(lagging, bystander)


def test_a_full_log_slows_the_writer_and_does_not_fail_it(make_seven):
    cluster = make_seven("--parity-lag", NEVER)
    volume = Twin(cluster, "v", 32 * MIB, "--protect", "deferred")
    for _ in range(4):
        volume.fill()
    status = cluster.await_status(lambda status: status["unprotected_bytes"] > 0, "the writes to be counted")
    assert status["unprotected_bytes"] < 3 * volume.size, "the log never filled"
    assert group_of(volume)["state"] == "ok"
    cluster.up("--parity-lag", 0)
    assert_protected(volume)
