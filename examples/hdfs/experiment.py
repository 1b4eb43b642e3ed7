#!/usr/bin/python3
"""Runs HDFS on coldstore volumes, and switches a disk and crashes a host while a file is written and read.
It needs root, Maven, and coldstore with its simulator."""
import argparse
import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from hadoop import BLOCK_BYTES, Failure, Hadoop, block_files

VOLUMES = {"dn1": "h2", "dn2": "h3", "dn3": "h4"}  # h1 stands for the NameNode's host
PIECE = 256 << 10
WRITE_RATE = 4 << 20
CALM_SECONDS = 4
MOST_READINGS = 2000


def run(*command: object) -> str:
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    if done.returncode:
        raise Failure(f"{' '.join(done.args)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


class Unit:
    """UStore's prototype, simulated: four hosts and sixteen disks behind a USB fabric."""

    def __init__(self, directory: Path, stack: ExitStack) -> None:
        self.directory = directory
        run("coldstore", "up", directory, "--sim", "--hosts", 4, "--disks", 16, "--disk-size", "2G", "--enumeration", 2)
        stack.callback(run, "coldstore", "down", directory)

    def call(self, *arguments: object) -> Any:
        return json.loads(run("coldstore", "-c", self.directory, "--json", *arguments))

    def make_device(self, volume: str, host: str, stack: ExitStack) -> str:
        """A volume is placed near its client. HDFS has replicas, so it needs no parity across disks."""
        client = self.directory / f"client-{host}.json"
        client.write_text(json.dumps({**json.loads((self.directory / "client.json").read_text()), "host": host}))
        run("coldstore", "-c", client, "volume", "create", volume, "1536M", "--protect", "local", "--service", volume)
        device = str(self.call("volume", "attach", volume)["device"])
        stack.callback(self.call, "volume", "detach", volume)
        run("mkfs.ext4", "-q", device)
        return device

    def await_volume(self, volume: str, condition: Callable[[str], bool]) -> str:
        """Until a host that meets the condition serves it."""
        for _ in range(600):
            if (found := self.call("volume", "show", volume))["state"] == "serving" and condition(found["host"]):
                return str(found["host"])
            time.sleep(0.2)
        raise Failure(f"{volume} has not moved: see {self.directory}/log/")

    def switch_disk(self) -> str:
        volume = self.call("volume", "show", "dn1")
        goal = "h1" if volume["host"] != "h1" else VOLUMES["dn1"]
        self.call("disk", "move", f"{volume['disks'][0]}={goal}", "--force")
        return f"dn1 from {volume['host']} to {self.await_volume('dn1', goal.__eq__)}"

    def crash_host(self) -> str:
        host = self.call("volume", "show", "dn2")["host"]
        self.call("sim", "crash", host)
        return f"dn2 from {host} to {self.await_volume('dn2', host.__ne__)}"

    def mend(self) -> None:
        self.call("sim", "boot", VOLUMES["dn2"])
        self.call("host", "restore", VOLUMES["dn2"])
        self.call("wait", "--timeout", 300)


@contextmanager
def mounted(device: str, point: Path) -> Iterator[Path]:
    point.mkdir(exist_ok=True)
    run("mount", device, point)
    try:
        yield point / "data"
    finally:
        run("umount", point)


class Transfer:
    """A client's progress, piece by piece, which goes on until it is told to end."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.ending = False

    def pause_since(self, start: float) -> float:
        times = [*self.times, time.monotonic()]
        return max(after - before for before, after in zip(times, times[1:]) if after > start)

    def disturb(self, unit: Unit, name: str, work: Callable[["Transfer"], Any]) -> tuple[Any, list[dict[str, Any]]]:
        """Returns the work's result, and the longest pause that each event caused."""
        def goes_on() -> None:
            goal = len(self.times) + CALM_SECONDS * WRITE_RATE // PIECE
            time.sleep(CALM_SECONDS)
            while len(self.times) < goal:
                if future.done():
                    raise Failure(f"the {name} ended early: {future.exception()}")
                time.sleep(0.1)

        causes: dict[str, Callable[[], str]] = {"nothing": lambda: "", "disk switched": unit.switch_disk,
                                                "host crashed": unit.crash_host}
        events: list[dict[str, Any]] = []
        with ThreadPoolExecutor() as pool:
            future = pool.submit(work, self)
            try:
                goes_on()
                for event, cause in causes.items():
                    start, moved = time.monotonic(), cause()
                    goes_on()
                    events.append({"during": name, "event": event, "moved": moved, "pause": self.pause_since(start)})
                    print("{during:6}{event:15}longest pause {pause:5.2f} s  {moved}".format(**events[-1]), flush=True)
            finally:
                self.ending = True
        return future.result(), events


def write(hadoop: Hadoop, transfer: Transfer) -> tuple[int, str]:
    """Returns the file's size and checksum."""
    client, checksum = hadoop.fs("-put", "-", "/file", stdin=subprocess.PIPE), hashlib.sha256()
    assert client.stdin
    with suppress(BrokenPipeError), client.stdin:
        while not transfer.ending:
            client.stdin.write(piece := os.urandom(PIECE))
            checksum.update(piece)
            transfer.times.append(time.monotonic())
            time.sleep(PIECE / WRITE_RATE)
    if client.wait():
        raise Failure(f"`hadoop fs -put` failed: see {hadoop.directory}/log/client.log")
    return len(transfer.times) * PIECE, checksum.hexdigest()


def read(hadoop: Hadoop, storage: list[Path], size: int, transfer: Transfer) -> list[str]:
    """Reads the file over and over, from the disks and not the page cache. Returns the checksum of each reading."""
    client, checksums = hadoop.fs("-cat", *["/file"] * MOST_READINGS, stdout=subprocess.PIPE), []
    assert client.stdout
    files = [file for each in storage for file in block_files(each)]
    with client.stdout:
        while not transfer.ending:
            for file in files:
                with file.open("rb") as opened:
                    os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            checksum = hashlib.sha256()
            for _ in range(size // PIECE):
                if len(piece := client.stdout.read(PIECE)) < PIECE:
                    raise Failure(f"`hadoop fs -cat` failed: see {hadoop.directory}/log/client.log")
                checksum.update(piece)
                transfer.times.append(time.monotonic())
            checksums.append(checksum.hexdigest())
        client.kill()
    return checksums


def replica_checksum(device: str, point: Path) -> str:
    """Of what one DataNode left on its volume."""
    checksum = hashlib.sha256()
    run("e2fsck", "-f", "-n", device)
    with mounted(device, point) as storage:
        for file in block_files(storage):
            checksum.update(file.read_bytes())
    return checksum.hexdigest()


def experiment(directory: Path) -> dict[str, Any]:
    with ExitStack() as below, ExitStack() as above:
        hadoop = Hadoop(directory / "hadoop", above)
        unit = Unit(directory / "cluster", below)
        devices = {volume: unit.make_device(volume, host, below) for volume, host in VOLUMES.items()}
        storage = [above.enter_context(mounted(device, directory / volume)) for volume, device in devices.items()]
        hadoop.start(storage)

        (size, written), write_events = Transfer().disturb(unit, "write", lambda transfer: write(hadoop, transfer))
        unit.mend()
        readings, read_events = Transfer().disturb(unit, "read", lambda transfer: read(hadoop, storage, size, transfer))
        above.close()
        replicas = [replica_checksum(device, directory / volume) for volume, device in devices.items()]
    return {"bytes": size, "blocks": -(-size // BLOCK_BYTES), "written": written, "read": readings,
            "replicas": replicas, "events": write_events + read_events, "client_complaints": hadoop.client_complaints()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path, help="a new directory for the disks, the logs and report.json")
    directory = parser.parse_args().directory.absolute()
    if os.geteuid() != 0:
        raise Failure("attaching and mounting volumes needs root: use sudo")
    if missing := [name for name in ("coldstore", "e2fsck", "java", "mvn") if not shutil.which(name)]:
        raise Failure(f"not in PATH: {', '.join(missing)}; install coldstore-sim, e2fsprogs and maven")
    directory.mkdir()
    report = experiment(directory)
    (directory / "report.json").write_text(json.dumps(report, indent=2))
    if {*report["read"], *report["replicas"]} != {report["written"]}:
        raise Failure(f"the checksums differ: see {directory}/report.json")
    print(f"{report['bytes'] >> 20} MiB written, read {len(report['read'])} times, and found on all three volumes\n"
          f"SHA-256 each time: {report['written']}\nwarnings from the client: {len(report['client_complaints'])}")


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as failure:
        sys.exit(f"experiment.py: {failure}")
