"""The S3 gateway beside MinIO, on simulated disks that seek, with millions of objects, and through a day.

To run it alone: PYTHONPATH=tests python3 -m bench.s3 [ROW...]"""
import argparse
import os
import re
import shutil
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from random import Random
from statistics import median
from tempfile import TemporaryDirectory

from bench import bulk, s3_day
from bench.figure import Figure, table
from bench.s3_load import DRIVES, Connection, Request, Timing, list_all, minio, play, signed
from harness.cluster import Cluster
from harness.machine import BUILD, GIB, KIB, MIB, eventually, evict, run
from harness.s3 import Key, new_key, owner

BUCKET = "bench"
LARGE, SMALL = 64 * MIB, 16 * KIB
LARGE_CLIENTS, SMALL_CLIENTS = 4, 32
SEEKING_CLIENTS = (LARGE_CLIENTS, 16)
SMALL_COUNT, LISTED = 3000, 100_000
LINKS_MAX = 50_000  # to one file, within ext4's limit
SAMPLES = 200
DAY_SECONDS = 900
ROWS = ["large", "small", "listing", "seeking", "scale", "day"]
NO_MINIO = """There is no `minio` on the PATH, so these figures have no peer, and their targets are not checked.
Debian does not have MinIO. conda-forge does:
  micromamba create -p ~/minio -c conda-forge minio-server && export PATH=$PATH:~/minio/bin"""


@dataclass(frozen=True)
class Plan:
    work: Path
    runs: int
    size: int  # of the large objects of a run
    objects: int  # in the largest bucket
    day: float  # seconds in which a day is played


@contextmanager
def gateway(work: Path, *options: object) -> Iterator[tuple[Cluster, Key]]:
    with TemporaryDirectory(dir=work) as top, closing(Cluster(Path(top, "cluster"))) as cluster:
        cluster.timeout = bulk.PATIENCE
        cluster.up("--s3", "--code", "4+2", "--disks", 7, "--disk-size", "16G", "--idle", 0, *options)
        key = new_key(cluster, "bench")
        play(key, [signed(key, "PUT", f"/{BUCKET}")], 1)
        yield cluster, key


def name_of(number: int) -> str:
    """As s3_fill.c has it. Neighbours in time are far apart in the index, as with a backup tool's hashes."""
    return f"{number * 0x9e3779b97f4a7c15 % (1 << 64):016x}"


def fill(cluster: Cluster, first: int, end: int) -> None:
    """Puts objects of one byte through the store's own code, in the gateway's place."""
    cluster.signal(signal.SIGTERM, "gateway-g1")
    eventually(lambda: not cluster.pid("gateway-g1"), "the gateway to stop")
    run(BUILD / "tests/bench/s3_fill", cluster.directory / "etc/gateway-g1.json", BUCKET, first, end,
        timeout=bulk.PATIENCE)
    cluster.up()
    owner(cluster)


# Beside MinIO

@dataclass(frozen=True)
class Server:
    name: str
    key: Key
    files: Path


@contextmanager
def servers(work: Path) -> Iterator[tuple[Cluster, list[Server]]]:
    with ExitStack() as stack:
        cluster, key = stack.enter_context(gateway(work))
        both = [Server("coldstore", key, cluster.directory / "disks")]
        if program := shutil.which("minio"):
            files = Path(stack.enter_context(TemporaryDirectory(dir=work)))
            both.append(Server("MinIO", peer := stack.enter_context(minio(Path(program), files)), files))
            play(peer, [signed(peer, "PUT", f"/{BUCKET}")], 1)
        else:
            print(NO_MINIO, file=sys.stderr, flush=True)
        yield cluster, both


class Comparison:
    """The runs of both servers, which take turns to go first."""

    def __init__(self, both: Sequence[Server], runs: int) -> None:
        self.turns = [(number, server) for number in range(runs) for server in both[::-1 if number % 2 else 1]]
        self.rates: dict[tuple[str, str], list[float]] = defaultdict(list)
        self.client_cpu: dict[str, list[float]] = defaultdict(list)

    def note(self, what: str, server: Server, amount: float, timing: Timing) -> None:
        self.rates[what, server.name].append(amount / timing.seconds)
        if server.name == "coldstore":
            self.client_cpu[what].append(timing.client_cpu)

    def figure(self, what: str, unit: str, at_least: float) -> Figure:
        peer = self.rates[what, "MinIO"]
        return Figure(what, unit, self.rates[what, "coldstore"], "MinIO", peer, at_least if peer else None,
                      details={"client's share of a core": self.client_cpu[what]})


def large_requests(key: Key, method: str, prefix: object, size: int, body: bytes = b"") -> list[Request]:
    return [signed(key, method, f"/{BUCKET}/{prefix}-{number}", body) for number in range(max(size // LARGE, 1))]


def large(plan: Plan) -> list[Figure]:
    body = os.urandom(LARGE)
    with servers(plan.work) as (_, both):
        runs = Comparison(both, plan.runs)
        for number, server in runs.turns:
            for what, method, sent in ("64 MiB put", "PUT", body), ("64 MiB get", "GET", b""):
                requests = large_requests(server.key, method, number, plan.size, sent)
                evict(server.files)
                runs.note(what, server, len(requests) * LARGE / 1e6, play(server.key, requests, LARGE_CLIENTS))
    return [runs.figure(f"64 MiB {verb}", "MB/s", 1) for verb in ("put", "get")]


def small(plan: Plan) -> list[Figure]:
    body = os.urandom(SMALL)
    with servers(plan.work) as (_, both):
        runs = Comparison(both, plan.runs)
        for number, server in runs.turns:
            requests = [signed(server.key, "PUT", f"/{BUCKET}/{name_of(number * SMALL_COUNT + each)}", body)
                        for each in range(SMALL_COUNT)]
            runs.note("16 KiB put", server, SMALL_COUNT, play(server.key, requests, SMALL_CLIENTS))
    return [runs.figure("16 KiB put", "objects/s", 2)]


def fill_minio(server: Server, count: int) -> None:
    """An object is a directory on each drive, with one file that does not hold its name. Putting them all would take
    many minutes, so most are links to a few that were put. That can only help MinIO's caches."""
    play(server.key, [signed(server.key, "PUT", f"/{BUCKET}/{name_of(number)}", b"x")
                      for number in range(0, count, LINKS_MAX)], 1)
    for drive in range(1, DRIVES + 1):
        top = f"{server.files}/drive{drive}/{BUCKET}"
        for number in range(count):
            if number % LINKS_MAX:
                os.mkdir(folder := f"{top}/{name_of(number)}")
                os.link(f"{top}/{name_of(number - number % LINKS_MAX)}/xl.meta", f"{folder}/xl.meta")


def listing(plan: Plan) -> list[Figure]:
    count = min(LISTED, plan.objects)
    what = f"listing of {count} keys"
    with servers(plan.work) as (cluster, both):
        fill(cluster, 0, count)
        for server in both[1:]:
            fill_minio(server, count)
        runs = Comparison(both, plan.runs)
        for _, server in runs.turns:
            runs.note(what, server, count, list_all(server.key, BUCKET, count))
    return [runs.figure(what, "keys/s", 2)]


# Alone

def seeking(plan: Plan) -> list[Figure]:
    """One run, as the simulated disks are steady."""
    with TemporaryDirectory(dir=plan.work) as top:
        one_disk = [bulk.raw_rate(Path(top)) / 1e6]
    figures = []
    with gateway(plan.work, "--sim", "--disk-speed", "--hosts", 2) as (cluster, key):
        cluster.slow_down(bulk.SLOWDOWN)
        taken = bulk.Round(plan.work, plan.size, [], {})
        for clients, (verb, body) in product(SEEKING_CLIENTS, [("put", os.urandom(LARGE)), ("get", b"")]):
            requests = large_requests(key, verb.upper(), clients, plan.size, body)
            taken.take(verb, cluster, len(requests) * LARGE, lambda: play(key, requests, clients).seconds)
            sample = taken.samples[verb]
            figures.append(Figure(f"64 MiB {verb}, simulated, {clients} clients", "MB/s",
                                  [sample.size / 1e6 / sample.seconds], "one disk", one_disk, 3,
                                  details={name: [cost] for name, cost in sample.costs.items()}))
    return figures


def median_ms(keys: Mapping[int, Key], request: Callable[[Key, int, int], Request],
              answer: bytes = b"") -> dict[int, float]:
    """For each size of bucket. They take turns request by request, and so meet the same load on the machine."""
    times = defaultdict(list)
    with ExitStack() as stack:
        connections = {count: stack.enter_context(closing(Connection(key))) for count, key in keys.items()}
        for sample in range(SAMPLES):
            for count in Random(sample).sample(list(keys), len(keys)):
                each = request(keys[count], count, sample)
                began = time.monotonic()
                assert answer in connections[count].send(each, keep=True)
                times[count].append((time.monotonic() - began) * 1000)
    return {count: median(times[count]) for count in keys}


def costs_with(keys: Mapping[int, Key]) -> dict[str, dict[int, float]]:
    rng = Random(1)
    body = os.urandom(SMALL)

    def page(size: int) -> dict[int, float]:
        def request(key: Key, count: int, _: int) -> Request:
            return signed(key, "GET", f"/{BUCKET}", list_type=2, max_keys=size,
                          start_after=f"{rng.randrange(1 << 63):016x}" if count > 3 * size else "")
        return median_ms({count: key for count, key in keys.items() if count >= size}, request,
                         f"<KeyCount>{size}<".encode())

    return {"head": median_ms(keys, lambda key, count, _: signed(
                key, "HEAD", f"/{BUCKET}/{name_of(rng.randrange(count))}")),
            "page of 10": page(10), "page of 1000": page(1000),
            "put": median_ms(keys, lambda key, count, sample: signed(
                key, "PUT", f"/{BUCKET}/{name_of(count + sample)}", body))}


def scale(plan: Plan) -> list[Figure]:
    """Each size has a cluster of its own. A cost is compared with that in the smallest bucket that has it."""
    figures = []
    with ExitStack() as stack:
        clusters, keys = {}, {}
        for count in 10, plan.objects // 10, plan.objects:
            clusters[count], keys[count] = stack.enter_context(gateway(plan.work))
            fill(clusters[count], 0, count)
        for what, costs in costs_with(keys).items():
            least, *others = costs
            figures += [Figure(f"{what} with {count} objects", "ms", [costs[count]], f"with {least}", [costs[least]],
                               at_most=2) for count in others]
        for count, cluster in clusters.items():
            list_all(keys[count], BUCKET, count + SAMPLES)
            peak = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{cluster.pid('gateway-g1')}/status").read_text())[0]
            index = sum(path.stat().st_size for path in (cluster.directory / "flash/g1").rglob("*"))
            figures += [Figure(f"peak memory with {count} objects", "MiB", [int(peak) / KIB], at_most=512),
                        Figure(f"index with {count} objects", "MiB", [index / MIB])]
    return figures


def day(plan: Plan) -> list[Figure]:
    return s3_day.measure(plan.work, plan.day)


def measure(plan: Plan, rows: Sequence[str] = ()) -> list[Figure]:
    parts = dict(zip(ROWS, [large, small, listing, seeking, scale, day]))
    return [figure for row in rows or ROWS for figure in parts[row](plan)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--runs", type=int, default=3, help="of each measurement beside MinIO (default 3)")
    parser.add_argument("--mib", type=int, default=GIB // MIB, help="of large objects in each run (default 1024)")
    parser.add_argument("--objects", type=int, default=10_000_000, help="in the largest bucket (default 10000000)")
    parser.add_argument("--day", type=float, default=DAY_SECONDS,
                        help=f"seconds in which the day is played (default {DAY_SECONDS})")
    options = parser.parse_args()
    if set(options.rows) - set(ROWS) or options.runs < 1 or options.objects < 1000:
        parser.error("a ROW is unknown, --runs is below 1, or --objects is below 1000")
    plan = Plan(BUILD, options.runs, options.mib * MIB, options.objects, options.day)
    for row in options.rows or ROWS:
        print(table(measure(plan, [row])), flush=True)


if __name__ == "__main__":
    main()
