"""Measures coldstore beside its peers. Runs alternate between the two sides, and the table has their medians."""
import argparse
import os
import platform
import re
from collections.abc import Callable
from pathlib import Path

from bench import (archive, archive_scale, archive_search, big_disk, bulk, day, encryption, failover, footprint, parity,
                   s3, scale, signing, streaming, upkeep)
from bench.figure import Figure, table
from harness.machine import BUILD, MIB, run


def machine(directory: Path) -> str:
    models = re.findall(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    filesystem = run("df", "--output=fstype", directory).stdout.split()[-1]
    return f"{os.cpu_count()} x {(models or [platform.machine()])[0]}, Linux {platform.release()}, {filesystem}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("--runs", type=int, default=5, help="of each measurement (default 5)")
    parser.add_argument("--mib", type=int, default=1024, help="streamed in each run (default 1024)")
    parser.add_argument("--directory", type=Path, default=BUILD, help="for the images (default build/)")
    parser.add_argument("--day", type=float,
                        help=f"seconds in which a day is played (default 120; {s3.DAY_SECONDS} for s3)")
    parser.add_argument("--disks", type=int, default=100000, help="in the larger fleet (default 100000)")
    parser.add_argument("--row", action="append", choices=bulk.ROWS, default=[], help="of bulk; may be given again")
    parser.add_argument("--objects", type=int, default=10_000_000, help="in the largest bucket (default 10000000)")
    parts: dict[str, Callable[[], list[Figure]]] = {
        "signing": lambda: signing.measure(options.runs),
        "streaming": lambda: streaming.measure(directory, options.runs, options.mib * MIB),
        "parity": lambda: parity.measure(directory, options.runs, options.mib * MIB),
        "upkeep": lambda: upkeep.measure(directory, options.runs, options.mib * MIB),
        "bulk": lambda: bulk.measure(directory, 1, options.mib * MIB, options.row),
        "encryption": lambda: encryption.measure(directory, options.runs, options.mib * MIB),
        "footprint": lambda: footprint.measure(directory, options.mib // 4 * MIB),
        "big-disk": lambda: big_disk.measure(directory, options.runs),
        "day": lambda: day.measure(directory, options.day or 120),
        "failover": lambda: failover.measure(directory, options.runs),
        "scale": lambda: scale.measure(directory, options.runs, options.disks),
        "archive": lambda: archive.measure(directory, options.runs),
        "archive-scale": lambda: archive_scale.measure(directory),
        "archive-search": lambda: archive_search.measure(directory, options.runs),
        "s3": lambda: s3.measure(s3.Plan(directory, options.runs, options.mib * MIB, max(options.objects, 1000),
                                         options.day or s3.DAY_SECONDS)),
    }
    parser.add_argument("--only", action="append", choices=list(parts), help="this part; may be given again")
    options = parser.parse_args()
    if options.runs < 1 or options.mib < 16 or options.disks < 1000 or not options.directory.is_dir():
        parser.error("--runs must be 1 or more, --mib 16 or more, --disks 1000 or more, and --directory must exist")
    directory = options.directory.resolve()
    print(f"{machine(directory)}; {options.runs} runs of {options.mib} MiB at depth {streaming.DEPTH}")
    for name in dict.fromkeys(options.only or parts):
        print(f"\n{name}:", flush=True)
        print(table(parts[name]()), flush=True)


if __name__ == "__main__":
    main()
