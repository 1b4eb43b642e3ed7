"""Machines in namespaces of their own, which run what the packages' units would from the files of `init`.
It needs root."""
import os
import re
import shlex
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from harness.cluster import MARK, Cluster
from harness.machine import BUILD, PROJECT, eventually, processes_with, run
from harness.network import Namespace

UNITS = PROJECT / "packaging" / "systemd"
LEAN_JAVA = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Xms16m"
# The machine's own /var/lib and /run, in a mount namespace that ends with the daemon.
WITH_OWN_STATE = 'mount --bind "$1/var/lib" /var/lib && mount -n --bind "$1/run" /run && shift && exec "$@"'


class Switch(Namespace):
    """A bridge, with the administrator's machine on it."""

    def __init__(self, stack: ExitStack, address: str) -> None:
        super().__init__(stack, "127.0.0.1")
        with self.entered():
            run("ip", "link", "add", "switch", "address", "02:00:00:00:00:01", "type", "bridge")
            run("ip", "address", "add", f"{address}/24", "dev", "switch")
            run("ip", "link", "set", "switch", "up")


class Machine(Namespace):
    def __init__(self, stack: ExitStack, switch: Switch, cluster: Cluster, name: str, address: str) -> None:
        super().__init__(stack, "127.0.0.1")
        self.name, self.address = name, address
        self._switch, self._cluster = switch, cluster
        self._root = cluster.directory.parent / name
        self._etc = self._root / "etc"
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}
        shutil.copytree(cluster.directory / "machines" / name, self._etc)
        (cluster.directory / "log").mkdir(exist_ok=True)
        with switch.entered():
            run("ip", "link", "add", name, "type", "veth", "peer", "name", "cable", "netns", self.pid)
            run("ip", "link", "set", name, "master", "switch", "up")
        with self.entered():
            run("ip", "address", "add", f"{address}/24", "dev", "cable")
            run("ip", "link", "set", "cable", "up")
        stack.callback(self.kill)

    def _mark(self, daemon: str) -> str:
        return f"{self._cluster.environment[MARK]}-{self.name}-{daemon}"

    def _launch(self, daemon: str, unit: dict[str, str], key: str) -> "subprocess.Popen[bytes]":
        command = unit[key].replace("@bindir@", str(BUILD)).replace("/etc/coldstore", str(self._etc))
        command = command.replace("${JAVA_HEAP}", "256m")
        environment = {**os.environ, MARK: self._mark(daemon), "JAVA_TOOL_OPTIONS": LEAN_JAVA}
        with self.entered(), (self._cluster.directory / "log" / f"{daemon}-{self.name}.log").open("ab") as log:
            return subprocess.Popen(["unshare", "--mount", "--propagation", "private", "sh", "-c", WITH_OWN_STATE, "sh",
                                     self._root, *shlex.split(command)], env=environment, stdout=log, stderr=log)

    def start(self) -> None:
        """Starts each daemon that has its file and does not run, as coldstore.target does."""
        for file in sorted(UNITS.glob("coldstore-*[!@].service.in")):  # templates are jobs, not daemons
            daemon = file.name.removeprefix("coldstore-").removesuffix(".service.in")
            unit = dict(re.findall(r"^(\w+)=(.*)", file.read_text().replace("\\\n", ""), re.MULTILINE))
            if daemon in self._daemons or not (self._etc / Path(unit["ConditionPathExists"]).name).exists():
                continue
            for parent, key in ("var/lib", "StateDirectory"), ("run", "RuntimeDirectory"):
                (self._root / parent / unit.get(key, "")).mkdir(0o700, parents=True, exist_ok=True)
            if "ExecStartPre" in unit:
                assert self._launch(daemon, unit, "ExecStartPre").wait() == 0
            self._daemons[daemon] = self._launch(daemon, unit, "ExecStart")

    def take_files(self) -> None:
        """Step 3 of the guide, for a machine that runs."""
        self.kill()
        shutil.rmtree(self._etc)
        shutil.copytree(self._cluster.directory / "machines" / self.name, self._etc)
        self.start()

    def kill(self, *daemons: str) -> None:
        """kill -9 of those daemons, or all, with their children: tgtd first, which must not outlive its files."""
        def is_gone(daemon: str) -> bool:
            processes = processes_with(f"{MARK}={self._mark(daemon)}")
            for pid in sorted(processes, key=lambda pid: processes[pid] != "tgtd"):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            return not processes

        for daemon in daemons or list(self._daemons):
            eventually(lambda: is_gone(daemon), f"{daemon} of {self.name} to die")
            self._daemons.pop(daemon).wait()

    @contextmanager
    def without_power(self) -> Iterator[None]:
        """It falls silent before its processes die, so nobody is told. Afterwards it boots."""
        with self._switch.entered():
            run("ip", "link", "set", self.name, "nomaster")
        self.kill()
        yield
        shutil.rmtree(self._root / "run")
        with self._switch.entered():
            run("ip", "link", "set", self.name, "master", "switch")
        self.start()
