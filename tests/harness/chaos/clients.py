"""Clients that keep a ledger of what they were told is written, and hold every read against it."""
import random
import shutil
import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from harness.cluster import Cluster
from harness.library import LibrarySession
from harness.machine import KIB, MIB, run
from harness.qemu import QemuSession, qemu_io

SECTOR = 512
VOLUME_BYTES = 24 * MIB


class Client(ABC):
    """A step that fails is counted. One that gets a wrong answer raises."""

    def __init__(self, name: str, seed: int) -> None:
        self.name = name
        self.rng = random.Random(f"{seed} {name}")
        self.counts: Counter[str] = Counter()
        self.failures: list[str] = []
        self.longest_step = 0.0

    @abstractmethod
    def step(self) -> float:
        """Returns the seconds to rest."""

    def fail(self, why: str) -> None:
        self.failures.append(f"{time.strftime('%H:%M:%S')} {self.name}: {why.strip()}")

    def keep_going(self, stop: threading.Event) -> None:
        rest = 0.0
        while not stop.wait(rest):
            start = time.monotonic()
            rest = self.step()
            self.longest_step = max(self.longest_step, time.monotonic() - start)


@contextmanager
def working(clients: Sequence[Client]) -> Iterator[Callable[[], bool]]:
    """Keeps them going, and gives a test of whether all still are."""
    stop = threading.Event()
    with ThreadPoolExecutor(len(clients)) as pool:
        futures = [pool.submit(client.keep_going, stop) for client in clients]
        try:
            yield lambda: not any(future.done() for future in futures)
        finally:
            stop.set()
        for future in futures:
            future.result()


class Ledger:
    """The byte that fills each sector. After a write that failed, it may be any of several."""

    def __init__(self, size: int) -> None:
        self.patterns = bytearray(size // SECTOR)
        self.doubts: dict[int, set[int]] = {}

    def note(self, sectors: range, pattern: int, acknowledged: bool) -> None:
        for sector in sectors:
            if acknowledged:
                self.patterns[sector] = pattern
                self.doubts.pop(sector, None)
            else:
                self.doubts.setdefault(sector, {self.patterns[sector]}).add(pattern)

    def sure_run(self, sectors: range) -> range:
        """As many of them as hold one byte for certain, from the first."""
        pattern = self.patterns[sectors.start]
        return range(sectors.start, next((sector for sector in sectors
                                          if self.patterns[sector] != pattern or sector in self.doubts), sectors.stop))

    def check(self, copy: Path) -> None:
        content = copy.read_bytes()
        assert len(content) == len(self.patterns) * SECTOR
        wrong = [sector for sector, pattern in enumerate(self.patterns)
                 if not any(content[sector * SECTOR:(sector + 1) * SECTOR] == bytes([allowed]) * SECTOR
                            for allowed in self.doubts.get(sector, [pattern]))]
        assert not wrong, f"{len(wrong)} sectors of {copy} are wrong, from {wrong[:5]}"


class BlockClient(Client):
    def __init__(self, name: str, seed: int, session: QemuSession | LibrarySession) -> None:
        super().__init__(name, seed)
        self.session = session
        self.ledger = Ledger(VOLUME_BYTES)

    def _succeeds(self, verb: str, pattern: int, sectors: range) -> bool:
        command = f"{verb} -P {pattern} {sectors.start * SECTOR} {len(sectors) * SECTOR}"
        if verb == "write" and pattern == 0:  # QEMU would call a discard that has failed a success
            command = f"write -z -u {sectors.start * SECTOR} {len(sectors) * SECTOR}"
        reply = self.session.attempt(command)
        assert "verification failed" not in reply, f"{self.name} got wrong bytes: {command}: {reply}"
        if "bytes at offset" not in reply:
            self.fail(f"{command}: {reply}")
            return False
        self.counts[verb] += 1
        return True

    def step(self) -> float:
        count = self.rng.choice([SECTOR, 4 * KIB, 12 * KIB, 128 * KIB, MIB]) // SECTOR
        first = self.rng.randrange(0, len(self.ledger.patterns) - count, self.rng.choice([1, 8, 256]))
        sectors = range(first, first + count)
        if self.rng.random() < 0.5:
            discards = first % 8 == count % 8 == 0 and self.rng.random() < 0.1
            pattern = 0 if discards else self.rng.randrange(1, 256)
            self.ledger.note(sectors, pattern, self._succeeds("write", pattern, sectors))
        elif sectors := self.ledger.sure_run(sectors):
            self._succeeds("read", self.ledger.patterns[first], sectors)
        return 4 if self.rng.random() < 0.01 else 0.03  # now and then long enough for its disks to sleep


class Tenant(Client):
    """Creates volumes where it has deleted others."""

    def __init__(self, cluster: Cluster, seed: int) -> None:
        super().__init__("tenant", seed)
        self.cluster = cluster

    def _carry_out(self, *command: object) -> bool:
        """The Master may be away for longer than a command waits."""
        self.counts[str(command[1])] += (done := self.cluster.run(*command, status=None).returncode == 0)
        return done

    def step(self) -> float:
        if self._carry_out("volume", "create", self.name, "4M"):
            if url := self.cluster.run("volume", "url", self.name, status=None).stdout.strip():
                qemu_io(url, "read -P 0 0 4M", "write -P 9 0 4M")
        self._carry_out("volume", "delete", self.name, "--yes")
        return 5


class Archivist(Client):
    """Takes snapshots of a tree that changes, and restores earlier ones."""
    KEPT = 4

    def __init__(self, cluster: Cluster, seed: int, work: Path) -> None:
        super().__init__("archive", seed)
        self.cluster, self.work = cluster, work
        self.snapshots: list[str] = []
        (work / "tree").mkdir(parents=True)
        cluster.run("archive", "create", self.name)

    def _carry_out(self, verb: str, *arguments: object) -> bool:
        done = self.cluster.run("archive", verb, self.name, *arguments, status=None, timeout=300)
        assert done.returncode in (0, 1), f"archive {verb}: {done.stderr}"
        self.counts[verb if done.returncode == 0 else "refused"] += 1
        return done.returncode == 0

    def restores(self, snapshot: str) -> bool:
        shutil.rmtree(back := self.work / "back", ignore_errors=True)
        if done := self._carry_out("get", snapshot, back):
            run("diff", "-r", self.work / snapshot, back)
        return done

    def step(self) -> float:
        name = f"s{self.counts.total()}"
        (self.work / "tree" / str(self.rng.randrange(8))).write_bytes(self.rng.randbytes(self.rng.randrange(MIB)))
        shutil.copytree(self.work / "tree", self.work / name)
        if self._carry_out("put", name, self.work / name):
            self.snapshots.append(name)
        if len(self.snapshots) > self.KEPT and self._carry_out("rm", self.snapshots.pop(0), "--yes"):
            self._carry_out("gc")
        if self.snapshots:
            self.restores(self.rng.choice(self.snapshots))
        return 3
