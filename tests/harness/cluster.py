"""A cluster made by `coldstore up`, driven from outside: by the CLI, by HTTP and by signals."""
import fcntl
import json
import os
import re
import signal
import subprocess
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from harness.keys import https, trusting
from harness.machine import BUILD, eventually, is_frozen, loop_devices_under, mounts_under, processes_with, run, sweep

MARK = "COLDSTORE_HARNESS_MARK"
ROUTES_OF_HOSTS = r"/(heartbeat|revise|io|usb)$"  # the other routes for daemons take a Master's certificate


class Cluster:
    """Daemons are named as in DIR/run/: zookeeper, master-m1, endpoint-h1, tgtd-h1."""

    def __init__(self, directory: Path, tool: Sequence[object] = (BUILD / "coldstore",)) -> None:
        self.directory = directory
        self.tool = [str(word) for word in tool]
        # Whatever is started with this environment carries the mark, and so is known to be ours.
        self.environment = {**os.environ, "COLDSTORE_CLUSTER": str(directory), MARK: str(uuid.uuid4())}
        self.timeout = 120.0  # for a command
        self._secrets: set[str] = set()

    def run(self, *arguments: object, **options: Any) -> "subprocess.CompletedProcess[str]":
        """Runs `coldstore ARGUMENTS` and asserts its exit `status`: 0 unless given, anything if None."""
        options.setdefault("timeout", self.timeout)
        return run(*self.tool, *arguments, env=self.environment, **options)

    def start(self, *arguments: object, **options: Any) -> "subprocess.Popen[bytes]":
        """Starts `coldstore ARGUMENTS` in the background."""
        return subprocess.Popen([*self.tool, *map(str, arguments)], env=self.environment, **options)

    def json(self, *arguments: object, **options: Any) -> Any:
        return json.loads(self.run(*arguments, "--json", **options).stdout)

    def refused(self, *arguments: object, status: int = 1) -> str:
        """Runs a command that must fail, and returns its complaint."""
        return self.run(*arguments, status=status).stderr

    def up(self, *options: object) -> "subprocess.CompletedProcess[str]":
        return self.run("up", self.directory, *options)

    def down(self) -> None:
        self.run("down", self.directory)

    def status(self) -> Any:
        """The status, whatever the health."""
        return self.json("status", status=None)

    def await_status(self, condition: Callable[[Any], object], what: str) -> Any:
        return eventually(lambda: condition(status := self.status()) and status, what)

    def wait(self) -> None:
        self.run("wait", "--timeout", 110)

    def create(self, volume: str, size: object, *options: object) -> str:
        """Creates a volume and returns its URL."""
        self.run("volume", "create", volume, size, *options)
        return self.url(volume)

    def create_near(self, volume: str, size: int, host: str, **options: object) -> None:
        """Creates a volume that this host exports."""
        self.api("POST", "/v1/volumes",
                 {"request": str(uuid.uuid4()), "name": volume, "size": size, "near_host": host, **options})

    def url(self, volume: str) -> str:
        url = self.run("volume", "url", volume).stdout.strip()
        self._secrets.update(re.findall(r"%(\w+)@", url))
        return url

    def config(self, daemon: str) -> Any:
        return json.loads((self.directory / "etc" / f"{daemon}.json").read_text())

    def edit(self, daemon: str, /, **changes: object) -> None:
        (self.directory / "etc" / f"{daemon}.json").write_text(json.dumps({**self.config(daemon), **changes}))

    def configure(self, daemon: str, /, **changes: object) -> None:
        """Edits the daemon's file, and restarts it."""
        self.edit(daemon, **changes)
        self.kill(daemon)
        self.up()

    def slow_down(self, slowdown: int) -> None:
        """Restarts a cluster of `--sim --disk-speed` with slower disks, which would have taken long to format."""
        self.down()
        self.edit("sim", slowdown=slowdown)
        self.up()
        self.wait()

    def image(self, disk: str) -> Path:
        return self.directory / "disks" / f"{disk}.img"

    def log(self, daemon: str) -> str:
        return (self.directory / "log" / f"{daemon}.log").read_text(errors="replace")

    def logs(self) -> dict[str, str]:
        return {path.stem: self.log(path.stem) for path in sorted((self.directory / "log").glob("*.log"))}

    @property
    def secret(self) -> str:
        return (self.directory / "etc" / "secret").read_text().strip()

    @property
    def token(self) -> str:
        """The first administrator's."""
        return (self.directory / "etc" / "token").read_text().strip()

    @property
    def ca_file(self) -> Path:
        return self.directory / "etc" / "ca.pem"

    def new_token(self, name: str, *options: str) -> str:
        token = self.run("token", "create", name, *options).stdout.strip()
        self._secrets.add(token)
        return token

    def keep_out_of_logs(self, secret: str) -> None:
        self._secrets.add(secret)

    def client_file(self, name: str, token: str) -> Path:
        """A file for `-c`, whose token is in DIR/NAME.token."""
        (self.directory / f"{name}.token").touch(0o600)
        (self.directory / f"{name}.token").write_text(token)
        usual = json.loads((self.directory / "client.json").read_text())
        (file := self.directory / f"{name}.json").write_text(json.dumps({**usual, "token_file": f"{name}.token"}))
        return file

    def http(self, daemon: str, method: str, path: str, body: object = None, token: str | None = None,
             as_daemon: bool = False) -> tuple[int, Any]:
        """One request, with `token` (none if it is empty), or else with a daemon's certificate if asked for or if
        the daemon takes nothing else, or else as the administrator."""
        as_daemon = token is None and (as_daemon or daemon.startswith(("endpoint", "controller")))
        machine = "h1" if re.search(ROUTES_OF_HOSTS, path) else "m1"
        context = trusting(self.ca_file, self.directory / "etc" / f"{machine}.pem" if as_daemon else None)
        token = "" if as_daemon else self.token if token is None else token
        return https(self.config(daemon)["listen"], context, token, method, path, body)

    def active_master(self) -> str:
        """Waits for an active Master, and returns its daemon's name."""
        return f"master-{self.status()['master']}"

    def api(self, method: str, path: str, body: object = None) -> Any:
        """A request to the active Master that must succeed."""
        status, reply = self.http(self.active_master(), method, path, body)
        assert status == 200, reply
        return reply

    def pid(self, daemon: str) -> int | None:
        """The daemon's process id, or None unless its pid file is locked."""
        with suppress(FileNotFoundError), (self.directory / "run" / f"{daemon}.pid").open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return int(file.read() or 0) or None
        return None

    def pids(self) -> dict[str, int]:
        """The daemons that run."""
        names = (path.stem for path in (self.directory / "run").glob("*.pid"))
        return {name: pid for name in names if (pid := self.pid(name))}

    def signal(self, number: int, *daemons: str) -> None:
        """Signals the daemons, which must all be running, and returns at once: SIGSTOP alone is waited for."""
        running = self.pids()
        for pid in [running[daemon] for daemon in daemons]:
            with suppress(ProcessLookupError):  # the end of one may take the next with it
                os.kill(pid, number)
        if number == signal.SIGSTOP:
            eventually(lambda: all(is_frozen(running[daemon]) for daemon in daemons), f"{daemons} to freeze")

    def kill(self, *daemons: str) -> None:
        """kill -9, and waits until they are gone."""
        before = self.pids()
        self.signal(signal.SIGKILL, *daemons)
        eventually(lambda: all(self.pid(daemon) != before[daemon] for daemon in daemons), f"{daemons} to die")

    @contextmanager
    def frozen(self, *daemons: str) -> Iterator[None]:
        self.signal(signal.SIGSTOP, *daemons)
        try:
            yield
        finally:
            self.signal(signal.SIGCONT, *(daemon for daemon in daemons if self.pid(daemon)))

    def processes(self) -> dict[int, str]:
        """Every live process that was started through this object, however indirectly."""
        return processes_with(f"{MARK}={self.environment[MARK]}")

    def leftovers(self) -> list[object]:
        return [*self.processes().items(), *mounts_under(self.directory), *loop_devices_under(self.directory)]

    def close(self) -> None:
        """Takes the cluster down. Asserts that nothing was left behind, and that no log holds a secret."""
        made = (self.directory / "etc" / "secret").exists()
        try:
            if made:
                self.down()
            assert not (left := self.leftovers()), f"left behind: {left}"
        finally:
            sweep(self.directory, f"{MARK}={self.environment[MARK]}")
        secrets = {self.secret, self.token, *self._secrets} if made else set()
        for daemon, log in self.logs().items():
            assert not any(secret in log for secret in secrets), f"the log of {daemon} holds a secret"
