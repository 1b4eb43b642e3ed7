"""Counts what a cluster's work costs: bytes on its disks, packets between its daemons, memory and flash."""
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from harness.cluster import Cluster
from harness.disks import disks_of, traffic
from harness.machine import allocated_bytes


@dataclass(frozen=True)
class Cost:
    seconds: float  # for people: tests assert only the counts
    read: int  # bytes, of all disks
    written: int
    packets: int
    memory: int  # the endpoints' resident bytes afterwards
    flash: int

    HEADING = f"{'seconds':>8} {'read MB':>9} {'written MB':>10} {'packets':>9} {'memory MB':>9} {'flash MB':>8}"

    def __str__(self) -> str:
        return (f"{self.seconds:8.2f} {self.read / 1e6:9.1f} {self.written / 1e6:10.1f} {self.packets:9} "
                f"{self.memory / 1e6:9.0f} {self.flash / 1e6:8.1f}")


def resident_bytes(cluster: Cluster, daemon: str, field: str) -> int:
    status = Path(f"/proc/{cluster.pid(daemon)}/status").read_text()
    return 1024 * int(re.findall(rf"^{field}:\s+(\d+) kB", status, re.MULTILINE)[0])


def memory_of(cluster: Cluster, kind: str) -> int:
    """The resident bytes of all daemons of a kind, such as `endpoint`."""
    return sum(resident_bytes(cluster, daemon, "VmRSS") for daemon in cluster.pids() if daemon.startswith(kind))


def flash_of(cluster: Cluster) -> int:
    """What the copies of the disks' maps take."""
    return sum(map(allocated_bytes, (cluster.directory / "flash").rglob("*.map")))


def loopback_packets() -> int:
    return int(re.findall(r"lo:\s*\d+\s+(\d+)", Path("/proc/thread-self/net/dev").read_text())[0])


class Meter:
    """For a cluster that has a network namespace to itself, so that all packets on loopback are its own."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.costs: dict[str, Cost] = {}
        self._moved = (0, 0)
        print(f"{'':20} {Cost.HEADING}")

    def _bytes_moved(self) -> tuple[int, int]:
        written = sum(traffic(self.cluster, "written_bytes").values())
        return sum(disk["read_bytes"] for disk in disks_of(self.cluster).values()), written

    @contextmanager
    def step(self, name: str, starts_hosts: bool = False) -> Iterator[None]:
        """Notes the cost of the block, with all that the disks do from the step before until they rest. Hosts count
        from their start."""
        read_before, written_before = (0, 0) if starts_hosts else self._moved
        packets, start = loopback_packets(), time.monotonic()
        yield
        packets, seconds = loopback_packets() - packets, time.monotonic() - start
        read, written = self._moved = self._bytes_moved()
        self.costs[name] = Cost(seconds, read - read_before, written - written_before, packets,
                                memory_of(self.cluster, "endpoint"), flash_of(self.cluster))
        print(f"{name:20} {self.costs[name]}", flush=True)
