"""What a cluster costs at rest, and how its cost grows with volumes and with data."""
import os
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.figure import Figure
from bench.streaming import Workload, megabytes_per_second
from harness.cluster import Cluster
from harness.machine import GIB, MIB
from harness.meter import resident_bytes
from harness.power import put_to_sleep
from harness.qemu import qemu_io
from harness.unit import PROTOTYPE

IDLE_SECONDS = 20
VOLUMES = 200


def processor_seconds(pid: int) -> float:
    """With those of its children that have ended."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


def idle(work: Path) -> list[Figure]:
    with closing(Cluster(work / "idle")) as cluster:
        cluster.up(*PROTOTYPE, "--masters", 3)
        qemu_io(cluster.create("v", "64M"), "write -P 1 0 8M")
        put_to_sleep(cluster)
        before = {name: processor_seconds(pid) for name, pid in cluster.pids().items() if name != "sim"}
        time.sleep(IDLE_SECONDS)
        pids, shares = cluster.pids(), defaultdict(list)
        for name, seconds in before.items():
            shares[name.partition("-")[0]].append(100 * (processor_seconds(pids[name]) - seconds) / IDLE_SECONDS)
    return [Figure(f"busiest idle {kind}", "% of a core", [max(each)], at_most=1)
            for kind, each in sorted(shares.items())]


def megabytes(cluster: Cluster) -> float:
    return sum(resident_bytes(cluster, daemon, "VmHWM") for daemon in ("endpoint-h1", "tgtd-h1", "master-m1")) / 1e6


def with_volumes(work: Path, count: int) -> dict[str, float]:
    with closing(Cluster(work / f"{count} volumes")) as cluster:
        cluster.up("--disks", 7, "--disk-size", "8G", "--code", "4+2")
        start = time.monotonic()
        for number in range(count):
            qemu_io(cluster.create(f"v{number}", "16M"), "write -P 1 0 1M")
        created, memory = time.monotonic(), megabytes(cluster)
        cluster.kill("endpoint-h1")
        cluster.up()
        return {"create and write, s": created - start, "serve again, s": time.monotonic() - created,
                "memory, MB": memory}


def with_data(work: Path, size: int) -> dict[str, float]:
    with closing(Cluster(work / f"{size} bytes")) as cluster:
        cluster.up("--disks", 7, "--disk-size", 8 * max(GIB, size), "--code", "4+2")
        rate = megabytes_per_second(cluster.create("v", size), cluster.directory / "disks", size,
                                    Workload("write", 1, MIB))
        start = time.monotonic()
        cluster.run("scrub")
        return {"write, s": size / rate / 1e6, "scrub, s": time.monotonic() - start, "memory, MB": megabytes(cluster)}


def tenfold(name: str, tenth: dict[str, float], whole: dict[str, float]) -> list[Figure]:
    return [Figure(f"{name}: {key.split(', ')[0]}", key.split(", ")[1], [whole[key]], "a tenth", [tenth[key]],
                   at_most=10) for key in whole]


def measure(parent: Path, size: int) -> list[Figure]:
    with TemporaryDirectory(dir=parent) as name:
        work = Path(name)
        return [*idle(work),
                *tenfold(f"{VOLUMES} volumes", with_volumes(work, VOLUMES // 10), with_volumes(work, VOLUMES)),
                *tenfold(f"{10 * size // MIB} MiB", with_data(work, size), with_data(work, 10 * size))]
