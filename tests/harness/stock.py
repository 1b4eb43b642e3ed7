"""Stock tgt on a plain file: the peer against which volumes are compared."""
import os
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.machine import eventually, run

TARGET = "iqn.2026-12.org.coldstore:stock"
# tgt's own caching mode page, with the write cache enable bit (0x04 of the first byte) cleared.
WRITE_CACHE_OFF = "mode_page=8:0:18:0x10:0:0xff:0xff:0:0:0xff:0xff:0xff:0xff:0x80:0x14:0:0:0:0:0:0"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def stock_target(image: Path, *parameters: str) -> Iterator[str]:
    """Serves the image from a private tgtd, and gives its URL. `parameters` are tgtadm's, for the LUN."""
    portal = f"127.0.0.1:{free_port()}"
    environment = {**os.environ, "TGT_IPC_SOCKET": "./stock-socket"}  # relative, since it must be short

    def admin(*arguments: object, status: int | None = 0) -> bool:
        return not run("tgtadm", "--lld", "iscsi", *arguments, status=status, cwd=image.parent,
                       env=environment).returncode

    daemon = subprocess.Popen(["tgtd", "--foreground", "--iscsi", f"portal={portal}"], cwd=image.parent,
                              env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        eventually(lambda: admin("--mode", "target", "--op", "show", status=None), "the stock tgtd")
        admin("--mode", "target", "--op", "new", "--tid", 1, "--targetname", TARGET)
        admin("--mode", "logicalunit", "--op", "new", "--tid", 1, "--lun", 1, "--backing-store", image.name)
        for parameter in parameters:
            admin("--mode", "logicalunit", "--op", "update", "--tid", 1, "--lun", 1, "--params", parameter)
        admin("--mode", "target", "--op", "bind", "--tid", 1, "--initiator-address", "ALL")
        yield f"iscsi://{portal}/{TARGET}/1"
    finally:
        daemon.kill()
        daemon.wait()
