"""What operators do wrong, beside the faults of machines."""
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import DEVNULL

from harness.chaos.budget import BudgetWatch
from harness.chaos.faults import PARITY, Fault, Faults, filled
from harness.cluster import Cluster
from harness.machine import BUILD

DAY = 86400


class Clock:
    """The wall clock of all that the cluster starts from now on, but for the simulated hosts, which keep the true
    time."""

    def __init__(self, cluster: Cluster, file: Path) -> None:
        self.file = file
        file.write_bytes(bytes(8))
        cluster.environment.update(LD_PRELOAD=str(BUILD / "tests" / "clock_shim.so"), COLDSTORE_CLOCK_OFFSET=str(file))

    def set_off(self, seconds: int) -> None:
        with self.file.open("r+b", buffering=0) as file:
            file.write(seconds.to_bytes(8, "little", signed=True))


class Mistakes(Faults):
    """`foreign` is the image of a disk of another cluster."""

    def __init__(self, cluster: Cluster, seed: int, flash: dict[str, Path], budget: BudgetWatch, clock: Clock,
                 key_file: Path, foreign: Path) -> None:
        super().__init__(cluster, seed, flash, budget)
        self.clock, self.key_file, self.foreign = clock, key_file, foreign

    def kinds(self) -> list[list[Fault]]:
        disks, *others = super().kinds()
        return [[*disks, self.foreign_disk, self.offline_disk],
                [self.full_cluster, self.full_logs, self.clock_jump, self.command_twice, self.command_interrupted],
                *others]

    def _swap(self, bay: str, aside: Path, incoming: Path) -> None:
        with self._broken(*([bay] if self.cluster.pid("sim") else [])):
            self.cluster.image(bay).rename(aside)
            incoming.rename(self.cluster.image(bay))

    @contextmanager
    def foreign_disk(self) -> Iterator[None]:
        self._tell("put in a disk of another cluster", bay := self.rng.choice(self._bays))
        own, written = self.foreign.with_name("own.img"), self.foreign.stat().st_mtime_ns
        self._swap(bay, own, self.foreign)
        assert self.cluster.run("disk", "add", bay, "--bay", status=None).returncode == 1
        yield
        self._swap(bay, self.foreign, own)
        assert self.foreign.stat().st_mtime_ns == written, "the other cluster's disk was written to"

    @contextmanager
    def offline_disk(self) -> Iterator[None]:
        self._tell("have the kernel set a disk offline", bay := self.rng.choice(self._bays))
        self.cluster.run("sim", "break", bay, "--fault", "offline")
        yield
        if self.cluster.pid("sim"):
            self.budget.mend(bay)

    @contextmanager
    def full_cluster(self) -> Iterator[None]:
        """The others may take room meanwhile, so the volume may be refused."""
        size = self.cluster.status().get("free_bytes", 0)
        if self.cluster.run("volume", "create", f"glutton-{self.counts.total()}", size, status=None).returncode == 0:
            self._tell("fill the cluster", size)
        yield

    @contextmanager
    def full_logs(self) -> Iterator[None]:
        self._tell("fill the file system of the logs")
        with filled(self.cluster.directory / "log"):
            yield

    @contextmanager
    def clock_jump(self) -> Iterator[None]:
        """Certificates begin a week early, and nothing is promised beyond that."""
        self._tell("let the clock jump", seconds := self.rng.choice([-5 * DAY, -3600, -30, 30, 3600, 40 * DAY]))
        self.clock.set_off(seconds)
        try:
            yield
        finally:
            self.clock.set_off(0)

    def _some_command(self) -> list[object]:
        """None of them may harm the clients' data."""
        commands: list[list[object]] = [
            ["volume", "create", "spare", "20M"], ["volume", "grow", "spare", "40M"],
            ["volume", "rename", "spare", "renamed"], ["volume", "delete", self.rng.choice(["spare", "renamed"])],
            ["code", "set", f"{self.rng.choice([3, 4, 5])}+{PARITY}"],
            ["key", "change", self.key_file.with_name("copy")],
            ["scrub"], ["verify"], ["archive", "gc", "archive"], ["archive", "check", "archive"],
            ["token", "create", "spare", "--role", "viewer"], ["token", "revoke", "spare"], ["master", "failover"]]
        if (command := self.rng.choice(commands))[0] == "key":
            self.cluster.run("key", "add", self.key_file)
            shutil.copy(self.key_file, self.key_file.with_name("copy"))
        return [*command, "--yes"]

    @contextmanager
    def _running(self, command: list[object], times: int, seconds: float | None) -> Iterator[None]:
        """They are killed after so many seconds, or else when the faults end. None may crash."""
        with ExitStack() as stack:
            orders = [stack.enter_context(self.cluster.start(*command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL))
                      for _ in range(times)]
            for order in orders:
                stack.callback(order.kill)
            if seconds is None:
                yield
            else:
                time.sleep(seconds)
        assert all(order.returncode in (-9, 0, 1, 3) for order in orders), (command, orders)
        if seconds is not None:
            yield

    @contextmanager
    def command_twice(self) -> Iterator[None]:
        self._tell("give a command twice", *(command := self._some_command()))
        with self._running(command, 2, None):
            yield

    @contextmanager
    def command_interrupted(self) -> Iterator[None]:
        self._tell("interrupt a command", *(command := self._some_command()))
        with self._running(command, 1, self.rng.choice([0.02, 0.05, 0.2, 1])):
            yield

    def play_round(self, meanwhile: Callable[[], None]) -> None:
        """The operator gives the room back, also that of a creation which seemed to fail."""
        super().play_round(meanwhile)
        for name in [volume["name"] for volume in self.cluster.json("volume", "list")]:
            if name.startswith("glutton"):
                self.cluster.run("volume", "delete", name, "--yes", status=None)
