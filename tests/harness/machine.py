"""Commands, waiting, and what this machine has running, mounted and attached."""
import ctypes
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30
PROJECT = Path(__file__).resolve().parents[2]
BUILD = PROJECT / os.environ.get("COLDSTORE_BUILD", "build")
CLONE_NEWNS = 0x20000
MS_REC = 0x4000
MS_PRIVATE = 0x40000

T = TypeVar("T")


def run(*command: object, status: int | None = 0, timeout: float = 120,
        **options: Any) -> "subprocess.CompletedProcess[str]":
    """Runs a command to its end and asserts its exit status, unless `status` is None."""
    words = [str(word) for word in command]
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(words, capture_output=True, encoding="utf-8", errors="surrogateescape", timeout=timeout,
                          **options)
    assert status in (None, done.returncode), \
        f"{words} exited with {done.returncode}, not {status}\n{done.stdout[-4000:]}{done.stderr[-4000:]}"
    return done


def eventually(condition: Callable[[], T | None], what: str, timeout: float = 60) -> T:
    """Polls until the condition gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.05)
    return result


def processes_with(variable: str) -> dict[int, str]:
    """The ids and names of the live processes that have `KEY=value` in their environment."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if os.fsencode(variable) in (process / "environ").read_bytes().split(b"\0"):
                found[int(process.name)] = (process / "comm").read_text().strip()
    return found


def is_frozen(pid: int) -> bool:
    """Whether none of its threads can run the program's code. A thread blocked in the kernel stops on return."""
    states = set()
    for thread in Path(f"/proc/{pid}/task").iterdir():
        with suppress(OSError):
            states.add((thread / "stat").read_text().rpartition(")")[2].split()[0])
    return "T" in states and "R" not in states


def mounts_under(directory: Path) -> list[Path]:
    fields = (line.split(b" ")[4] for line in Path("/proc/thread-self/mountinfo").read_bytes().splitlines())
    points = (re.sub(rb"\\([0-7]{3})", lambda octal: bytes([int(octal[1], 8)]), field) for field in fields)
    return [point for point in map(Path, map(os.fsdecode, points)) if point.is_relative_to(directory)]


def loop_devices_under(directory: Path) -> list[Path]:
    found = []
    for backing in Path("/sys/block").glob("loop*/loop/backing_file"):
        with suppress(OSError):
            if Path(os.fsdecode(backing.read_bytes().rstrip(b"\n"))).is_relative_to(directory):
                found.append(Path("/dev", backing.parts[3]))
    return found


def sweep(directory: Path, variable: str) -> None:
    """Kills the processes that have `KEY=value` in their environment, and detaches all under the directory."""
    def none_left() -> bool:
        for pid in (found := processes_with(variable)):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return not found

    for device in loop_devices_under(directory):
        run("losetup", "--detach", device, status=None)
    try:
        eventually(none_left, "killed processes to end")  # one may have started another meanwhile
    finally:
        for point in reversed(mounts_under(directory)):
            run("fusermount3", "-u", "-z", point, status=None)


def as_root(*command: object) -> list[str]:
    return [*([] if os.geteuid() == 0 else ["sudo"]), *map(str, command)]


def sparse_file(path: Path, size: int) -> Path:
    with path.open("xb") as file:
        file.truncate(size)
    return path


def evict(path: Path) -> None:
    """Drops a file, or all under a directory, from the page cache."""
    for each in filter(Path.is_file, [path, *path.rglob("*")]):
        with each.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def allocated_bytes(path: Path) -> int:
    return path.stat().st_blocks * 512


@contextmanager
def loop_device(image: Path, sector_size: int = 512, read_only: bool = False) -> Iterator[Path]:
    """A block device over an image, which this user may open."""
    options = ["--sector-size", sector_size, *(["--read-only"] if read_only else [])]
    device = Path(run(*as_root("losetup", "--find", "--show", *options, image)).stdout.strip())
    owner = device.stat().st_uid
    try:
        run(*as_root("chown", os.geteuid(), device))
        yield device
    finally:
        run(*as_root("chown", owner, device))
        run(*as_root("losetup", "--detach", device))


def isolate_mounts() -> None:
    """Gives this thread, and all that it starts, a mount namespace of its own.

    A new mount namespace copies every mount of its parent, and a copy keeps its device busy after the original is
    unmounted. So a test that makes a namespace must not see the mounts of the tests that run beside it.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    assert libc.unshare(CLONE_NEWNS) == 0, os.strerror(ctypes.get_errno())
    assert libc.mount(None, b"/", None, ctypes.c_ulong(MS_REC | MS_PRIVATE), None) == 0, os.strerror(ctypes.get_errno())


@contextmanager
def mounted(source: object, point: Path, *options: str) -> Iterator[Path]:
    point.mkdir(exist_ok=True)
    run(*as_root("mount", *options, source, point))
    try:
        yield point
    finally:
        run(*as_root("umount", "--lazy", point))
