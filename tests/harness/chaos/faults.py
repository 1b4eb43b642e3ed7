"""What goes wrong. Each fault lasts for a `with` block, after which `up` starts whatever has died."""
import os
import random
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL

from harness.chaos.budget import BudgetWatch
from harness.chaos.s3_client import GATEWAYS
from harness.cluster import Cluster
from harness.damage import overwrite
from harness.disks import disks_of
from harness.machine import GIB, KIB, eventually, sparse_file
from harness.unit import daemons_of

HOSTS = ("h1", "h2", "h3", "h4")
MASTERS = ("master-m1", "master-m2", "master-m3")
HUBS = tuple(f"hub{number}" for number in range(1, 13))
PARITY = 2

Fault = Callable[[], AbstractContextManager[object]]


class Faults:
    def __init__(self, cluster: Cluster, seed: int, flash: dict[str, Path], budget: BudgetWatch) -> None:
        self.cluster, self.flash, self.budget = cluster, flash, budget
        self.rng = random.Random(seed)
        self.counts: Counter[str] = Counter()
        self._bays: list[str] = []  # that hold a part of a volume
        self._master = MASTERS[0]

    def _tell(self, kind: str, *victims: object) -> None:
        self.counts[kind] += 1
        print(time.strftime("%H:%M:%S"), kind, *victims, flush=True)

    @contextmanager
    def _stop(self, what: str, *daemons: str) -> Iterator[None]:
        """Kills or freezes those that run."""
        running = [daemon for daemon in daemons if self.cluster.pid(daemon)]
        freezes = self.rng.random() < 0.5
        if running:
            self._tell(f"{'freeze' if freezes else 'kill'} {what}", *running)
        if freezes:
            with self.cluster.frozen(*running):
                yield
        else:
            self.cluster.kill(*running)
            yield

    # The control path

    def master(self) -> AbstractContextManager[None]:
        return self._stop("Master", self.rng.choice([self._master, self._master, *MASTERS]))

    def zookeeper(self) -> AbstractContextManager[None]:
        return self._stop("ZooKeeper", "zookeeper")

    def controller(self) -> AbstractContextManager[None]:
        return self._stop("Controller", self.rng.choice(["controller-h1", "controller-h2"]))

    # S3

    @contextmanager
    def gateway(self) -> Iterator[None]:
        """Mostly the owner, and then often for long enough that the other takes over."""
        owners = [each["name"] for each in self.cluster.status().get("gateways", []) if each["role"] != "standby"]
        with self._stop("gateway", f"gateway-{self.rng.choice([*(owners or GATEWAYS)[:1]] * 2 + [*GATEWAYS])}"):
            time.sleep(self.rng.choice([0, 0, 6]))
            yield

    # Hosts and the fabric

    def host(self) -> AbstractContextManager[None]:
        return self._stop("host", *daemons_of(self.cluster, self.rng.choice(HOSTS)))

    @contextmanager
    def host_power(self) -> Iterator[None]:
        self._tell("cut a host's power", host := self.rng.choice(HOSTS))
        self.cluster.run("sim", "crash", host)
        yield

    @contextmanager
    def unit_power(self) -> Iterator[None]:
        self.budget.note()
        self._tell("cut the power of the unit and its hosts")
        self.cluster.kill(*(daemon for host in HOSTS for daemon in daemons_of(self.cluster, host)
                            if not daemon.startswith("tgtd")), "sim")
        yield

    @contextmanager
    def hub(self) -> Iterator[None]:
        self._tell("break a hub", hub := self.rng.choice(HUBS))
        with self._broken(hub):
            yield

    @contextmanager
    def move(self) -> Iterator[None]:
        """It may well be refused, or outlast its Master."""
        self._tell("restore a host", host := self.rng.choice(HOSTS))
        with self.cluster.start("host", "restore", host, stdout=DEVNULL, stderr=DEVNULL) as order:
            try:
                yield
            finally:
                order.kill()

    @contextmanager
    def full_flash(self) -> Iterator[None]:
        self._tell("fill the flash", host := self.rng.choice(HOSTS))
        with filled(self.flash[host]):
            yield

    # Disks

    @contextmanager
    def _broken(self, *parts: str) -> Iterator[None]:
        for part in parts:
            self.cluster.run("sim", "break", part)
        try:
            yield
        finally:
            if self.cluster.pid("sim"):  # one that has lost its power forgets them
                for part in parts:
                    self.budget.mend(part)

    @contextmanager
    def rot(self) -> Iterator[None]:
        """Of whatever lies there: data, parity or metadata."""
        image = self.cluster.image(self.rng.choice(self._bays))
        self._tell("rot sectors", image.name, offset := self.rng.choice(written_pages(image)))
        overwrite(image, offset, self.rng.randbytes(self.rng.choice([512, 4 * KIB, 64 * KIB])))
        yield

    @contextmanager
    def removal(self) -> Iterator[None]:
        self._tell("remove disks", *(bays := self.rng.sample(self._bays, self.rng.randint(1, PARITY))))
        with self._broken(*bays):
            yield

    @contextmanager
    def retirement(self) -> Iterator[None]:
        bay = self.rng.choice(self._bays)
        name, = (name for name, disk in disks_of(self.cluster).items()
                 if disk["bay"] == bay and disk["state"] != "expired")
        if self.cluster.run("disk", "retire", name, status=None).returncode == 0:  # not with a local volume
            self._tell("retire a disk", name)
        yield

    # Rounds

    def _replace_expired_disks(self) -> None:
        """New hardware is all that the cluster is given."""
        disks = disks_of(self.cluster).values()
        for bay in {disk["bay"] for disk in disks if disk["may_be_pulled"]} - \
                {disk["bay"] for disk in disks if not disk["may_be_pulled"]} - {""}:
            with self._broken(bay):
                self.cluster.image(bay).unlink()
                sparse_file(self.cluster.image(bay), GIB)
            eventually(lambda: self.cluster.run("disk", "add", bay, "--bay", "--burn-in", 0,
                                                status=None).returncode == 0, f"a new disk in bay {bay}")
            self.budget.settle()

    def _survey(self) -> None:
        self.cluster.wait()
        self._replace_expired_disks()
        disks = disks_of(self.cluster)
        used = {member["disk"] for group in self.cluster.json("group", "list") for member in group["members"]}
        self._bays = sorted(disks[name]["bay"] for name in used)
        self._master = self.cluster.active_master()

    def kinds(self) -> list[list[Fault]]:
        """In the order in which they strike. Those of the disks come first."""
        return [[self.rot, self.rot, self.removal, self.removal, self.retirement],
                [self.gateway],
                [self.host, self.host, self.host_power, self.host_power, self.unit_power, self.hub, self.move,
                 self.full_flash],
                [self.master, self.master, self.zookeeper, self.controller]]

    def play_round(self, meanwhile: Callable[[], None]) -> None:
        """One fault of each kind may overlap. Only one of the disks waits for the cluster to heal first, since more
        than M disks at once is more than is promised."""
        chosen = [self.rng.choice(kind) if self.rng.random() < 0.7 else None for kind in self.kinds()]
        if chosen[0]:
            self._survey()
        with ExitStack() as stack:
            for fault in filter(None, chosen):
                stack.enter_context(fault())
                time.sleep(self.rng.choice([0, 0.2, 1.6]))
            time.sleep(pause := self.rng.choice([0, 1, 3, 6]))
            if pause >= 3:
                meanwhile()
        self.cluster.up()
        self.budget.settle()


@contextmanager
def filled(directory: Path) -> Iterator[None]:
    """Its file system has no room meanwhile."""
    with (filler := directory / "filler").open("wb", buffering=0) as file, suppress(OSError):
        while file.write(bytes(64 * KIB)):
            pass
    try:
        yield
    finally:
        filler.unlink()


def written_pages(image: Path) -> list[int]:
    pages: list[int] = []
    with image.open("rb") as file, suppress(OSError):  # which says that there is no more data
        while True:
            start = file.seek(file.tell(), os.SEEK_DATA)
            pages += range(start, file.seek(start, os.SEEK_HOLE), 4 * KIB)
    return pages
