"""Scrub and rebuild against SnapRAID's, with the same data on four disks and parity on two."""
import filecmp
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from bench.figure import Figure, take_rounds
from harness.cluster import Cluster
from harness.damage import noise
from harness.disks import pull
from harness.machine import GIB, MIB, evict, run
from harness.qemu import assert_same
from harness.twin import STRIPE_UNIT

DATA_DISKS = 4


def cold_seconds(cached: list[Path], *steps: Callable[[], object]) -> float:
    for path in cached:
        evict(path)
    start = time.monotonic()
    for step in steps:
        step()
    return time.monotonic() - start


def deal(source: Path, files: list[Path]) -> None:
    """Spreads the source over the files as a striped volume does over its disks."""
    with source.open("rb") as whole:
        for number, unit in enumerate(iter(partial(whole.read, STRIPE_UNIT), b"")):
            with files[number % len(files)].open("ab") as file:
                file.write(unit)


def snapraid_side(source: Path) -> Iterator[tuple[str, float]]:
    array = source.with_name("snapraid")
    files = [array / f"d{number}" / "data" for number in range(DATA_DISKS)]
    for file in files:
        file.parent.mkdir(parents=True)
    deal(source, files)
    (array / "conf").write_text("".join([
        f"parity {array}/p1\n2-parity {array}/p2\n",
        *(f"content {array}/content{number}\n" for number in range(3)),
        *(f"data {file.parent.name} {file.parent}\n" for file in files)]))
    snapraid = partial(run, "snapraid", "--conf", array / "conf", "--test-skip-device", "--test-skip-self",
                       timeout=3600)
    snapraid("sync")
    yield "peer scrub", cold_seconds([array], partial(snapraid, "--plan", "full", "scrub"))
    lost = files[0].rename(source.with_name("lost"))
    yield "peer rebuild", cold_seconds([array], partial(snapraid, "--filter-disk", "d0", "fix"))
    assert filecmp.cmp(lost, files[0], shallow=False)
    lost.unlink()
    shutil.rmtree(array)


def our_side(source: Path) -> Iterator[tuple[str, float]]:
    size = source.stat().st_size
    with closing(Cluster(source.with_name("cluster"))) as cluster:
        coldstore = partial(cluster.run, timeout=3600)
        cached = [cluster.directory / "disks", cluster.directory / "flash"]
        cluster.up("--disks", 7, "--disk-size", size + GIB, "--code", "4+2")
        url = cluster.create("bench", size, "--stripe", DATA_DISKS)
        coldstore("volume", "write", "bench", source)
        cluster.down()
        cluster.up()
        yield "scrub", cold_seconds(cached, partial(coldstore, "scrub"))
        pull(cluster, lost := cluster.json("volume", "show", "bench")["disks"][0])
        yield "rebuild", cold_seconds(cached, partial(coldstore, "disk", "fail", lost), partial(coldstore, "wait"))
        assert_same(source, url)


def one_round(size: int, work: Path, peer_first: bool) -> Iterator[tuple[str, float]]:
    source = work / "source"
    with source.open("wb") as file:
        file.writelines(noise(MIB, seed) for seed in range(size // MIB))
    evict(source)
    for side in (snapraid_side, our_side) if peer_first else (our_side, snapraid_side):
        for name, seconds in side(source):
            yield name, (size if name.endswith("scrub") else size / DATA_DISKS) / seconds / 1e6


def measure(parent: Path, runs: int, size: int) -> list[Figure]:
    results = take_rounds(parent, runs, partial(one_round, size))
    return [Figure(f"4+2 {name}", unit, results[name], "SnapRAID", results[f"peer {name}"], at_least=target)
            for name, unit, target in [("scrub", "MB/s of data", 1.5), ("rebuild", "MB/s rebuilt", 1.0)]]
