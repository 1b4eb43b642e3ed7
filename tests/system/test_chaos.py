"""The promises, under seeded faults of every kind at once. COLDSTORE_SEED=N plays other ones. It needs root."""
import os
import shutil
import time
from contextlib import ExitStack, contextmanager

import pytest

from harness.chaos.budget import BudgetWatch
from harness.chaos.clients import VOLUME_BYTES, Archivist, BlockClient, Tenant, working
from harness.chaos.faults import HOSTS, MASTERS, PARITY, Faults
from harness.chaos.mistakes import Clock, Mistakes
from harness.chaos.s3_client import BUCKET, GATEWAYS, ObjectClient
from harness.chaos.second_site import SecondSite
from harness.chaos.witness import Witness
from harness.disks import disks_of
from harness.library import LibrarySession
from harness.machine import eventually, mounted, run
from harness.power import put_to_sleep, stats
from harness.qemu import QemuSession
from harness.unit import PROTOTYPE, wiring

BUDGET = 12
SEED = int(os.environ.get("COLDSTORE_SEED", 1))
SECONDS, SOAK_SECONDS = (int(os.environ.get("COLDSTORE_SECONDS", usual)) for usual in (120, 1800))
PROTECTED = {"qemu": [], "library": ["--stripe", 2], "attached": []}
UNPROTECTED = {"deferred": ["--protect", "deferred"], "local": ["--protect", "local"]}


def start_cluster(cluster, scratch, keep, *options):
    """Each host's flash is a small file system of its own, so that it can fill up."""
    flash = {host: keep(mounted("tmpfs", scratch / f"flash-{host}", "-t", "tmpfs", "-o", "size=24M")) for host in HOSTS}
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    cluster.up(*PROTOTYPE, "--masters", 3, "--code", f"4+{PARITY}", "--rebuild-delay", 5, "--parity-lag", 1,
               "--idle", 2, "--max-spinning", BUDGET, "--gateways", len(GATEWAYS), *options)
    cluster.down()
    for host in HOSTS:
        cluster.edit(f"endpoint-{host}", flash=str(flash[host]))
    cluster.up()
    return flash


@contextmanager
def keeping_logs(cluster):
    """They outlast their file system."""
    try:
        yield
    finally:
        shutil.copytree(cluster.directory / "log", cluster.directory / "kept-log")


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


def check_disks_alone(cluster, writers, objects, flash, options):
    """With M data disks left out, and then with no flash and no ZooKeeper."""
    bays = {name: disk["bay"] for name, disk in disks_of(cluster).items()}
    volumes = {writer: cluster.json("volume", "show", writer.name) for writer in writers}
    holders = sorted({disk for volume in cluster.json("volume", "list") if volume["service"] == "s3.1"
                      for disk in volume["disks"]})
    cluster.down()
    images = set((cluster.directory / "disks").iterdir()) - {cluster.image(bays[name]) for name in holders[:PARITY]}
    cluster.run("rescue", "objects", BUCKET, copy := cluster.directory / "objects.rescued", *images, *options)
    objects.check_rescued(copy)
    for writer, volume in volumes.items():
        left_out = [] if writer.name == "local" else (volume["disks"] + volume["parity_disks"])[:PARITY]
        images = set((cluster.directory / "disks").iterdir()) - {cluster.image(bays[name]) for name in left_out}
        cluster.run("rescue", "extract", writer.name, copy := cluster.directory / f"{writer.name}.rescued", *images,
                    *options)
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


def hold_the_promises(cluster, scratch, faults, seconds, least_faults, far=None, rescue_options=()):
    print("seed", SEED)
    archivist = Archivist(cluster, SEED, scratch / "archive")
    objects = ObjectClient(cluster, SEED)
    sites = [SecondSite(cluster, far, SEED)] if far else []
    writers = []
    with ExitStack() as stack:
        for name, options in {**PROTECTED, **UNPROTECTED}.items():
            cluster.create(name, VOLUME_BYTES, *options)
            writers.append(BlockClient(name, SEED, stack.enter_context(open_session(stack, cluster, name))))
        clients = [*writers, archivist, objects, Tenant(cluster, SEED), *sites]
        clients.append(witness := Witness(cluster, SEED, MASTERS))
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
    faults.budget.note()
    assert [failure for writer in writers if writer.name in PROTECTED for failure in writer.failures] == []
    assert all(writer.counts["read"] and writer.counts["write"] for writer in writers)
    check_volumes(cluster, writers)
    assert archivist.snapshots and all(map(archivist.restores, archivist.snapshots))
    assert objects.counts["put"] and objects.counts["get"] and objects.counts["list"]
    objects.check_all()
    for site in sites:
        site.check(archivist, objects)
    assert cluster.json("scrub")["lost_blocks"] == 0
    assert cluster.json("verify")["mismatched_blocks"] == 0
    check_sleep(cluster, objects)
    check_disks_alone(cluster, writers, objects, faults.flash, rescue_options)
    assert faults.budget.peak <= BUDGET, "the simulator's log says which disk was one too many, and when"


@pytest.mark.timeout(SECONDS + 580)
def test_the_promises_hold_through_chaos(new_cluster, scratch, keep):
    flash = start_cluster(cluster := new_cluster(), scratch, keep)
    hold_the_promises(cluster, scratch, Faults(cluster, SEED, flash, BudgetWatch(cluster, BUDGET)), SECONDS, 10)


@pytest.mark.soak
@pytest.mark.timeout(SOAK_SECONDS + 1500)
def test_the_promises_hold_through_everything_at_once(new_cluster, scratch, keep):
    """Also encryption, disks that seek and take time to start, a second site, and an operator who makes mistakes."""
    far = new_cluster("far")
    far.environment["XDG_CACHE_HOME"] = str(scratch / "far-cache")
    far.up("--disks", 3, "--disk-size", "4G", "--code", "2+1", "--spare", 0, "--s3")
    stranger = new_cluster("stranger")
    stranger.up("--disks", 2, "--disk-size", "1G")
    stranger.down()

    cluster = new_cluster()
    clock = Clock(cluster, scratch / "clock")
    key_file = scratch / "cluster.key"
    flash = start_cluster(cluster, scratch, keep, "--encrypt", key_file, "--disk-speed", "--spin-up", 1)
    cluster.down()
    shutil.rmtree(cluster.directory / "log")
    (cluster.directory / "log").symlink_to(keep(mounted("tmpfs", scratch / "logs", "-t", "tmpfs", "-o", "size=64M")))
    keep(keeping_logs(cluster))
    cluster.up()
    faults = Mistakes(cluster, SEED, flash, BudgetWatch(cluster, BUDGET), clock, key_file, stranger.image("d1"))
    hold_the_promises(cluster, scratch, faults, SOAK_SECONDS, SOAK_SECONDS // 9, far, ["--key-file", key_file])
