"""A cluster of the release is upgraded as docs/operating/upgrading.md says, while clients write to it."""
import signal
import struct
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import release
from harness.chaos.clients import VOLUME_BYTES, Archivist, BlockClient, Tenant, working
from harness.cluster import Cluster
from harness.library import LibrarySession
from harness.machine import BUILD, eventually
from harness.qemu import QemuSession
from harness.unit import PROTOTYPE

VOLUMES = {"sync": [], "striped": ["--stripe", 2], "deferred": ["--protect", "deferred"],
           "local": ["--protect", "local"]}
RESTRICTED_TOKEN = ("token", "create", "nightly", "--service", "archive.archive", "--append-only")


def disk_versions(cluster):
    def version(image):
        with image.open("rb") as file:
            start = file.read(4096)
        return struct.unpack_from("<I", start, start.index(b"COLDSTOR") + 8)[0]
    return {version(image) for image in (cluster.directory / "disks").iterdir()}


def programs_of(cluster, machine):
    return {daemon: Path(f"/proc/{pid}/exe").resolve().parent for daemon, pid in cluster.pids().items()
            if daemon.endswith(f"-{machine}") and not daemon.startswith("tgtd")}


def upgrade(cluster, machine):
    is_host = machine.startswith("h")
    assert cluster.status()["health"] == "ok"
    if is_host:
        cluster.run("host", "drain", machine)
    daemons = programs_of(cluster, machine)
    assert set(daemons.values()) == {release.BUILD.resolve()}
    cluster.signal(signal.SIGTERM, *daemons)
    eventually(lambda: not daemons.keys() & cluster.pids().keys(), f"the daemons of {machine} to stop")
    cluster.up()
    assert programs_of(cluster, machine) == dict.fromkeys(daemons, BUILD.resolve())
    if is_host:
        cluster.run("host", "restore", machine)
    cluster.wait()


def await_progress(clients, all_well):
    goals = [client.counts.total() + (40 if isinstance(client, BlockClient) else 2) for client in clients]
    eventually(lambda: not all_well() or all(client.counts.total() >= goal for client, goal in zip(clients, goals)),
               "every client to get further", 180)


@pytest.mark.soak
@pytest.mark.parametrize("order", ["m1 m2 h1 h2 h3 h4", "h4 h1 h2 m2 h3 m1"])
def test_a_cluster_of_the_release_is_upgraded_one_machine_at_a_time_under_load(new_cluster, scratch, order):
    release.build()
    cluster = new_cluster(tool=[release.BUILD / "coldstore"])
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    cluster.up(*PROTOTYPE, "--masters", 2, "--code", "4+2", "--parity-lag", 1)
    of_old_clients = Cluster(cluster.directory, cluster.tool)
    of_old_clients.environment = cluster.environment
    archivist = Archivist(of_old_clients, 1, scratch / "archive")
    for name, options in VOLUMES.items():
        cluster.create(name, VOLUME_BYTES, *options)
    cluster.tool = [str(BUILD / "coldstore")]
    with ExitStack() as stack:
        writers = [BlockClient(name, 1, stack.enter_context(
            LibrarySession(cluster, name) if name == "striped" else QemuSession(cluster.url(name))))
            for name in VOLUMES]
        clients = [*writers, archivist, Tenant(cluster, 1)]
        with working(clients) as all_well:
            for machine in order.split():
                await_progress(clients, all_well)
                assert disk_versions(cluster) == {1}
                if programs_of(cluster, (master := cluster.active_master())[-2:])[master] == BUILD.resolve():
                    assert [each["kind"] for each in cluster.status()["problems"]].count("upgrade") == 1
                    assert "than the 0.1 that" in cluster.refused(*RESTRICTED_TOKEN)
                upgrade(cluster, machine)
            await_progress(clients, all_well)
            eventually(lambda: 2 in disk_versions(cluster), "a disk to take the new format", 120)
            cluster.run(*RESTRICTED_TOKEN)
            await_progress(clients, all_well)
    for client in clients:
        print(client.name, dict(client.counts), f"longest step {client.longest_step:.1f} s")

    assert [failure for writer in writers for failure in writer.failures] == []
    cluster.wait()
    assert "upgrade" not in [each["kind"] for each in cluster.status()["problems"]]
    for writer in writers:
        cluster.run("volume", "read", writer.name, copy := scratch / f"{writer.name}.copy")
        writer.ledger.check(copy)
    for archivist.cluster in of_old_clients, cluster:
        assert archivist.snapshots and all(map(archivist.restores, archivist.snapshots))
    assert cluster.json("scrub")["lost_blocks"] == 0
    assert cluster.json("verify")["mismatched_blocks"] == 0
