"""QEMU's tools as a stock iSCSI initiator."""
import os
import select
import subprocess
from pathlib import Path

from harness.machine import run

PROMPT = b"qemu-io> "


def qemu_io(url: str, *commands: str) -> str:
    """Runs commands such as `write -P 7 0 1M` in one session. All must succeed."""
    done = run("qemu-io", "-f", "raw", "-d", "unmap", *(f"--cmd={command}" for command in commands), url)
    assert "failed" not in done.stdout, done.stdout
    return done.stdout


def copy_in(image: Path, url: str) -> None:
    run("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", image, url)


def assert_same(image: Path, url: str) -> None:
    run("qemu-img", "compare", "-f", "raw", "-F", "raw", image, url)


class QemuSession:
    """A qemu-io that stays logged in. Use it in a `with` statement."""

    def __init__(self, url: str, *options: str) -> None:
        self._process = subprocess.Popen(["qemu-io", "-f", "raw", "-d", "unmap", *options, url], bufsize=0,
                                         stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)

    def __enter__(self) -> "QemuSession":
        try:
            self._reply()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()
        self._process.communicate()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def attempt(self, command: str) -> str:
        """Returns what qemu-io says, once the command has ended."""
        assert self._process.stdin
        self._process.stdin.write(f"{command}\n".encode())
        return self._reply()

    def do(self, command: str) -> None:
        """A read, write or discard that must succeed in full."""
        reply = self.attempt(command)
        assert "bytes at offset" in reply and "verification failed" not in reply, f"{command}: {reply}"

    def _reply(self, timeout: float = 120) -> str:
        assert self._process.stdout
        reply = b""
        while PROMPT not in reply:
            assert select.select([self._process.stdout], [], [], timeout)[0], f"qemu-io hangs after {reply!r}"
            assert (more := os.read(self._process.stdout.fileno(), 65536)), f"qemu-io ended with {reply!r}"
            reply += more
        return reply.decode(errors="replace")
