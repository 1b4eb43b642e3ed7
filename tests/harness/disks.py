"""Takes disks out of a cluster, puts them back, and watches what they do."""
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harness.cluster import Cluster
from harness.damage import BLOCK
from harness.machine import eventually, run
from harness.qemu import qemu_io
from harness.twin import Twin

QUIET_SECONDS = 3.2  # a checkpoint follows the last write within two, and a heartbeat within one more
STATE = ("disks", "flash", "zookeeper")


def disks_of(cluster: Cluster) -> dict[str, Any]:
    return {disk["name"]: disk for disk in cluster.json("disk", "list")}


def group_of(twin: Twin) -> Any:
    """The only group that the volume uses."""
    group, = (group for group in twin.cluster.json("group", "list") if twin.name in group["volumes"])
    return group


def members_of(twin: Twin) -> list[str]:
    return [member["disk"] for member in group_of(twin)["members"]]


def copy_sparsely(source: Path, target: Path) -> Path:
    run("cp", "-a", "--sparse=always", source, target)
    return target


def shelved(cluster: Cluster, disk: str) -> Path:
    """Where a pulled image lies, and no host looks."""
    return cluster.directory / f"{disk}.pulled"


@contextmanager
def power_cut(cluster: Cluster, *disks: str) -> Iterator[None]:
    """Kills the hosts of the disks, as an image that is open cannot be taken away, and then starts them again."""
    known = disks_of(cluster)
    cluster.kill(*{f"endpoint-{known[disk]['host']}" for disk in disks})
    yield
    cluster.up()


def await_online(cluster: Cluster, disks: tuple[str, ...], online: bool) -> None:
    def as_expected() -> bool:
        known = disks_of(cluster)
        return all(known[disk]["online"] == online for disk in disks)
    eventually(as_expected, f"{disks} to be {'online' if online else 'missed'}")


def pull(cluster: Cluster, *disks: str) -> None:
    with power_cut(cluster, *disks):
        for disk in disks:
            cluster.image(disk).rename(shelved(cluster, disk))
    await_online(cluster, disks, False)


def put_back(cluster: Cluster, *disks: str) -> None:
    """The hosts find them as they run."""
    for disk in disks:
        shelved(cluster, disk).rename(cluster.image(disk))
    await_online(cluster, disks, True)


def plant_a_wrong_block(twin: Twin, disk: str) -> None:
    """Leaves the disk sound and up to date in every respect, except that one block differs from what its group has.
    It comes from another history of the cluster, in which that write had other bytes."""
    cluster, saved = twin.cluster, twin.cluster.directory / "saved"
    cluster.down()
    saved.mkdir()
    for part in STATE:
        copy_sparsely(cluster.directory / part, saved / part)
    cluster.up()
    qemu_io(twin.url, f"write -P 66 {3 * BLOCK} {BLOCK}")
    cluster.down()
    cluster.image(disk).rename(saved / "stray.img")
    for part in STATE:
        shutil.rmtree(cluster.directory / part)
        (saved / part).rename(cluster.directory / part)
    cluster.up()
    twin.write(3 * BLOCK, BLOCK)
    cluster.down()
    (saved / "stray.img").replace(cluster.image(disk))
    saved.rmdir()
    cluster.up()


def traffic(cluster: Cluster, counter: str) -> dict[str, int]:
    """Each disk's `read_bytes` or `written_bytes` since its host started, once they all stand still."""
    last: dict[str, int] = {}
    changed = time.monotonic()

    def still() -> bool:
        nonlocal last, changed
        if (now := {name: disk[counter] for name, disk in disks_of(cluster).items()}) != last:
            last, changed = now, time.monotonic()
        time.sleep(0.2)
        return time.monotonic() - changed > QUIET_SECONDS
    eventually(still, "the disks to rest")
    return last


def assert_protected(*twins: Twin) -> None:
    """Parity is right with no repair: by its signatures, and by decoding, for which the first volume loses as many
    of its disks as it has parity. They stay out."""
    cluster = twins[0].cluster
    cluster.wait()
    verified = cluster.json("verify")
    assert verified["consistent"] and verified["groups"] > 0 and verified["mismatched_blocks"] == 0, verified
    for twin in twins:
        twin.check()
    pull(cluster, *twins[0].disks[:int(group_of(twins[0])["code"][-1])])
    for twin in twins:
        twin.check()
