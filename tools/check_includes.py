"""Checks that includes point one way. Takes C files, named from the top of the tree."""
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# What each part may include, besides its own headers. A file belongs to the longest part that holds it.
CODEC = {"common"}
STORE = CODEC | {"endpoint/codec"}
GROUP = STORE | {"endpoint/store", "endpoint/drive"}
EXPORT = GROUP | {"endpoint/group"}
MAY_INCLUDE: dict[str, set[str]] = {
    "common": set(),
    "clientlib": {"common"},
    "cli": {"clientlib", "common"},
    "master": {"common"},
    "controller": {"common", "firmware-arduino"},
    "examples": set(),
    "firmware-arduino": set(),
    "hw": {"common", "firmware-arduino"},
    "endpoint": EXPORT | {"endpoint/export"},
    "endpoint/export": EXPORT,
    "endpoint/group": GROUP,
    "endpoint/drive": {"common", "endpoint/store"},
    "endpoint/store": STORE,
    "endpoint/codec": CODEC,
}
INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')


def part_of(path: Path) -> str | None:
    return next((str(parent) for parent in path.parents if str(parent) in MAY_INCLUDE), None)


def findings(source: Path) -> Iterator[str]:
    part = part_of(source)
    if part is None:
        yield f"{source}: belongs to no part that tools/check_includes.py knows"
        return
    for number, line in enumerate(source.read_text().splitlines(), 1):
        if not (match := INCLUDE.match(line)):
            continue
        header = Path(match[1])
        if ".." in header.parts:
            yield f"{source}:{number}: name {header} from the top of the tree"
        elif header.exists() and part_of(header) not in MAY_INCLUDE[part] | {part}:
            yield f"{source}:{number}: {part} may not include {header}"


def main() -> int:
    sources = [Path(name) for name in sys.argv[1:] if not name.startswith("tests/")]
    found = [finding for source in sources for finding in findings(source)]
    for finding in found:
        print(finding)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
