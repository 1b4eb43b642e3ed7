"""A lost disk's members are made anew on other disks."""
import os
import pty
import time
from contextlib import suppress

import pytest

from harness.disks import assert_protected, disks_of, group_of, members_of, pull, put_back, shelved, traffic
from harness.load import Load
from harness.machine import GIB, MIB, allocated_bytes, sparse_file
from harness.twin import Twin, striped

LONG = 128 * MIB  # takes long enough to rebuild that it can be interrupted


def spares_of(twin):
    return sorted(disks_of(twin.cluster).keys() - set(members_of(twin)))


def rebuild_until_half_done(twin):
    """Fails the volume's disk, and returns the one that has just received half of it."""
    cluster, spares = twin.cluster, spares_of(twin)
    pull(cluster, lost := twin.disks[0])
    deadline = time.monotonic() + 60
    with cluster.start("disk", "fail", lost):
        while time.monotonic() < deadline:
            for spare in spares:
                if allocated_bytes(cluster.image(spare)) > twin.size / 2:
                    cluster.kill(*(daemon for daemon in cluster.pids() if daemon.startswith("endpoint")))
                    return spare
            time.sleep(0.002)
    pytest.fail("the rebuild did not begin")


def test_a_rebuild_starts_by_itself_after_the_delay_and_not_before(seven):
    wide = striped(seven, "wide", 4)
    lost, (spare,) = wide.disks[2], spares_of(wide)
    pull(seven, lost)
    rebuild = seven.await_status(lambda status: status["rebuild"], "the delay to begin")["rebuild"]
    assert (rebuild["groups"], rebuild["waiting_for_delay"]) == (0, 1) and 500 < rebuild["starts_in"] <= 600
    assert traffic(seven, "written_bytes")[spare] < MIB

    seven.up("--rebuild-delay", 1)
    seven.await_status(lambda status: spare in wide.disks and status["survives_disks"] == 2, "the rebuild")
    put_back(seven, lost)
    seven.up("--rebuild-delay", 600)
    assert_protected(wide)


@pytest.mark.parametrize("how", ["parallel", pytest.param("staggered", marks=pytest.mark.soak)])
def test_disk_fail_rebuilds_two_disks_under_writers(make_cluster, how):
    cluster = make_cluster("--hosts", 3, "--disks", 8, "--disk-size", "1G", "--code", "4+2", "--rebuild", how)
    load = Load(cluster, "load", "--stripe", 4)
    load.fill()
    lost, working = load.disks[0], load.parity_disks[0]
    with load.running():
        pull(cluster, lost)
        for disk in lost, working:
            assert cluster.json("disk", "fail", disk)["state"] == "expired"
        cluster.wait()
        load.progresses()
    assert not {lost, working} & set(members_of(load))
    assert cluster.status()["survives_disks"] == 2
    assert cluster.json("scrub")["lost_blocks"] == 0
    assert_protected(load)


@pytest.mark.parametrize("role", ["disks", pytest.param("parity_disks", marks=pytest.mark.soak)])
def test_a_rebuild_moves_only_what_was_written(make_cluster, role):
    cluster = make_cluster("--disks", 7, "--disk-size", "100G", "--code", "4+2")
    thin = Twin(cluster, "thin", 20 * GIB)
    for offset in range(0, thin.size, 5 * GIB):
        thin.write(offset, 4 * MIB)
    lost = getattr(thin, role)[0]
    pull(cluster, lost)
    cluster.run("disk", "fail", lost)
    cluster.wait()
    assert 4 * MIB <= sum(traffic(cluster, "written_bytes").values()) < 2 * 16 * MIB
    assert sum(disk["read_bytes"] for disk in disks_of(cluster).values()) < 4 * 16 * MIB
    assert cluster.json("verify")["mismatched_blocks"] == 0


@pytest.mark.parametrize("how", [pytest.param("parallel", marks=pytest.mark.soak), "staggered"])
def test_a_rebuild_resumes_after_a_crash(make_seven, how):
    cluster = make_seven("--rebuild", how)
    volume = Twin(cluster, "v", LONG).fill()
    target = rebuild_until_half_done(volume)
    cluster.kill("master-m1")
    assert allocated_bytes(cluster.image(target)) < LONG, "it was not interrupted"
    cluster.up()
    cluster.wait()
    assert volume.disks == [target]
    assert traffic(cluster, "written_bytes")[target] < 0.75 * LONG
    pull(cluster, *volume.parity_disks)
    volume.check()


@pytest.mark.parametrize("victim", ["a source", "the target"])
def test_a_rebuild_survives_a_further_failure(make_cluster, victim):
    cluster = make_cluster("--hosts", 3, "--disks", 8, "--disk-size", "1G", "--code", "4+2")
    volume = Twin(cluster, "v", LONG).fill()
    source = volume.parity_disks[0]
    target = rebuild_until_half_done(volume)
    second = source if victim == "a source" else target
    cluster.image(second).rename(shelved(cluster, second))
    cluster.up()
    volume.check()
    cluster.run("disk", "fail", second)
    assert_protected(volume)


def test_a_rebuild_waits_for_room_and_wait_says_so_on_a_terminal(make_cluster, scratch):
    cluster = make_cluster("--disks", 3, "--disk-size", "1G", "--code", "2+1")
    wide = striped(cluster, "wide", 2)
    first, second = wide.disks
    pull(cluster, first)
    cluster.run("disk", "fail", first)
    cluster.await_status(lambda status: (status["rebuild"] or {}).get("waiting_for_room"), "the lack of room")
    assert "--force" in cluster.refused("disk", "fail", second)
    assert cluster.json("disk", "fail", "d9", status=1)["error"]["code"] == "not_found"

    ours, theirs = pty.openpty()
    with cluster.start("wait", "--timeout", 100, stderr=theirs) as waiter:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while b"rebuild: no room for 1 group" not in shown:
                shown += os.read(ours, 4096)
        assert b"no room" in shown
        cluster.run("disk", "add", sparse_file(cluster.image("d4"), GIB))
    os.close(ours)
    assert waiter.returncode == 0 and group_of(wide)["state"] == "ok"
    assert_protected(wide)
