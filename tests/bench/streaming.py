"""A volume against stock tgt on a plain file, through the same initiator and on the same filesystem."""
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.figure import Figure
from harness.cluster import Cluster
from harness.machine import GIB, KIB, MIB, run, sparse_file
from harness.stock import WRITE_CACHE_OFF, stock_target

DEPTH = 16
SMALL_REQUESTS = 4096


@dataclass(frozen=True)
class Workload:
    name: str
    writes: bool
    request_bytes: int
    target: float | None = None


# In this order on one new volume.
WORKLOADS = [
    Workload("1 MiB first write", True, MIB, 0.7),
    Workload("1 MiB overwrite", True, MIB, 0.7),
    Workload("1 MiB read", False, MIB, 0.7),
    Workload("4 KiB overwrite", True, 4 * KIB),
    Workload("4 KiB read", False, 4 * KIB),
]


def evict(image: Path) -> None:
    with image.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def megabytes_per_second(url: str, image: Path, size: int, workload: Workload) -> float:
    count = size // MIB if workload.request_bytes == MIB else SMALL_REQUESTS
    pattern = ["-w", f"--pattern={1 + WORKLOADS.index(workload)}"] if workload.writes else []
    evict(image)
    output = run("qemu-img", "bench", "-f", "raw", "-t", "none", "-d", DEPTH, "-c", count,
                 "-s", workload.request_bytes, *pattern, url, timeout=3600).stdout
    seconds, = re.findall(r"completed in ([\d.]+) seconds", output)
    return count * workload.request_bytes / float(seconds) / 1e6


def written_by(cluster: Cluster) -> int:
    """What the kernel has seen the cluster send to storage, flash included. tgtd writes only to the endpoint."""
    counters = (Path(f"/proc/{pid}/io").read_text() for pid, name in cluster.processes().items() if name != "tgtd")
    return sum(int(re.findall(r"^write_bytes: (\d+)", text, re.MULTILINE)[0]) for text in counters)


def one_round(work: Path, size: int, stock_first: bool) -> Iterator[tuple[str, float]]:
    """Both sides start on a new sparse file, and take turns at each workload."""
    plain = sparse_file(work / "plain.img", size)
    with closing(Cluster(work / "cluster")) as cluster, stock_target(plain, WRITE_CACHE_OFF) as stock:
        cluster.up("--disks", 1, "--disk-size", 2 * size + GIB)
        sides = [("ours", cluster.create("bench", size), cluster.image("d1")), ("stock", stock, plain)]
        before = written_by(cluster)
        for workload in WORKLOADS:
            for side, url, image in reversed(sides) if stock_first else sides:
                yield f"{side} {workload.name}", megabytes_per_second(url, image, size, workload)
            if workload is WORKLOADS[0]:
                yield "amplification", (written_by(cluster) - before) / size


def measure(parent: Path, runs: int, size: int) -> list[Figure]:
    results = defaultdict(list)
    for number in range(runs):
        with TemporaryDirectory(dir=parent) as work:
            for name, value in one_round(Path(work), size, stock_first=number % 2 == 1):
                results[name].append(value)
    if min(results["amplification"]) < 1:
        raise OSError(f"the kernel does not count the writes to {parent}: give --directory on a real disk")
    return [*(Figure(workload.name, "MB/s", results[f"ours {workload.name}"], "stock tgt",
                     results[f"stock {workload.name}"], at_least=workload.target) for workload in WORKLOADS),
            Figure("first write", "bytes to disk per byte", results["amplification"], at_most=1.10)]
