"""What it costs to add a 16 TB disk."""
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.figure import Figure
from harness.cluster import Cluster
from harness.machine import sparse_file
from harness.meter import resident_bytes
from harness.qemu import qemu_io


def one_round(work: Path) -> tuple[float, float]:
    """The seconds until a volume on it is served, and the peak of added megabytes once that has been used."""
    with closing(Cluster(work / "cluster")) as cluster:
        cluster.up("--disks", 1, "--disk-size", "1G")
        image = sparse_file(work / "big.img", 16 * 10**12)
        before = resident_bytes(cluster, "endpoint-h1", "VmRSS")
        start = time.monotonic()
        cluster.run("disk", "add", image, "--burn-in", 0)
        url = cluster.create("big", "14TB", "--protect", "local")
        seconds = time.monotonic() - start
        qemu_io(url, *(f"{verb} -P 7 {place}T 1M" for verb in ("write", "read") for place in range(13)))
        return seconds, (resident_bytes(cluster, "endpoint-h1", "VmHWM") - before) / 1e6


def measure(parent: Path, runs: int) -> list[Figure]:
    results = []
    for _ in range(runs):
        with TemporaryDirectory(dir=parent) as work:
            results.append(one_round(Path(work)))
    seconds, megabytes = zip(*results)
    return [Figure("16 TB image ready", "s", seconds, at_most=2),
            Figure("16 TB image", "MB of added memory", megabytes, at_most=64)]
