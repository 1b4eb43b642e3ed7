"""A `sync` volume with 4+2 against stock tgt on a plain file."""
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import count
from pathlib import Path

from bench.figure import Figure, take_rounds
from bench.streaming import Workload, megabytes_per_second
from harness.cluster import Cluster
from harness.disks import pull
from harness.machine import GIB, MIB, sparse_file
from harness.stock import WRITE_CACHE_OFF, stock_target

WRITE = Workload("write", 1, MIB)
OTHER = Workload("write", 2, MIB)
READ = Workload("read", None, MIB)
# Each figure, the workload of the peer, and the target.
FIGURES = [("first write", WRITE, 0.45), ("first write beside data", WRITE, None), ("degraded read", READ, None)]


def stock_side(work: Path, size: int) -> Iterator[tuple[str, float]]:
    plain = sparse_file(work / "plain.img", size)
    with stock_target(plain, WRITE_CACHE_OFF) as url:
        for workload in WRITE, READ:
            yield workload.name, megabytes_per_second(url, plain, size, workload)


def volume_beside_data(cluster: Cluster, size: int) -> str:
    """Fills the disk of volume v0 with more like it. Returns the URL of the first that lands in another slot."""
    first_disks = cluster.json("volume", "show", "v0")["disks"]
    for name in map("v{}".format, count(1)):
        url = cluster.create(name, size, "--protect", "sync")
        if cluster.json("volume", "show", name)["disks"] != first_disks:
            break
        megabytes_per_second(url, cluster.directory / "disks", size, WRITE)
    assert all(group["volumes"] != [name] for group in cluster.json("group", "list")), "it has a group of its own"
    return url


def our_side(work: Path, size: int, hosts: int) -> Iterator[tuple[str, float]]:
    with closing(Cluster(work / "cluster")) as cluster:
        cluster.up("--hosts", hosts, "--disks", 7, "--disk-size", max(GIB, size * 3 // 2), "--code", "4+2")
        images = cluster.directory / "disks"
        url = cluster.create("v0", size, "--protect", "sync")
        yield "first write", megabytes_per_second(url, images, size, WRITE)
        yield "first write beside data", megabytes_per_second(volume_beside_data(cluster, size), images, size, OTHER)
        pull(cluster, cluster.json("volume", "show", "v0")["disks"][0])
        yield "degraded read", megabytes_per_second(url, images, size, READ)


def one_round(size: int, hosts: int, work: Path, stock_first: bool) -> Iterator[tuple[str, float]]:
    sides = [our_side(work, size, hosts), stock_side(work, size)]
    for side in reversed(sides) if stock_first else sides:
        yield from side


def measure(parent: Path, runs: int, size: int) -> list[Figure]:
    figures = []
    for hosts, where in (1, "one host"), (3, "three hosts"):
        results = take_rounds(parent, runs, partial(one_round, size, hosts))
        figures += [Figure(f"4+2 {name}, {where}", "MB/s", results[name], "stock tgt", results[peer.name],
                           at_least=target) for name, peer, target in FIGURES]
    return figures
