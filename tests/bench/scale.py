"""A real Master and a real ZooKeeper under many disks, whose endpoints are stand-ins that speak the real protocol."""
import random
import resource
import subprocess
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bench.figure import Figure
from harness.cluster import Cluster
from harness.machine import BUILD, GIB, eventually
from harness.meter import resident_bytes
from harness.znodes import disk_record, hold_presence, preload, zookeeper

DISKS_PER_HOST = 64
HOSTS_PER_RACK = 8
ALLOCATIONS = 100
QUESTIONS = 21
MASTERS = ("master-m1", "master-m2")
# The schedules are off, since a stand-in has nothing to scrub or verify.
POLICY = {"code": "13+3", "max_data": 13, "host_timeout_ms": 10000, "verify_interval": 0, "scrub_interval": 0}


@dataclass
class Readings:
    allocation_ms: list[float] = field(default_factory=list)
    status_ms: list[float] = field(default_factory=list)
    page_ms: list[float] = field(default_factory=list)
    takeover_s: list[float] = field(default_factory=list)
    recovery_s: list[float] = field(default_factory=list)
    megabytes: list[float] = field(default_factory=list)


def record_fleet(cluster: Cluster, hosts: list[str], disks: int) -> None:
    endpoint = cluster.config("endpoint-h1")
    records = [disk_record(f"d{number + 1}", hosts[number // DISKS_PER_HOST]) for number in range(disks)]
    with zookeeper(cluster) as client:
        preload(client, "hosts", {name: {"version": 1, "name": name, "rack": f"r{number // HOSTS_PER_RACK}",
                                         "address": endpoint["listen"], "portal": endpoint["portal"],
                                         "disk_format": 2}
                                  for number, name in enumerate(hosts)})
        preload(client, "disks", {record["id"]: record for record in records})


@contextmanager
def daemon(cluster: Cluster, name: str, *command: object) -> Iterator[None]:
    with (cluster.directory / "log" / f"{name}.log").open("ab") as log, \
            subprocess.Popen(list(map(str, command)), env=cluster.environment, stdout=log, stderr=log) as process:
        try:
            yield
        finally:
            process.kill()


def start_master(stack: ExitStack, cluster: Cluster, name: str) -> None:
    cluster.edit(name, **POLICY)
    stack.enter_context(daemon(cluster, name, BUILD / "coldstore-master", cluster.directory / "etc" / f"{name}.json"))


def ask(cluster: Cluster, master: str, method: str, path: str, body: object = None) -> Any:
    """Repeats the request while the Master is unavailable, as a client does."""
    def attempt() -> Any:
        with suppress(OSError):
            status, reply = cluster.http(master, method, path, body)
            assert status in (200, 503), reply
            return status == 200 and reply
    return eventually(attempt, f"{master} to answer {path}", 300)


def create(cluster: Cluster, master: str, size: int, host: str) -> float:
    """Seconds until the volume is recorded, claimed and served."""
    start, request = time.monotonic(), str(uuid.uuid4())
    ask(cluster, master, "POST", "/v1/volumes", {"request": request, "name": request, "size": size, "near_host": host})
    return time.monotonic() - start


def await_health(cluster: Cluster, master: str) -> None:
    def healthy() -> bool:
        time.sleep(0.5)  # until then a status visits every disk
        status = ask(cluster, master, "GET", "/v1/status")
        return bool(status["health"] == "ok" and status["settled"])
    eventually(healthy, "every host to have its assignment", 300)


def question_ms(cluster: Cluster, master: str, path: str) -> list[float]:
    def once() -> float:
        start = time.monotonic()
        ask(cluster, master, "GET", path)
        return 1000 * (time.monotonic() - start)
    return [once() for _ in range(QUESTIONS)]


def exercise(stack: ExitStack, cluster: Cluster, hosts: list[str], runs: int) -> Readings:
    readings, rng = Readings(), random.Random(1)
    active, standby = MASTERS
    await_health(cluster, active)
    for host in hosts[::4]:  # so that there are groups and volumes everywhere
        create(cluster, active, 10**12, host)
    await_health(cluster, active)
    readings.allocation_ms = [1000 * create(cluster, active, 100 * GIB, rng.choice(hosts)) for _ in range(ALLOCATIONS)]
    await_health(cluster, active)
    readings.status_ms = question_ms(cluster, active, "/v1/status")
    readings.page_ms = question_ms(cluster, active, "/v1/disks?limit=100&after=d500")
    for _ in range(runs):
        earlier = len(cluster.log(standby))
        start_master(stack, cluster, standby)
        eventually(lambda: "has read the records ahead" in cluster.log(standby)[earlier:], "the standby", 300)
        readings.megabytes.append(resident_bytes(cluster, active, "VmHWM") / 1e6)
        start = time.monotonic()
        cluster.kill(active)
        active, standby = standby, active
        create(cluster, active, 100 * GIB, rng.choice(hosts))
        readings.takeover_s.append(time.monotonic() - start)
        await_health(cluster, active)
        readings.recovery_s.append(time.monotonic() - start)
    readings.megabytes.append(resident_bytes(cluster, active, "VmHWM") / 1e6)
    return readings


def load(parent: Path, disks: int, runs: int) -> Readings:
    hosts = [f"s{number + 1}" for number in range(-(-disks // DISKS_PER_HOST))]
    with TemporaryDirectory(dir=parent) as work, closing(Cluster(Path(work, "cluster"))) as cluster, \
            ExitStack() as stack:
        cluster.up("--masters", len(MASTERS), "--disks", 1, "--disk-size", "1G")
        cluster.kill("endpoint-h1", *MASTERS)
        record_fleet(cluster, hosts, disks)
        hold_presence(stack.enter_context(zookeeper(cluster)), hosts)
        start_master(stack, cluster, MASTERS[0])
        stack.enter_context(daemon(cluster, "stand-ins", BUILD / "tests" / "bench" / "stand_in",
                                   cluster.directory / "etc" / "endpoint-h1.json", len(hosts), HOSTS_PER_RACK))
        readings = exercise(stack, cluster, hosts, runs)
    return readings


def measure(parent: Path, runs: int, disks: int) -> list[Figure]:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # for the stand-ins' connections
    few, many = load(parent, disks // 10, runs), load(parent, disks, runs)
    figures = [Figure(f"allocation, {disks:,} disks", "ms", many.allocation_ms, f"{disks // 10:,} disks",
                      few.allocation_ms, at_most=2),
               Figure(f"status, {disks:,} disks", "ms", many.status_ms, f"{disks // 10:,} disks", few.status_ms),
               Figure(f"a page of 100, {disks:,} disks", "ms", many.page_ms, f"{disks // 10:,} disks", few.page_ms,
                      at_most=2)]
    for count, readings in (disks // 10, few), (disks, many):
        figures += [Figure(f"Master's peak memory, {count:,} disks", "MB", readings.megabytes, at_most=1000),
                    Figure(f"standby creates a volume, {count:,} disks", "s", readings.takeover_s, at_most=10),
                    Figure(f"standby has every host in hand, {count:,} disks", "s", readings.recovery_s)]
    return figures
