"""A day of backups and stray reads through S3, on 64 simulated disks, in compressed time.

Only the waits are shortened. Transfers, relays and spin grants take their real time, and so count many times over."""
import random
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from bench.day import DAY, DISKS, IDLE, VISITS, restart_with
from bench.figure import Figure
from bench.s3_load import Connection, play, signed
from harness.cluster import Cluster
from harness.machine import KIB, MIB, eventually
from harness.power import stats
from harness.s3 import Key, new_key, owner

BUCKET = "day"
SPIN_UP = 20
MINUTE, HOUR = 60, 3600
OLD_OBJECTS, OLD_BYTES, READ_BYTES = 16, 64 * MIB, 128 * KIB
BACKUP_HOURS, PACKS, PACK_BYTES, PACK_SECONDS = (1, 2, 3, 12, 22), 60, MIB, 40
IMAGE_HOUR, IMAGE_OBJECTS = 4, 4


@dataclass(frozen=True, order=True)
class Step:
    second: float
    method: str
    key: str = ""  # without one, a GET is a listing
    size: int = 0
    offset: int = 0


def backup(hour: int) -> Iterator[Step]:
    """In restic's order: a lock, the last index, packs as they fill, a new index, and then a prune."""
    start, end = hour * HOUR, hour * HOUR + (PACKS + 1) * PACK_SECONDS
    yield Step(start, "PUT", f"{hour}/lock", 200)
    yield Step(start + 1, "GET")
    yield Step(start + 2, "GET", f"{hour}/old-index", READ_BYTES)
    for number in range(PACKS):
        yield Step(start + (number + 1) * PACK_SECONDS, "PUT", f"{hour}/pack-{number}", PACK_BYTES)
    yield Step(end, "PUT", f"{hour}/index", READ_BYTES)
    for number in range(PACKS // 4):
        yield Step(end + 1 + number, "DELETE", f"{hour}/old-pack-{number}")
    yield Step(end + MINUTE, "DELETE", f"{hour}/lock")


def stray_reads() -> Iterator[Step]:
    """Visits come mostly by day, and make up to four reads some minutes apart. No object is favoured."""
    rng = random.Random(1)
    for _ in range(VISITS):
        second = rng.triangular(0, DAY * 0.98)
        for _ in range(rng.randint(1, 4)):
            yield Step(second, "GET", f"old/{rng.randrange(OLD_OBJECTS)}", READ_BYTES,
                       rng.randrange(OLD_BYTES - READ_BYTES))
            second += rng.expovariate(1 / 150)


def traffic() -> list[Step]:
    return sorted([*(step for hour in BACKUP_HOURS for step in backup(hour)),
                   *(Step(IMAGE_HOUR * HOUR, "PUT", f"image/{number}", OLD_BYTES) for number in range(IMAGE_OBJECTS)),
                   *(Step((hour + 0.5) * HOUR, "PUT", f"logs/{hour}", 16 * KIB) for hour in range(24)),
                   *(Step(second, method, key) for second in range(0, DAY, 5 * MINUTE)
                     for method, key in (("GET", ""), ("HEAD", "old/0"))),
                   *stray_reads()])


def store_the_past(key: Key, noise: bytes) -> None:
    def puts(sizes: dict[str, int], clients: int) -> None:
        play(key, [signed(key, "PUT", f"/{BUCKET}/{name}", noise[:size]) for name, size in sizes.items()], clients)

    play(key, [signed(key, "PUT", f"/{BUCKET}")], 1)
    puts({f"old/{number}": OLD_BYTES for number in range(OLD_OBJECTS)}, 4)
    for hour in BACKUP_HOURS:
        puts({f"{hour}/old-index": READ_BYTES, **{f"{hour}/old-pack-{n}": PACK_BYTES for n in range(PACKS // 4)}}, 1)


def take(step: Step, key: Key, noise: bytes) -> float:
    """Every object is a beginning of `noise`. Returns the real seconds that it took."""
    began = time.monotonic()
    contents = noise[step.offset:step.offset + step.size]
    is_read = step.method == "GET" and step.size > 0
    request = signed(key, step.method, f"/{BUCKET}/{step.key}", contents if step.method == "PUT" else b"",
                     {"Range": f"bytes={step.offset}-{step.offset + step.size - 1}"} if is_read else {})
    with closing(Connection(key)) as connection:
        answer = connection.send(request, keep=True)
    assert not is_read or answer == contents, f"wrong bytes for {step}"
    return time.monotonic() - began


def play_day(cluster: Cluster, key: Key, noise: bytes, seconds: float) -> tuple[list[float], float]:
    """Returns the watts over the day, and the real seconds of the longest request."""
    def meter() -> list[float]:
        readings = []
        while not over.wait(0.2):
            readings.append(stats(cluster)["watts"])
        return readings

    stats(cluster, reset=True)
    start = time.monotonic()
    over = threading.Event()
    with ThreadPoolExecutor(64) as pool, ExitStack() as stack:
        stack.callback(over.set)
        watts = pool.submit(meter)
        taken = []
        for step in traffic():
            time.sleep(max(0, start + step.second * seconds / DAY - time.monotonic()))
            taken.append(pool.submit(take, step, key, noise))
        time.sleep(max(0, start + seconds - time.monotonic()))
    return watts.result(), max(job.result() for job in taken)


def measure(parent: Path, seconds: float) -> list[Figure]:
    """The read caches are off, since they would hold much of this little data."""
    noise = random.Random(2).randbytes(OLD_BYTES)
    idle = IDLE * seconds / DAY
    with TemporaryDirectory(dir=parent) as work, closing(Cluster(Path(work, "cluster"))) as cluster:
        cluster.timeout = 600
        cluster.up("--sim", "--hosts", 4, "--disks", DISKS, "--disk-size", "1G", "--code", "13+3", "--s3", "--idle", 0,
                   "--spin-up", f"{SPIN_UP * seconds / DAY:.3f}")
        store_the_past(key := new_key(cluster, "day"), noise)
        cluster.wait()
        always_on = stats(cluster)["watts"]
        restart_with(cluster, {"idle": idle, "standby": 4 * idle}, cache_mib=0)
        owner(cluster)
        eventually(lambda: not stats(cluster)["spinning"], "the disks to sleep", 60 + 8 * idle)
        watts, longest = play_day(cluster, key, noise, seconds)
        disks = stats(cluster)["disks"].values()
    return [Figure("disk time asleep", "%", [100 - mean(disk["spinning_ms"] for disk in disks) / 10 / seconds],
                   at_least=97),
            Figure("mean power", "W", [mean(watts)], "all spinning", [always_on]),
            Figure("disks that woke", f"of {DISKS}", [sum(disk["spin_ups"] > 0 for disk in disks)]),
            Figure("mean spin-ups of a disk", "a day", [mean(disk["spin_ups"] for disk in disks)]),
            Figure("most spin-ups of a disk", "a day", [max(disk["spin_ups"] for disk in disks)]),
            Figure("longest request", "real s", [longest])]
