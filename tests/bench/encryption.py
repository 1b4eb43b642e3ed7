"""What encryption at rest costs: the same streams on an encrypted cluster and on a plain one."""
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from bench.archive import make_noise
from bench.bulk import DEPTH, DISK_LEAST, OVERWRITE, PATIENCE, READ, WRITE, seconds_of
from bench.figure import Figure, take_rounds
from bench.streaming import megabytes_per_second
from harness.cluster import Cluster
from harness.machine import MIB, evict

SHARE_LEAST = 0.9
SIDES = ["encrypted", "plain"]
# Disks that move 185 MB/s and seek; and images, on which the processor sets the rate.
DISKS: dict[str, list[str]] = {"simulated disks": ["--sim", "--disk-speed"], "images": []}


def streams(cluster: Cluster, size: int, noise: Path) -> Iterator[tuple[str, float]]:
    disks = cluster.directory / "disks"
    url = cluster.create("v", size, "--protect", "sync")
    for workload in WRITE, READ, OVERWRITE:
        yield f"sync {workload.name}", megabytes_per_second(url, disks, size, workload, depth=DEPTH)
    cluster.run("archive", "create", "a")
    os.sync()
    yield "archive put", size / 1e6 / seconds_of(cluster.run, "archive", "put", "a", "s", noise)
    evict(disks)
    seconds = seconds_of(cluster.run, "archive", "get", "a", "s", noise.with_name("out"))
    shutil.rmtree(noise.with_name("out"))
    yield "archive get", size / 1e6 / seconds


def one_round(work: Path, size: int, kind: str, plain_first: bool) -> Iterator[tuple[str, float]]:
    """Both clusters are up, and take turns at each stream."""
    noise = make_noise(work / "noise", size // MIB)
    with ExitStack() as stack:
        clusters = {side: stack.enter_context(closing(Cluster(work / side)))
                    for side in (reversed(SIDES) if plain_first else SIDES)}
        for side, cluster in clusters.items():
            cluster.timeout = PATIENCE
            cluster.environment["XDG_CACHE_HOME"] = str(work / f"cache-{side}")
            key: list[object] = ["--encrypt", work / "cluster.key"] if side == "encrypted" else []
            cluster.up(*DISKS[kind], "--disks", 7, "--disk-size", max(DISK_LEAST, 8 * size), "--code", "4+2",
                       "--idle", 0, *key)
        for pair in zip(*(streams(cluster, size, noise) for cluster in clusters.values())):
            for side, (name, rate) in zip(clusters, pair):
                yield f"{side}: {name}", rate


def measure_on(kind: str, parent: Path, runs: int, size: int) -> list[Figure]:
    results = take_rounds(parent, runs, lambda work, plain_first: one_round(work, size, kind, plain_first))
    names = [key.removeprefix("plain: ") for key in results if key.startswith("plain: ")]
    return [Figure(f"{name} on {kind}", "MB/s", results[f"encrypted: {name}"], "plain", results[f"plain: {name}"],
                   at_least=SHARE_LEAST) for name in names]


def measure(parent: Path, runs: int, size: int) -> list[Figure]:
    return [figure for kind in DISKS for figure in measure_on(kind, parent, runs, size)]
