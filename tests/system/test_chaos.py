"""The promises, under seeded faults of every kind at once. COLDSTORE_SEED=N plays other ones. It needs root."""
import os
import shutil
import time
from contextlib import ExitStack

import pytest

from harness.chaos.budget import BudgetWatch
from harness.chaos.clients import VOLUME_BYTES, Archivist, BlockClient, Tenant, working
from harness.chaos.faults import HOSTS, MASTERS, PARITY, Faults
from harness.chaos.s3_client import BUCKET, GATEWAYS, ObjectClient
from harness.chaos.witness import Witness
from harness.disks import disks_of
from harness.library import LibrarySession
from harness.machine import eventually, mounted, run
from harness.power import put_to_sleep, stats
from harness.qemu import QemuSession
from harness.unit import PROTOTYPE, wiring

BUDGET = 12
SECONDS = int(os.environ.get("COLDSTORE_SECONDS", 120))
PROTECTED = {"qemu": [], "library": ["--stripe", 2], "attached": []}
UNPROTECTED = {"deferred": ["--protect", "deferred"], "local": ["--protect", "local"]}


def start_cluster(new_cluster, scratch, keep):
    """Each host's flash is a small file system of its own, so that it can fill up."""
    flash = {host: keep(mounted("tmpfs", scratch / f"flash-{host}", "-t", "tmpfs", "-o", "size=24M")) for host in HOSTS}
    cluster = new_cluster()
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    cluster.up(*PROTOTYPE, "--masters", 3, "--code", f"4+{PARITY}", "--rebuild-delay", 5, "--parity-lag", 1,
               "--idle", 2, "--max-spinning", BUDGET, "--gateways", len(GATEWAYS))
    cluster.down()
    for host in HOSTS:
        cluster.edit(f"endpoint-{host}", flash=str(flash[host]))
    cluster.up()
    return cluster, flash


def open_session(stack, cluster, volume):
    if volume == "library":
        return LibrarySession(cluster, volume)
    if volume != "attached":
        return QemuSession(cluster.url(volume))
    device = cluster.run("volume", "attach", volume).stdout.strip()
    stack.callback(cluster.run, "volume", "detach", volume)
    return QemuSession(device, "-t", "none")


def all_are_at_their_hosts(cluster):
    """A disk whose relay is open is connected to none."""
    wired = wiring(cluster)
    return all(disk["online"] and wired[disk["bay"]] == (None if disk["power"] == "off" else disk["host"])
               for disk in disks_of(cluster).values() if disk["state"] != "expired")


def check_volumes(cluster, writers):
    for writer in writers:
        cluster.run("volume", "read", writer.name, copy := cluster.directory / f"{writer.name}.copy")
        writer.ledger.check(copy)
        copy.unlink()


def check_sleep(cluster, objects):
    put_to_sleep(cluster)
    for command in ["status"], ["disk", "list"], ["volume", "list"], ["verify"], ["archive", "ls", "archive"]:
        cluster.run(*command)
    cluster.run("s3", "bucket", "list")
    for gateway in objects.gateways:
        gateway.head_object(Bucket=BUCKET, Key=gateway.list_objects_v2(Bucket=BUCKET)["Contents"][0]["Key"])
    assert stats(cluster)["spin_ups"] == 0


def check_disks_alone(cluster, writers, objects, flash):
    """With M data disks left out, and then with no flash and no ZooKeeper."""
    bays = {name: disk["bay"] for name, disk in disks_of(cluster).items()}
    volumes = {writer: cluster.json("volume", "show", writer.name) for writer in writers}
    holders = sorted({disk for volume in cluster.json("volume", "list") if volume["service"] == "s3.1"
                      for disk in volume["disks"]})
    cluster.down()
    images = set((cluster.directory / "disks").iterdir()) - {cluster.image(bays[name]) for name in holders[:PARITY]}
    cluster.run("rescue", "objects", BUCKET, copy := cluster.directory / "objects.rescued", *images)
    objects.check_rescued(copy)
    for writer, volume in volumes.items():
        left_out = [] if writer.name == "local" else (volume["disks"] + volume["parity_disks"])[:PARITY]
        images = set((cluster.directory / "disks").iterdir()) - {cluster.image(bays[name]) for name in left_out}
        cluster.run("rescue", "extract", writer.name, copy := cluster.directory / f"{writer.name}.rescued", *images)
        writer.ledger.check(copy)
    shutil.rmtree(cluster.directory / "zookeeper")
    run("find", *flash.values(), cluster.directory / "flash", "-mindepth", 1, "-delete")
    cluster.up("--max-spinning", 0)
    eventually(lambda: all(part["seen"] for part in cluster.json("fabric", "show")["units"][0]["parts"]
                           if part["kind"] == "disk"), "the disks to show")
    cluster.run("rescue", "metadata")
    cluster.wait()
    check_volumes(cluster, writers)
    objects.check_all()


@pytest.mark.parametrize("seconds, least_faults", [
    pytest.param(SECONDS, 10, marks=pytest.mark.timeout(SECONDS + 580)),
    pytest.param(1800, 200, marks=[pytest.mark.timeout(3000), pytest.mark.soak])])
def test_the_promises_hold_through_chaos(new_cluster, scratch, keep, seconds, least_faults):
    print("seed", seed := int(os.environ.get("COLDSTORE_SEED", 1)))
    cluster, flash = start_cluster(new_cluster, scratch, keep)
    faults = Faults(cluster, seed, flash, budget := BudgetWatch(cluster, BUDGET))
    archivist = Archivist(cluster, seed, scratch / "archive")
    objects = ObjectClient(cluster, seed)
    writers = []
    with ExitStack() as stack:
        for name, options in {**PROTECTED, **UNPROTECTED}.items():
            cluster.create(name, VOLUME_BYTES, *options)
            writers.append(BlockClient(name, seed, stack.enter_context(open_session(stack, cluster, name))))
        clients = [*writers, archivist, objects, Tenant(cluster, seed)]
        clients.append(witness := Witness(cluster, seed, MASTERS))
        with working(clients) as all_well:
            end = time.monotonic() + seconds
            while (time.monotonic() < end or faults.counts.total() < least_faults) and all_well():
                faults.play_round(lambda: witness.try_reading([*PROTECTED, *UNPROTECTED], VOLUME_BYTES))
    print(faults.counts.total(), "faults:", dict(faults.counts))
    for client in clients:
        print(client.name, dict(client.counts), f"{len(client.failures)} errors, longest {client.longest_step:.1f} s")
    print(f"status lagged the truth by {witness.longest_untruth:.1f} s at most")
    assert witness.counts["statuses"] and witness.counts["places read"]

    cluster.wait()
    eventually(lambda: all_are_at_their_hosts(cluster), "the spare disks too")
    budget.note()
    assert [failure for writer in writers if writer.name in PROTECTED for failure in writer.failures] == []
    assert all(writer.counts["read"] and writer.counts["write"] for writer in writers)
    check_volumes(cluster, writers)
    assert archivist.snapshots and all(map(archivist.restores, archivist.snapshots))
    assert objects.counts["put"] and objects.counts["get"] and objects.counts["list"]
    objects.check_all()
    assert cluster.json("scrub")["lost_blocks"] == 0
    assert cluster.json("verify")["mismatched_blocks"] == 0
    check_sleep(cluster, objects)
    check_disks_alone(cluster, writers, objects, flash)
    assert budget.peak <= BUDGET, "the simulator's log says which disk was one too many, and when"
