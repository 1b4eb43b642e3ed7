"""Work that needs several sleeping disks has them start at the same time, as the simulator sees their motors."""
import shutil
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import pytest

from harness.damage import noise
from harness.disks import disks_of, members_of
from harness.machine import BUILD, KIB, MIB, eventually, run
from harness.power import powers, put_to_sleep, rounds_of_starts, stats, woken
from harness.qemu import QemuSession, qemu_io
from harness.trees import describe, make_tree
from harness.twin import STRIPE_UNIT, Twin, striped

SPIN_UP = 2


@pytest.fixture
def cluster(make_cluster):
    return make_cluster("--sim", "--hosts", 2, "--disks", 7, "--disk-size", "1G", "--code", "4+2", "--idle", 0,
                        "--parity-lag", 86400, "--spin-up", SPIN_UP)


@contextmanager
def one_round(cluster, disks, power="standby"):
    """`disks` is looked at afterwards."""
    put_to_sleep(cluster, power)
    yield
    assert rounds_of_starts(cluster, SPIN_UP) == [sorted(set(disks))]


@pytest.mark.timeout(300)
def test_a_stripe_wakes_as_one_unless_no_disk_is_needed(cluster):
    volume = Twin(cluster, "v", 20 * STRIPE_UNIT, "--stripe", 4)
    volume.write(0, 16 * STRIPE_UNIT)  # more than the scrub before a sleep puts into the cache
    with one_round(cluster, volume.disks):
        volume.check()

    put_to_sleep(cluster)
    qemu_io(volume.url, "read 0 1M", f"read -P 0 {17 * STRIPE_UNIT} 1M")
    assert not woken(cluster)

    for power in "standby", "off":
        with one_round(cluster, volume.disks + volume.parity_disks, power):
            volume.write(0, 4 * STRIPE_UNIT)

    cluster.up("--max-spinning", 6)
    with one_round(cluster, volume.disks + volume.parity_disks):
        volume.write(0, 4 * STRIPE_UNIT)

    # What the budget would take back before its turn is not asked for.
    cluster.up("--max-spinning", 3)
    put_to_sleep(cluster)
    volume.write(0, 4 * KIB)
    assert woken(cluster) == dict.fromkeys([volume.disks[0], *volume.parity_disks], 1)
    assert not cluster.status()["waiting"] and stats(cluster)["peak_spinning"] == 3
    cluster.up("--max-spinning", 0)
    volume.check()


@pytest.mark.timeout(300)
@pytest.mark.parametrize("protect", ["sync", "local"])
def test_a_stripe_is_created_written_and_deleted_in_one_round_each(cluster, protect):
    with one_round(cluster, disks := []):
        volume = Twin(cluster, "v", 4 * STRIPE_UNIT, "--stripe", 4, "--protect", protect)
        disks += volume.disks + volume.parity_disks
    assert len(disks) == {"sync": 6, "local": 4}[protect]
    with one_round(cluster, disks):
        volume.fill()
    Twin(cluster, "keeps-the-group", MIB, "--protect", protect)
    with one_round(cluster, disks):
        cluster.run("volume", "delete", "v", "--yes")
        cluster.wait()


@pytest.mark.timeout(300)
def test_parity_a_verify_a_scrub_and_a_rebuild_take_one_round_each(cluster):
    stripe = striped(cluster, "stripe", 4, units=5)
    plain = Twin(cluster, "plain", MIB).fill()
    with one_round(cluster, plain.disks + plain.parity_disks):
        plain.write(64 * KIB, 512)

    with one_round(cluster, disks_of(cluster)):
        cluster.run("scrub")

    lost = stripe.disks[0]
    put_to_sleep(cluster)
    cluster.run("disk", "fail", lost)
    cluster.wait()
    [started] = rounds_of_starts(cluster, SPIN_UP)
    assert lost not in members_of(stripe) and set(stripe.disks) < set(started)
    stripe.check()

    late = Twin(cluster, "late", MIB, "--protect", "deferred").fill()
    for disk in woken(cluster):
        cluster.run("disk", "sleep", disk)
    stats(cluster, reset=True)
    assert cluster.json("verify")["consistent"]
    assert set(late.parity_disks) <= set(woken(cluster)) and len(rounds_of_starts(cluster, SPIN_UP)) == 1


def test_a_write_that_waits_for_its_disk_holds_up_no_other_of_the_group(make_cluster):
    cluster = make_cluster("--sim", "--disks", 4, "--disk-size", "1G", "--code", "2+1", "--idle", 900, "--spin-up", 8)
    volume, other = (Twin(cluster, name, 2 * STRIPE_UNIT, "--stripe", 2) for name in ("v", "w"))
    assert len(cluster.json("group", "list")) == 1
    slow = volume.disks[0]
    elsewhere = STRIPE_UNIT if other.disks[0] == slow else 0
    with QemuSession(volume.url) as first, QemuSession(other.url) as second, ThreadPoolExecutor() as pool:
        cluster.wait()
        cluster.run("disk", "sleep", slow)
        waiting = pool.submit(first.do, "write -P 1 0 4k")
        eventually(lambda: powers(cluster)[slow] != "standby", "the disk to start")
        second.do(f"write -P 2 {elsewhere} 4k")
        assert not wait([waiting], timeout=1).done
        waiting.result()
    qemu_io(volume.url, "read -P 1 0 4k")
    qemu_io(other.url, f"read -P 2 {elsewhere} 4k")


def test_an_assignment_that_waits_for_a_spin_up_holds_up_no_other(make_cluster):
    cluster = make_cluster("--sim", "--disks", 2, "--disk-size", "1G", "--idle", 900, "--spin-up", 8)
    for service in "slow", "quick":
        cluster.create(service, "600M", "--protect", "local", "--service", service)
    slow, = cluster.json("volume", "show", "slow")["disks"]
    assert slow not in cluster.json("volume", "show", "quick")["disks"]
    cluster.wait()
    cluster.run("disk", "sleep", slow)
    with ThreadPoolExecutor() as pool:
        waiting = [pool.submit(cluster.run, "volume", "delete", "slow", "--yes")]
        eventually(lambda: powers(cluster)[slow] != "standby", "the disk to start")
        qemu_io(cluster.create("next", "8M", "--protect", "local", "--service", "quick"), "write -P 1 0 4k")
        assert not wait(waiting, timeout=0).done and not cluster.status()["settled"]
        waiting[0].result()
    cluster.wait()
    disk = cluster.json("disk", "show", slow)
    assert disk["free_bytes"] == disk["capacity_bytes"]

    # Nor does a new disk that has to start before it is formatted.
    cluster.run("disk", "retire", slow)
    cluster.wait()
    cluster.run("disk", "forget", slow, "--yes")
    eventually(lambda: cluster.http("sim", "POST", f"/v1/disks/{slow}/stop", {})[0] == 200, "the disk to stop")
    stats(cluster, reset=True)
    with ThreadPoolExecutor() as pool:
        waiting = [pool.submit(cluster.run, "disk", "add", slow, "--bay", "--wipe", "--yes", "--burn-in", 0)]
        eventually(lambda: stats(cluster)["spin_ups"], "the disk to start")
        qemu_io(cluster.create("last", "8M", "--protect", "local", "--service", "quick"), "write -P 1 0 4k")
        assert cluster.log("endpoint-h1").count("formatted") == 2
        waiting[0].result()
    assert cluster.log("endpoint-h1").count("formatted") == 3


def test_a_rescue_starts_as_many_disks_at_once_as_a_supply_allows(make_cluster):
    cluster = make_cluster("--sim", "--disks", 4, "--disk-size", "1G", "--code", "2+1", "--spin-up", SPIN_UP)
    volume = striped(cluster, "v", 2)
    cluster.down()
    shutil.rmtree(cluster.directory / "zookeeper")
    cluster.up()
    nodes = cluster.directory / "run/testbeds/h1/dev"
    eventually(lambda: len(list(nodes.glob("sd*"))) == 4, "the disks to show")

    def stop_all():
        for disk in stats(cluster)["disks"]:
            eventually(lambda: cluster.http("sim", "POST", f"/v1/disks/{disk}/stop", {})[0] == 200, f"{disk} to stop")
        stats(cluster, reset=True)

    stop_all()
    host = dict(entry.split("=", 1) for entry in cluster.http("sim", "GET", "/v1/hosts/h1")[1]["environment"])
    run(BUILD / "coldstore", "rescue", "extract", "v", copy := cluster.directory / "copy",
        *(f"/dev/{node.name}" for node in nodes.glob("sd*")), env=cluster.environment | host)
    assert list(map(len, rounds_of_starts(cluster, SPIN_UP))) == [2, 2], "with no description, the default"
    run("cmp", copy, volume.file)

    stop_all()
    cluster.run("rescue", "metadata")
    assert list(map(len, rounds_of_starts(cluster, SPIN_UP))) == [4]


@pytest.mark.timeout(300)
def test_an_archive_wakes_its_disks_together_and_within_the_budget(make_cluster, scratch, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    cluster = make_cluster("--sim", "--disks", 4, "--disk-size", "1G", "--idle", 0, "--spin-up", SPIN_UP)
    cluster.configure("endpoint-h1", read_cache_mib=0)
    cluster.run("archive", "create", "a", "--redundancy", "copies", "--copies", "2,0,2")
    cluster.run("archive", "put", "a", "first", make_tree(scratch / "first", {"file": b"small"}))
    for disk in "d1", "d2":  # so that the rest goes elsewhere
        cluster.create(f"fills-{disk}", disks_of(cluster)[disk]["free_bytes"], "--protect", "local")
    tree = make_tree(scratch / "tree", {"file": noise(66 * MIB, 1)})
    cluster.run("archive", "put", "a", "second", tree)
    planned = cluster.json("archive", "get", "a", "second", "-", "--plan")["disks"]
    assert len(planned) == 2

    with one_round(cluster, planned):
        cluster.run("archive", "get", "a", "second", scratch / "out")
    assert describe(scratch / "out") == describe(tree)
    with one_round(cluster, ["d1", "d2"]):
        cluster.run("archive", "put", "a", "third", scratch / "first")
    used = {disk for volume in cluster.json("volume", "list") for disk in volume["disks"]}
    assert len(used) > 2
    with one_round(cluster, used):
        cluster.run("archive", "check", "a")

    # With one spin grant, a disk that was asked for early would lose it again before its turn.
    cluster.up("--max-spinning", 1)
    cluster.run("archive", "get", "a", "first", scratch / "small")  # a new Master's first get reads the catalogue too
    put_to_sleep(cluster)
    reasons = set()
    with cluster.start("archive", "get", "a", "second", scratch / "again") as get:
        while get.poll() is None:
            reasons |= {waiter["for"] for waiter in cluster.status()["waiting"]}
            time.sleep(0.2)
    assert get.returncode == 0 and "read" in reasons and "ahead" not in reasons
    assert woken(cluster) == dict.fromkeys(planned, 1) and stats(cluster)["peak_spinning"] == 1
