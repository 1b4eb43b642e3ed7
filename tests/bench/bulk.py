"""Bulk reads, writes and deletion on simulated disks that seek, as shares of one such disk's raw rate.

Beside each figure is what all the disks did for each MiB of it, including what they put off until after the answer.
To run it alone: PYTHONPATH=tests python3 -m bench.bulk [ROW...]"""
import argparse
import json
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.archive import make_noise
from bench.figure import Figure, table
from bench.streaming import Workload, megabytes_per_second
from harness.cluster import Cluster
from harness.disks import QUIET_SECONDS
from harness.machine import BUILD, GIB, MIB, eventually, run
from harness.power import stats
from harness.simulator import DISK_SIZE, simulator
from harness.znodes import znodes, zookeeper

SLOWDOWN = 4
WIDENING_SLOWDOWN = 16  # at which two cores can feed eight data disks
PATIENCE = 3600
DISK_LEAST = 9 * GIB  # the smallest disk that has the journal of a real one
DEPTH = 128  # requests in flight, as libcoldstore keeps
ARCHIVE_FACTOR = 1.5  # the archive's noise is so many times a volume's size
WRITE = Workload("write", 1, MIB)
OVERWRITE = Workload("overwrite", 2, MIB)
READ = Workload("read", None, MIB)
# For each MiB, the column's heading, the simulator's counter, and how much of that is one.
COSTS = [("MiB written", "written_bytes", MIB), ("MiB read", "read_bytes", MIB), ("seeks", "seeks", 1),
         ("flushes", "flushes", 1)]

# The least share of the raw rate.
RATES = {"read": 0.95, "local-first": 0.9, "local-overwrite": 0.4, "sync-empty": 0.7, "sync-beside": 0.28,
         "sync-overwrite": 0.2, "put": 3.2, "get": 3.2}
DELETIONS = ["delete-beside", "delete-alone"]
ROWS = [*RATES, "widening", *DELETIONS]
DELETION_MOST = 0.1  # of the time that the writing took
PUT_WRITES_MOST = 1.65
WIDENING_LEAST = 1.6  # twice, within a fifth


@dataclass(frozen=True)
class Sample:
    size: int
    seconds: float
    costs: dict[str, float]


@dataclass(frozen=True)
class Round:
    """The rows that are asked for, and the samples so far. A row may need the sample of another."""
    work: Path
    size: int
    rows: Sequence[str]
    samples: dict[str, Sample]

    def wants(self, *rows: str) -> bool:
        return any(row in self.rows for row in rows)

    @contextmanager
    def cluster(self, data_disks: int = 4, slowdown: int = SLOWDOWN) -> Iterator[Cluster]:
        """The disks grow with a large run, so that its data fits."""
        with TemporaryDirectory(dir=self.work) as top, closing(Cluster(Path(top, "cluster"))) as cluster:
            cluster.timeout = PATIENCE
            cluster.environment["XDG_CACHE_HOME"] = str(Path(top, "cache"))
            cluster.up("--sim", "--disk-speed", "--hosts", 2, "--disks", data_disks + 3,
                       "--disk-size", max(DISK_LEAST, 8 * self.size), "--code", f"{data_disks}+2", "--idle", 0)
            cluster.slow_down(slowdown)
            yield cluster

    def take(self, row: str, cluster: Cluster, size: int, action: Callable[[], float]) -> None:
        """The action returns its seconds."""
        await_quiet(cluster)
        stats(cluster, reset=True)
        seconds = action()
        busiest_ms = max(disk["busy_ms"] for disk in stats(cluster)["disks"].values())
        totals = await_quiet(cluster)
        costs = {heading: totals[counter] / one / (size / MIB) for heading, counter, one in COSTS}
        self.samples[row] = Sample(size, seconds, {**costs, "busiest disk": busiest_ms / 1000 / seconds})

    def stream(self, row: str, cluster: Cluster, url: str, workload: Workload) -> None:
        self.take(row, cluster, self.size, partial(stream_seconds, cluster, url, self.size, workload))


def await_quiet(cluster: Cluster) -> dict[str, int]:
    """Waits until the disks have been left alone for a while, and returns the sums of their counters."""
    def totals() -> dict[str, int]:
        disks = stats(cluster)["disks"].values()
        return {counter: sum(disk[counter] for disk in disks) for _, counter, _ in COSTS}

    began = changed = time.monotonic()
    last = totals()
    while time.monotonic() - changed < QUIET_SECONDS:
        assert time.monotonic() - began < PATIENCE, "the disks never come to rest"
        time.sleep(0.2)
        if (now := totals()) != last:
            last, changed = now, time.monotonic()
    return last


def seconds_of(action: Callable[..., object], *arguments: object) -> float:
    began = time.monotonic()
    action(*arguments)
    return time.monotonic() - began


def stream_seconds(cluster: Cluster, url: str, size: int, workload: Workload) -> float:
    return size / 1e6 / megabytes_per_second(url, cluster.directory / "disks", size, workload, depth=DEPTH)


def raw_rate(work: Path) -> float:
    """Bytes a second, in the best of three passes over a disk that has no store: a busy machine only lowers it, and
    would flatter every share."""
    with simulator(work, hosts=1, disks=1, disk_speed=True, slowdown=SLOWDOWN) as sim:
        host = sim.watch("h1")
        sim.order("on")
        port, = eventually(lambda: list(host.present("block")), "the disk to show")
        disk = sim.open("h1", port)

        def one_pass() -> float:
            os.pread(disk, MIB, 0)  # which takes the seek
            began = time.monotonic()
            size = sum(len(os.pread(disk, MIB, offset)) for offset in range(MIB, DISK_SIZE, MIB))
            return size / (time.monotonic() - began)

        return max(one_pass() for _ in range(3))


def stripes_of_volumes(cluster: Cluster) -> dict[str, set[tuple[str, int]]]:
    """The groups and segments of each volume, in whichever slot. Only the records tell."""
    with zookeeper(cluster) as client:
        records = [json.loads(client.get(path)[0] or "{}") for path in znodes(client, "/records/volumes")]
    return {record["name"]: {(extent["group"], extent["start"] + segment) for extent in record["extents"]
                             for segment in range(extent["segments"])}
            for record in records if "extents" in record}


def volume_beside_data(cluster: Cluster, size: int) -> str:
    """Creates volumes until one has another beside it in every stripe, and fills those others. This holds whichever
    stripes allocation prefers. Returns its name."""
    for name in map("v{}".format, count(1)):
        cluster.create(name, size, "--protect", "sync")
        others = stripes_of_volumes(cluster)
        own = others.pop(name)
        if own <= set().union(*others.values()):
            break
    for other, stripes in others.items():
        if stripes & own:
            stream_seconds(cluster, cluster.url(other), size, WRITE)
    return name


def deletion_seconds(cluster: Cluster, volume: str, size: int) -> float:
    """Until the Master offers the room again. What it offers also varies a little with the groups that exist."""
    master = cluster.active_master()

    def free_bytes() -> int:
        return int(cluster.http(master, "GET", "/v1/status")[1]["free_bytes"])

    enough = free_bytes() + 0.9 * size
    began = time.monotonic()
    cluster.run("volume", "delete", volume, "--yes")
    eventually(lambda: free_bytes() >= enough, f"the room of {volume} to be free", PATIENCE)
    return time.monotonic() - began


def local_rows(this: Round) -> None:
    if not this.wants("local-first", "local-overwrite"):
        return
    with this.cluster() as cluster:
        url = cluster.create("v0", this.size, "--protect", "local")
        this.stream("local-first", cluster, url, WRITE)
        if this.wants("local-overwrite"):
            this.stream("local-overwrite", cluster, url, OVERWRITE)


def lone_volume_rows(this: Round) -> None:
    if not this.wants("sync-empty", "read", "sync-overwrite", "delete-alone"):
        return
    with this.cluster() as cluster:
        url = cluster.create("v0", this.size, "--protect", "sync")
        this.stream("sync-empty", cluster, url, WRITE)
        if this.wants("read"):
            this.stream("read", cluster, url, READ)
        if this.wants("sync-overwrite"):
            this.stream("sync-overwrite", cluster, url, OVERWRITE)
        if this.wants("delete-alone"):
            this.take("delete-alone", cluster, this.size, partial(deletion_seconds, cluster, "v0", this.size))


def shared_stripe_rows(this: Round) -> None:
    if not this.wants("sync-beside", "delete-beside"):
        return
    with this.cluster() as cluster:
        volume = volume_beside_data(cluster, this.size)
        this.stream("sync-beside", cluster, cluster.url(volume), OVERWRITE)
        if this.wants("delete-beside"):
            this.take("delete-beside", cluster, this.size, partial(deletion_seconds, cluster, volume, this.size))


def archive_rows(this: Round) -> None:
    if not this.wants("put", "get", "widening"):
        return
    size = int(ARCHIVE_FACTOR * this.size) // MIB * MIB
    noise, out = make_noise(this.work / "noise", size // MIB), this.work / "out"

    def put(row: str, cluster: Cluster) -> None:
        cluster.run("archive", "create", "a")
        os.sync()
        this.take(row, cluster, size, partial(seconds_of, cluster.run, "archive", "put", "a", "s", noise))

    if this.wants("put", "get"):
        with this.cluster() as cluster:
            put("put", cluster)
            if this.wants("get"):
                shutil.rmtree(cluster.environment["XDG_CACHE_HOME"])
                this.take("get", cluster, size, partial(seconds_of, cluster.run, "archive", "get", "a", "s", out))
                run("diff", "--recursive", "--brief", noise, out, timeout=PATIENCE)
    for data_disks in (4, 8) if this.wants("widening") else ():
        with this.cluster(data_disks, WIDENING_SLOWDOWN) as cluster:
            put(f"{data_disks}+2", cluster)


def figures_of(row: str, rounds: Sequence[dict[str, Sample]], raw: Sequence[float]) -> Iterator[Figure]:
    def seconds(name: str) -> list[float]:
        return [samples[name].seconds for samples in rounds]

    def rates(name: str) -> list[float]:
        return [samples[name].size / 1e6 / samples[name].seconds for samples in rounds]

    def costs(name: str) -> dict[str, list[float]]:
        return {heading: [samples[name].costs[heading] for samples in rounds] for heading in rounds[0][name].costs}

    if row in DELETIONS:
        writing = "sync-beside" if row == "delete-beside" else "sync-empty"
        yield Figure(row, "s", seconds(row), "writing", seconds(writing), at_most=DELETION_MOST, details=costs(row))
    elif row == "widening":
        slower = [rate * SLOWDOWN / WIDENING_SLOWDOWN for rate in raw]
        for code in "4+2", "8+2":
            yield Figure(f"put on {code}, slowdown {WIDENING_SLOWDOWN}", "MB/s", rates(code), "raw rate", slower,
                         details=costs(code))
        yield Figure(row, "MB/s", rates("8+2"), "4+2", rates("4+2"), at_least=WIDENING_LEAST)
    else:
        yield Figure(row, "MB/s", rates(row), "raw rate", raw, at_least=RATES[row], details=costs(row))
    if row == "put":
        yield Figure(row, "bytes written per byte", costs(row)["MiB written"], at_most=PUT_WRITES_MOST)


def measure(parent: Path, runs: int, size: int, rows: Sequence[str] = ()) -> list[Figure]:
    """With no `rows`, all of them."""
    chosen = [row for row in ROWS if row in rows or not rows]
    rounds: list[dict[str, Sample]] = []
    raw = []
    for _ in range(runs):
        with TemporaryDirectory(dir=parent) as work:
            raw.append(raw_rate(Path(work)) / 1e6)
            this = Round(Path(work), size, chosen, {})
            for take_rows in local_rows, lone_volume_rows, shared_stripe_rows, archive_rows:
                take_rows(this)
            rounds.append(this.samples)
    return [figure for row in chosen for figure in figures_of(row, rounds, raw)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m bench.bulk", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--mib", type=int, default=1024,
                        help=f"in a volume, and {ARCHIVE_FACTOR} times that in an archive (default 1024)")
    parser.add_argument("--runs", type=int, default=1, help="of each measurement (default 1)")
    parser.add_argument("--directory", type=Path, default=BUILD, help="for the images (default build/)")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in ROWS]:
        parser.error(f"there is no row {unknown[0]}: choose from {', '.join(ROWS)}")
    if options.runs < 1 or options.mib < 8 or not options.directory.is_dir():
        parser.error("--runs must be 1 or more, --mib 8 or more, and --directory must exist")
    print(f"simulated disks, slowdown {SLOWDOWN}; volumes of {options.mib} MiB; the disks' work is per MiB", flush=True)
    print(table(measure(options.directory.resolve(), options.runs, options.mib * MIB, options.rows)))


if __name__ == "__main__":
    main()
