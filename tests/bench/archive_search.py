"""`find` and `diff` among a million files, beside restic, and a `get` of 10,000 named paths among 200,000.

The disks are simulated, so that a spin-up would be seen. Every answer is compared with what was stored."""
import json
import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.archive import files_of, make_small_files
from bench.figure import Figure
from harness.cluster import Cluster
from harness.machine import run
from harness.power import put_to_sleep, woken

FILES = 1_000_000
NIGHTS = 3
EDITS = 1000  # each night, all over the tree
PART_FILES = 200_000
NAMED_PATHS = 10_000
SOUGHT = "*77777.txt"


def path_of(number: int) -> str:
    return f"{number // 1000}/{number}.txt"


def edited_in(night: int) -> set[str]:
    return set(map(path_of, random.Random(night).sample(range(FILES), EDITS)))


def restic(work: Path, *words: object) -> str:
    return run("restic", "--repo", work / "restic", "--cache-dir", work / "restic-cache", "--password-file",
               work / "password", *words, cwd=work / "tree", timeout=3600).stdout


def store(cluster: Cluster, work: Path) -> None:
    tree = make_small_files(work / "tree", FILES, 100)
    (work / "password").write_text("benchmark")
    cluster.environment["COLDSTORE_PASSWORD_FILE"] = str(work / "password")
    cluster.run("archive", "create", "a")
    restic(work, "init")
    for night in range(NIGHTS):
        for path in edited_in(night):
            (tree / path).write_text(f"{path} in night {night}")
        cluster.run("archive", "put", "a", f"night{night}", tree, "--tag", "nightly", timeout=3600)
        restic(work, "backup", "--quiet", ".")
    cluster.run("archive", "put", "a", "part", *range(PART_FILES // 1000), cwd=tree, timeout=3600)


def timed(runs: int, action: Callable[[], set[str]], expected: set[str]) -> list[float]:
    seconds = []
    for _ in range(runs):
        start = time.monotonic()
        found = action()
        seconds.append(time.monotonic() - start)
        assert found == expected, sorted(found ^ expected)[:10]
    return seconds


def searches(cluster: Cluster, work: Path, runs: int) -> Iterator[Figure]:
    def ours(*words: object) -> Callable[[], set[str]]:
        return lambda: {each["path"] for each in cluster.json("archive", *words)}

    def restic_find() -> set[str]:
        return {match["path"][1:] for snapshot in json.loads(restic(work, "find", "--json", SOUGHT))
                for match in snapshot["matches"]}

    def restic_diff() -> set[str]:
        return {line.split()[1][1:] for line in restic(work, "diff", *ids[-2:]).splitlines() if line.startswith("M ")}

    ids = [each["id"] for each in json.loads(restic(work, "snapshots", "--json"))]
    sought, edited = set(map(path_of, range(77777, FILES, 100000))), edited_in(NIGHTS - 1)
    put_to_sleep(cluster)
    for name, action, peer, expected in [
            ("find", ours("find", "a", SOUGHT, "--tag", "nightly"), restic_find, sought),
            ("diff", ours("diff", "a", f"night{NIGHTS - 2}", f"night{NIGHTS - 1}"), restic_diff, edited)]:
        seconds = timed(runs, action, expected)
        yield Figure(name, "s", seconds, at_most=2)
        yield Figure(name, "s", seconds, "restic", timed(1, peer, expected))
    yield Figure("disks woken by both", "count", [len(woken(cluster))], at_most=0)


def named_paths(cluster: Cluster, work: Path, runs: int) -> Iterator[Figure]:
    """The peer copies the same files from the tree, which no restore can beat by much."""
    paths = list(map(path_of, random.Random(1).sample(range(PART_FILES), NAMED_PATHS)))
    commands: dict[str, Callable[[Path], object]] = {
        "get": lambda out: cluster.run("archive", "get", "a", "part", out, *paths),
        "cp": lambda out: run("cp", "--archive", "--parents", *paths, out, cwd=work / "tree")}
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    for number in range(runs):
        for name, command in commands.items():
            (out := work / f"{name}{number}").mkdir()
            os.sync()
            start = time.monotonic()
            command(out)
            seconds[name].append(time.monotonic() - start)
            assert len(files_of(out)) == NAMED_PATHS
            assert all((out / path).read_bytes() == (work / "tree" / path).read_bytes() for path in paths)
    yield Figure("get of named paths", "s", seconds["get"], at_most=1.5)
    yield Figure("get of named paths", "s", seconds["get"], "cp", seconds["cp"])


def measure(directory: Path, runs: int) -> list[Figure]:
    with TemporaryDirectory(dir=directory) as name, closing(Cluster(Path(name, "cluster"))) as cluster:
        work = Path(name)
        cluster.environment["XDG_CACHE_HOME"] = str(work / "cache")
        cluster.up("--sim", "--spin-up", 0, "--idle", 0, "--code", "2+1", "--disks", 4, "--disk-size", "4G")
        store(cluster, work)
        return [*searches(cluster, work, runs), *named_paths(cluster, work, runs)]
