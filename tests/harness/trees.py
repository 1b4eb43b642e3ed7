"""Trees of files for archives, and all that a restore must keep of them."""
import hashlib
import os
import stat
from pathlib import Path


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
