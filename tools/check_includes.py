"""Checks that includes point one way, and that no folder is too large. Takes C files, named from the tree's top."""
import re
import sys
from collections.abc import Iterator
from pathlib import Path

MODULES_MAX = 22  # in one folder; a source and its header are one module

# Each part lists its folders from the top down. A folder may include itself and those after it.
FOLDERS: dict[str, list[str]] = {
    "cli": [".", "archive", "s3", "cluster", "volume", "plan", "up", "setup", "doctor", "framework"],

    "clientlib": ["archive", "archive/mount", "archive/search",
                  "archive/maintenance", "archive/put", "archive/get", "archive/redundancy", "archive/catalogue",
                  "archive/tree", "archive/packs", "archive/state", "archive/backend", "archive/format",
                  "archive/base", "rescue", "append", "attach", "io", "."],

    "common": ["zookeeper", "rpc", "reliability", "records", "fabric", "config", "json", "base"],

    "controller": [".", "control", "board", "plan"],

    "endpoint": ["host", "host/disk", "rescue", "export/watchdog", "export", "volume", "group", "group/coordinator",
                 "group/coordinator/recovery", "group/coordinator/update", "group/coordinator/members",
                 "group/member", "group/protocol", "drive/power", "drive", "store/commit", "store", "store/format",
                 "store/io", "codec", "."],

    "examples": ["."],
    "firmware-arduino": ["."],
    "gateway": [".", "mirror", "protocol", "protocol/operations", "protocol/documents", "protocol/request",
                "protocol/base", "cluster", "rescue", "storage", "storage/upkeep", "storage/traffic", "storage/log",
                "index"],
    "hw": [".", "shim", "sim"],

    "master": [".", "portal", "api", "settings", "console", "notify", "api/views",
               "control", "plan/upkeep", "plan", "plan/allocation", "state/zookeeper",
               "state", "config"],
}
# The other parts that a part may include. No daemon includes another's headers.
USES: dict[str, set[str]] = {
    "cli": {"clientlib", "common", "gateway"},
    "clientlib": {"common"},
    "controller": {"common", "firmware-arduino"},
    "endpoint": {"common"},
    "gateway": {"clientlib", "common"},
    "hw": {"common", "firmware-arduino"},
    "master": {"common"},
}
INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')


def depth_of(path: Path) -> int | None:
    """How far down its part's list the folder of a file is."""
    part = path.parts[0]
    folder = str(path.parent.relative_to(part))
    return FOLDERS[part].index(folder) if folder in FOLDERS.get(part, []) else None


def may_include(source: Path, header: Path) -> bool:
    if header.parts[0] != source.parts[0]:
        return header.parts[0] in USES.get(source.parts[0], set())
    return (depth_of(header) or 0) >= (depth_of(source) or 0)


def findings(source: Path) -> Iterator[str]:
    if depth_of(source) is None:
        yield f"{source}: add its folder to tools/check_includes.py"
        return
    for number, line in enumerate(source.read_text().splitlines(), 1):
        if not (match := INCLUDE.match(line)):
            continue
        header = Path(match[1])
        if ".." in header.parts:
            yield f"{source}:{number}: name {header} from the top of the tree"
        elif header.exists() and not may_include(source, header):
            yield f"{source}:{number}: {source.parent} may not include {header}"


def crowded(folders: set[Path]) -> Iterator[str]:
    for folder in sorted(folders):
        if (count := len({path.stem for path in folder.glob("*.[ch]")})) > MODULES_MAX:
            yield f"{folder}: has {count} modules; split it by subject"


def main() -> int:
    sources = [Path(name) for name in sys.argv[1:] if not name.startswith("tests/")]
    found = [finding for source in sources for finding in findings(source)]
    found += crowded({source.parent for source in sources})
    for finding in found:
        print(finding)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
