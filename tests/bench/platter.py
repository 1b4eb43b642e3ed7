"""Streaming on simulated disks with a real disk's speed and seeks, against that speed."""
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from bench.figure import Figure, take_rounds
from bench.streaming import Workload, megabytes_per_second
from harness.cluster import Cluster
from harness.machine import GIB, MIB

RAW_RATE = 185  # MB/s, as the simulator has it
CHECKPOINT_SECONDS = 4  # after which the write has had its last use of the disk
WRITE = Workload("write", 1, MIB)
READ = Workload("read", None, MIB)
TARGETS = {"read": 0.95, "local first write": 0.85, "4+2 sync first write": 0.7}


def one_round(size: int, work: Path, _: bool) -> Iterator[tuple[str, float]]:
    with closing(Cluster(work / "cluster")) as cluster:
        cluster.up("--sim", "--disk-speed", "--hosts", 2, "--disks", 8, "--disk-size", 8 * max(GIB, size),
                   "--code", "4+2")
        images = cluster.directory / "disks"
        local = cluster.create("local", size, "--protect", "local")
        yield "local first write", megabytes_per_second(local, images, size, WRITE)
        time.sleep(CHECKPOINT_SECONDS)
        yield "read", megabytes_per_second(local, images, size, READ)
        yield "4+2 sync first write", megabytes_per_second(cluster.create("sync", size), images, size, WRITE)


def measure(parent: Path, runs: int, size: int) -> list[Figure]:
    results = take_rounds(parent, runs, partial(one_round, size))
    return [Figure(name, "MB/s", results[name], "raw rate", [RAW_RATE], at_least=target)
            for name, target in TARGETS.items()]
