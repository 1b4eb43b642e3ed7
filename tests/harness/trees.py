"""Trees of files for archives, and all that a restore must keep of them."""
import hashlib
import os
import stat
from pathlib import Path

from harness.damage import noise
from harness.machine import MIB

ODD_NAME = os.fsdecode(b"caf\xe9 \n\x1b[31m\\*")


def describe(top: Path) -> dict[str, tuple[object, ...]]:
    """By path: type and mode, owner, time, attributes, contents, and the first name of the same inode."""
    found: dict[str, tuple[object, ...]] = {}
    inodes: dict[int, str] = {}
    paths = [top, *(Path(root, name) for root, folders, files in os.walk(top) for name in folders + files)]
    for path in sorted(paths):
        status, name = path.lstat(), str(path.relative_to(top))
        contents: object = status.st_rdev
        if stat.S_ISREG(status.st_mode):
            with path.open("rb") as file:
                contents = hashlib.file_digest(file, "sha256").hexdigest()
        elif stat.S_ISLNK(status.st_mode):
            contents = os.readlink(path)
        attributes = {key: os.getxattr(path, key, follow_symlinks=False)
                      for key in os.listxattr(path, follow_symlinks=False)}
        found[name] = (status.st_mode, status.st_uid, status.st_gid, status.st_mtime_ns, attributes, contents,
                       inodes.setdefault(status.st_ino, name))
    return found


def make_tree(top: Path, files: dict[str, bytes]) -> Path:
    for name, contents in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_bytes(contents)
    return top


def awkward_tree(top: Path) -> Path:
    make_tree(top, {"plain": noise(MIB, 1), "empty": b"", ODD_NAME: b"odd", "-rf": b"dash", "x" * 255: b"long",
                    "sealed/inside": b"text\n" * 9999, "/".join("d" * 100): b"deep", "setuid": b"#!/bin/false\n"})
    (top / "hollow").mkdir()
    with (top / "sparse").open("wb") as file:
        file.seek(20 * MIB)
        file.write(b"island")
        file.truncate(50 * MIB)
    os.link(top / "plain", top / "sealed" / "twin")
    (top / "dangling").symlink_to(ODD_NAME + "/nowhere")
    (top / "escape").symlink_to("..")
    os.link(top / "escape", top / "escape2", follow_symlinks=False)
    os.mkfifo(top / "fifo", 0o640)
    for path in top, top / "plain", top / "sealed":
        os.setxattr(path, "user.z", b"\0\xff")
        os.setxattr(path, "user.a", b"")
    if os.geteuid() == 0:
        for name in "setuid", "dangling", "hollow":
            os.lchown(top / name, 1234, 2**31 + 5)
        os.setxattr(top / "dangling", "trusted.note", b"on a link", follow_symlinks=False)
    for name, mode in {"setuid": 0o6751, "sealed": 0o555, "hollow": 0o1777, "empty": 0o400}.items():
        (top / name).chmod(mode)
    for name, moment in {"plain": -10**18 + 1, "dangling": 123456789, "sealed": 4 * 10**18 + 7, ".": 5}.items():
        os.utime(top / name, ns=(0, moment), follow_symlinks=False)
    return top
