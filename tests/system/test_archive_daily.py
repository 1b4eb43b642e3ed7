"""What someone does who backs up each night, through the command line. The tests share one cluster."""
import errno
import getpass
import json
import os
import pty
import random
import re
import shlex
import shutil
import signal
import socket
import subprocess
import tarfile
import time
from contextlib import closing, contextmanager
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest

from harness.cluster import Cluster
from harness.damage import noise
from harness.disks import disks_of
from harness.machine import BUILD, KIB, MIB, eventually, run
from harness.power import put_to_sleep, woken
from harness.trees import awkward_tree, describe, make_tree

SEED = int(os.environ.get("COLDSTORE_SEED", 1))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, java_options):
    directory = tmp_path_factory.mktemp("daily")
    with closing(Cluster(directory / "cluster")) as cluster:
        cluster.environment.update(JAVA_TOOL_OPTIONS=java_options, TZ="UTC")
        cluster.up("--sim", "--spin-up", 0, "--idle", 0, "--disks", 4, "--disk-size", "2G", "--code", "2+1")
        yield cluster
    shutil.rmtree(directory)


class Archive:
    def __init__(self, cluster, name):
        self.cluster, self.name = cluster, name

    def run(self, verb, *arguments, **options):
        return self.cluster.run("archive", verb, self.name, *arguments, **options)

    def json(self, verb, *arguments, **options):
        return json.loads(self.run(verb, "--json", *arguments, **options).stdout)

    def start(self, verb, *arguments, **options):
        return self.cluster.start("archive", verb, self.name, *arguments, **options)

    def snapshots(self):
        return [each["name"] for each in self.json("ls")]

    def paths(self, snapshot):
        return [each["path"] for each in self.json("ls", snapshot)]


@pytest.fixture
def archive(cluster, scratch, monkeypatch):
    monkeypatch.setitem(cluster.environment, "XDG_CACHE_HOME", str(scratch / "cache"))
    archive = Archive(cluster, f"a{len(cluster.json('archive', 'list'))}")
    archive.run("create")
    return archive


@contextmanager
def tmpfs(directory, options="size=8m"):
    directory.mkdir(parents=True, exist_ok=True)
    run("mount", "-t", "tmpfs", "-o", options, "tmpfs", directory)
    try:
        yield directory
    finally:
        run("umount", directory)


def random_pattern(rng):
    """git 2.39 takes `a**/b` for `a/**/b`, against its manual, so no name here ends in two stars."""
    def name():
        parts = rng.choices(["a", "b", "ab", ".c", "*", "*", "?", "[ab]", "[!a]", "[a-c]", "[]a]", "[[:alpha:]]",
                             "\\*", "\\!", "\\ ", " ", "#", "é", "[", "\\"], k=rng.choice([1, 1, 1, 2, 2, 3]))
        return "**" if rng.random() < 0.2 else re.sub(r"\*\*+$", "*", "".join(parts))
    return (rng.choice(["", "", "!"]) + rng.choice(["", "", "/"])
            + "/".join(name() for _ in range(rng.choice([1, 1, 2, 2, 3]))) + rng.choice(["", "", "", "/", "  "]))


@pytest.mark.parametrize("rounds", [40, pytest.param(600, marks=pytest.mark.soak)])
def test_exclusions_agree_with_git(archive, scratch, rounds):
    rng, names = random.Random(SEED), ["a", "b", "ab", "a.c", "*", "!", "a ", "#", "é", "]"]
    tree = make_tree(scratch / "tree", {
        "/".join([*rng.choices(names[:3] + names[-4:], k=depth), rng.choice(names) + rng.choice(["b", ".c"]) * 2]): b""
        for depth in [0, 1, 2, 3] * 30})
    for folder in [tree, *filter(os.path.isdir, tree.rglob("*"))]:
        if not (file := folder / rng.choice(names)).exists():
            file.touch()
    everything, patterns, partial = set(describe(tree)) - {"."}, scratch / "patterns", 0
    run("git", "init", "--quiet", "--bare", scratch / "git")
    for _ in range(rounds):
        patterns.write_text("".join(random_pattern(rng) + "\n" for _ in range(rng.randint(2, 8))))
        ignored = run("git", "--git-dir", scratch / "git", "--work-tree", tree, "-c", f"core.excludesFile={patterns}",
                      "check-ignore", "--no-index", "--stdin", "-z",
                      input="".join(f"./{path}\0" for path in everything), cwd=tree, status=None)
        assert ignored.returncode in (0, 1), ignored.stderr
        kept = everything - {path[2:] for path in ignored.stdout.split("\0")}
        listed = archive.json("put", "s", tree, "--exclude-from", patterns, "--dry-run")["paths"]
        assert set(listed) == kept, f"COLDSTORE_SEED={SEED}\n{patterns.read_text()}"
        partial += set() != kept != everything
    assert partial > rounds / 3 and archive.snapshots() == []


def test_a_put_leaves_out_what_it_is_told_to(archive, scratch):
    tree = make_tree(scratch / "tree", {
        "café.tmp": b"", "keep.tmp": b"", "build/x": b"", "src/build": b"", "fake/CACHEDIR.TAG": b"Signature: no",
        "cached/CACHEDIR.TAG": b"Signature: 8a477f597d28d172789f06886806bc55\n", "cached/x": b""})
    text = "café.*\r\n# a comment\r\n\r\nbuild/  \r\n*.tmp\r\n"
    files = make_tree(scratch / "files", {name: text.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")})
    with tmpfs(tree / "mounted"):
        make_tree(tree / "mounted", {"other": b"", "deep/wanted": b""})
        for name in "utf-8-sig", "utf-16":
            archive.run("put", name, tree, "--exclude-from", files / name, "--exclude", "!keep.*", "--exclude-caches",
                        "--one-file-system")
            assert archive.paths(name) == ["fake", "fake/CACHEDIR.TAG", "keep.tmp", "mounted", "src", "src/build"]
        archive.run("put", "several", "src", "./mounted/deep/", "src/build", cwd=tree)
        assert archive.paths("several") == ["mounted", "mounted/deep", "mounted/deep/wanted", "src", "src/build"]
        archive.run("put", "nested", tree, tree / "mounted/deep", "--one-file-system", "--exclude", "[bcf]*")
        assert [path.partition("tree/")[2] for path in archive.paths("nested") if "tree/" in path] == [
            "keep.tmp", "mounted", "mounted/deep", "mounted/deep/wanted", "src"]
    assert "line 1 of" in archive.run("put", "s", tree, "--exclude-from", files / "cp1252", status=1).stderr
    assert "No such file" in archive.run("put", "s", tree, scratch / "absent", status=1).stderr
    warnings = archive.run("put", "s", tree, "--exclude", "build\\", "--exclude", tree / "src", "--dry-run").stderr
    assert "ends with a backslash" in warnings and "path of the top directory" in warnings
    for pattern, warns in ("src\\build", True), ("src\\\\build", False), ("\\#src", False):
        assert ("only / separates" in archive.run("put", tree, "--exclude", pattern, "--dry-run").stderr) == warns
    assert "--auto-name" in archive.run("put", tree / "src", tree / "build", status=2).stderr


def test_snapshots_say_what_they_are_and_are_searched_asleep(archive, cluster, scratch):
    tree = make_tree(scratch / "tree", {"docs/Report.pdf": noise(9 * KIB, 1), "docs/old.pdf": b"1", "gone/x": b"",
                                        "edited": b"one", "touched": b"", "opened": b"", "docs.txt": b""})
    os.utime(tree / "docs/old.pdf", (0, 10**9))
    first = archive.json("put", tree, "--time", "2026-03-01T04:00+01:00", "--tag", "nightly", "--tag", "für später")
    shutil.rmtree(tree / "gone")
    make_tree(tree, {"edited": b"two", "docs/new": b""})
    os.utime(tree / "touched", (0, 5))
    (tree / "opened").chmod(0o666)
    archive.run("put", "newest", "tree", "--tag", "nightly", cwd=scratch)
    archive.run("put", "--auto-name", tree / "edited", "--time", "2026-03-01T03:00:00Z")
    put_to_sleep(cluster)

    name, listed = first["snapshot"], archive.json("ls")
    assert [each["name"] for each in listed] == ["2026-03-01T03-00-00Z", f"{name}.2", "newest"]
    assert [each["tags"] for each in listed] == [["nightly", "für später"], [], ["nightly"]]
    assert [listed[2][key] for key in ("user", "host", "paths")] == [
        getpass.getuser(), socket.gethostname(), [str(tree)]]
    assert [each["name"] for each in archive.json("ls", "--tag", "für später")] == [name]
    assert archive.name in [each["name"] for each in cluster.json("archive", "list")]

    def find(*arguments):
        return [(each["snapshot"], each["path"], each["size"]) for each in archive.json("find", *arguments)]
    assert find("*.pdf", "--larger", "1") == [(each, "docs/Report.pdf", 9 * KIB) for each in (name, "newest")]
    assert find("*.pdf", "--newer", "2002-01-01", "--tag", "für später") == [(name, "docs/Report.pdf", 9 * KIB)]
    assert find("docs/*", "--older", "2002-01-01", "--smaller", "2")[-1] == ("newest", "docs/old.pdf", 1)
    assert find("report.*") == [] != find("report.*", "--ignore-case")
    assert [(each["path"], each["change"], each["differences"]) for each in archive.json("diff", name, "latest")] == [
        ("docs/new", "added", []), ("edited", "changed", ["contents", "time"]), ("gone", "removed", []),
        ("gone/x", "removed", []), ("opened", "changed", ["mode"])]
    assert "changed touched (time)" in archive.run("diff", name, "latest", "--times").stdout
    assert not woken(cluster)
    assert "give its own name: newest" in archive.run("rm", "latest", "--yes", status=1).stderr
    for words, status, arguments in [
            ("not a date", 2, ["find", "*", "--newer", "1/2/26"]), ("without a ]", 1, ["find", "["]),
            ("not one line", 1, ["put", tree, "--tag", "a\nb"]), ("needs PATH", 2, ["put", "s"])]:
        assert words in archive.run(*arguments, status=status).stderr


def test_prune_says_which_rule_keeps_what(archive, scratch):
    tree = make_tree(scratch / "tree", {"file": b"x"})
    for day in "01-05", "01-20", "01-31", "02-10", "02-11", "02-12":
        archive.run("put", day, tree, "--time", f"2026-{day}", "--tag", "home")
    archive.run("put", "dump", tree, "--time", "2026-02-11T12:00Z")
    archive.run("lock", "01-20", "2999-01-01")
    rules = ["--keep-last", 1, "--keep-daily", 1, "--keep-monthly", 3, "--tag", "home"]
    plan = archive.json("prune", *rules, "--dry-run")
    assert plan["removed"] == ["02-10"] and plan["rules"] == {
        "01-05": "monthly #2 (oldest)", "01-20": "locked", "01-31": "monthly #1",
        "02-11": "daily #1", "02-12": "last #1"}
    assert "--yes" in archive.run("prune", *rules, status=1).stderr
    assert "no rule keeps" in archive.run("prune", "--keep-daily", 0, "--yes", status=2).stderr
    assert len(archive.snapshots()) == 7
    person, terminal = pty.openpty()
    os.write(person, b"y\n")
    assert archive.start("prune", *rules, stdin=terminal).wait(60) == 0
    os.close(person)
    os.close(terminal)
    assert archive.snapshots() == ["01-05", "01-20", "01-31", "02-11", "dump", "02-12"]
    assert archive.json("prune", "--keep-last", 1, "--yes")["kept"] == archive.snapshots() == ["01-20", "02-12"]


@pytest.mark.soak
def test_prune_agrees_with_borg(archive, cluster, scratch, monkeypatch):
    rng, moment, tree = random.Random(SEED), datetime(2024, 11, 20, tzinfo=timezone.utc), scratch / "tree"
    make_tree(tree, {"file": b""})
    monkeypatch.setitem(cluster.environment, "TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    borg = {**cluster.environment, "BORG_BASE_DIR": str(scratch), "BORG_REPO": str(scratch / "borg")}
    run("borg", "init", "--encryption", "none", env=borg)
    for number in range(40):
        moment += timedelta(minutes=rng.choice([20, 90, 600, 1400, 1440, 4000, 9000, 70000]))
        archive.run("put", f"s{number}", tree, "--time", moment.isoformat())
        run("borg", "create", "--timestamp", f"{moment:%FT%T}", f"::s{number}", tree, env=borg)
    for _ in range(25):
        rules = [f"--keep-{rule}={rng.choice([1, 2, 3, 5, 9, -1])}"
                 for rule in rng.sample(["last", "hourly", "daily", "weekly", "monthly", "yearly"], rng.randint(1, 4))]
        said = run("borg", "prune", "--dry-run", "--list", *rules, env=borg).stderr.replace("secondly", "last")
        assert archive.json("prune", "--dry-run", *rules)["rules"] == {
            name: f"{rule} {number}{' (oldest)' * bool(oldest)}"
            for rule, oldest, number, name in re.findall(r"\(rule: (\w+)(\[oldest])? (#\d+)\): +(\S+)", said)}, rules


def test_tar_and_checksums_are_read_by_the_standard_tools(archive, scratch):
    tree = awkward_tree(scratch / "tree")
    make_tree(tree, {"-": b"dash", "x\r": b"return"})
    os.setxattr(tree / "empty", "user.a=b%", b"1\n2")
    archive.run("put", "s", tree)
    with (scratch / "s.tar").open("wb") as file:
        assert archive.start("get", "s", "-", "--tar", stdout=file).wait(60) == 0
    (scratch / "out").mkdir()
    run("tar", "-xpf", scratch / "s.tar", "--numeric-owner", "--xattrs", "--xattrs-include=*", "-C", scratch / "out")
    assert {**describe(scratch / "out"), ".": None} == {**describe(tree), ".": None}
    with archive.start("get", "s", "-", "--tar", "sealed", stdout=subprocess.PIPE) as part:
        with tarfile.open(fileobj=part.stdout, mode="r|") as stream:
            assert [(each.name, each.size) for each in stream] == [
                ("sealed", 0), ("sealed/inside", 49995), ("sealed/twin", MIB)]
    assert "needs - for DEST" in archive.run("get", "s", scratch / "x", "--tar", status=2).stderr

    with (scratch / "manifest").open("wb") as file:
        assert archive.start("ls", "latest", "--checksums", stdout=file).wait(60) == 0
    run("sha256sum", "--check", "--strict", "--quiet", scratch / "manifest", cwd=tree)
    files = [path for path in tree.rglob("*") if path.is_file() and not path.is_symlink()]
    assert (scratch / "manifest").read_bytes().count(b"\n") == len(archive.json("ls", "s", "--checksums")) == len(files)
    run("chmod", "-R", "u+rwX", tree, scratch / "out")


@contextmanager
def mounted(archive, directory, *options):
    pid = archive.json("mount", directory, *options)["pid"]
    try:
        yield directory
    finally:
        run("fusermount3", "-u", "-z", directory)
        eventually(lambda: pid not in archive.cluster.processes(), "coldstore-mount to end")


def test_a_mount_is_browsed_asleep_and_follows_the_archive(archive, cluster, scratch):
    large = noise(9 * MIB, 2)
    tree = make_tree(awkward_tree(scratch / "tree"), {f"many/{number:0200}": b"" for number in range(300)})
    archive.run("put", "dropped", make_tree(scratch / "dropped", {"garbage": noise(2 * MIB, 3), "large": large}))
    archive.run("put", "single", scratch / "dropped/large")
    archive.run("put", "first", tree)
    put_to_sleep(cluster)
    with mounted(archive, scratch / "mount point") as top:
        assert sorted(os.listdir(top)) == ["dropped", "first", "latest", "single"]
        run("ls", "-laR", f"{top}/")
        assert os.readlink(top / "latest") == "first" and (top / "single/large").stat().st_size == len(large)
        assert not woken(cluster)
        assert describe(top / "first") == describe(tree) and (top / "first/plain").stat().st_nlink == 2
        with pytest.raises(OSError) as refusal:
            (top / "first/new").touch()
        assert refusal.value.errno == errno.EROFS

        with (top / "single/large").open("rb", buffering=0) as file:
            assert os.pread(file.fileno(), 70000, 5 * MIB + 1) == large[5 * MIB + 1:][:70000]
            archive.run("rm", "dropped", "--yes")
            assert archive.json("gc")["written_bytes"] > len(large)
            assert file.readall() == large
        archive.run("put", "dropped", "-", input="the name is used again")
        eventually(lambda: os.listdir(top) and os.listdir(top / "latest") == ["stdin"], "the kernel to ask again")
        assert (top / "dropped/stdin").read_text() == "the name is used again"
    assert "no archive" in cluster.refused("archive", "mount", "absent", top)
    assert "Not a directory" in archive.run("mount", tree / "plain", status=1).stderr
    run("chmod", "-R", "u+rwX", tree)


def test_the_commands_of_the_systemd_units_store_and_prune(archive, scratch):
    tree = make_tree(scratch / "a tree", {"kept": b"1", "left.tmp": b"2"})
    (scratch / "unmounted").mkdir()
    settings = {"$PATHS": [tree, scratch / "unmounted"], "$PUT_OPTIONS": ["--exclude", "*.tmp"],
                "$KEEP": ["--keep-last", 1], "%i": [archive.name]}
    for job, status in ("put", 100), ("put", 100), ("prune", 0):
        unit = (BUILD / f"packaging/coldstore-{job}@.service").read_text()
        assert status == 0 or f"SuccessExitStatus={status}" in unit
        for line in re.findall(r"^ExecStart=\S+ (.*)", unit, re.MULTILINE):
            archive.cluster.run(*(part for word in shlex.split(line) for part in settings.get(word, [word])),
                                status=status)
    assert [(each["files"], len(each["paths"])) for each in archive.json("ls")] == [(1, 2)]


def test_a_script_can_tell_what_became_of_a_put(archive, scratch):
    tree = make_tree(scratch / "tree", {"file": b"x"})
    quiet = archive.run("put", "quiet", tree, "--quiet", "--warning-status", 100)
    assert quiet.stdout == quiet.stderr == ""
    (scratch / "unmounted").mkdir()
    for words, arguments in [("it is empty", ["-"]), ("directory is empty", [scratch / "unmounted"]),
                             ("directory is empty", [tree, scratch / "unmounted"]),
                             ("no file", [tree, "--exclude", "*"])]:
        report = archive.json("put", "--auto-name", *arguments, input="")
        assert report["stored"] and words in report["warnings"][0]["message"]
    assert "warning:" in archive.run("put", "-", "--quiet", "--warning-status", 100, input="", status=100).stderr
    shrinking = "/sys/devices/system/cpu/online"  # is shorter than its size says
    assert archive.json("put", "changing", shrinking, status=1)["stored"]
    archive.run("put", shrinking, "--warning-status", 100, status=100)
    assert not archive.json("put", "quiet", tree, "--warning-status", 100, status=1)["stored"]

    archive.run("put", "dump", "--from-command", "--", "printf", "%s", "--json $HOME")
    assert archive.run("get", "dump", "-").stdout == "--json $HOME" and archive.json("ls")[-1]["command"] == "printf"
    before = archive.snapshots()
    for words, command in [("exit status 7", ["sh", "-c", "echo half; exit 7"]),
                           ("signal 9", ["sh", "-c", "kill -9 $$"]), ("cannot run", [scratch / "absent"])]:
        assert words in archive.run("put", "bad", "--from-command", "--", *command, status=1).stderr
    put = [*archive.cluster.tool, "archive", "put", archive.name, "bad", "-"]
    for words, redirection in {"closed": "<&-", "not open for reading": "0>/dev/null", "Is a directory": "</",
                               "never ends": "</dev/zero", "a terminal": "<>/dev/ptmx"}.items():
        assert words in run("sh", "-c", f'"$@" {redirection}', "-", *put, env=archive.cluster.environment,
                            status=None, timeout=30).stderr
    assert archive.snapshots() == before


def test_a_put_waits_for_a_busy_archive_if_told_to(archive, scratch):
    tree = make_tree(scratch / "tree", {"file": b"x"})
    with archive.start("put", "slow", "-", stdin=subprocess.PIPE) as slow:
        slow.stdin.write(bytes(MIB))  # which it reads only once it has the lease
        patient = archive.start("put", "patient", tree, "--wait")
        assert archive.json("put", "hasty", tree, status=1)["error"]["code"] == "busy"
        with pytest.raises(subprocess.TimeoutExpired):
            patient.wait(0.5)
    assert patient.wait(60) == 0 and archive.snapshots() == ["slow", "patient"]


def interrupt_get(archive, out, number):
    """Returns whether the signal came in time: after the large file was begun, and before it was whole."""
    shutil.rmtree(out, ignore_errors=True)
    # Tests that a shell has started in the background ignore SIGINT, and so would their children.
    with archive.start("get", "s", out, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as get:
        while get.poll() is None and not any(out.glob("b/*")):
            pass
        get.send_signal(number)
    large = out / "b/large"
    return get.returncode != 0 and not (large.exists() and large.read_bytes() == noise(MIB, 4) * 100)


def test_an_interrupted_get_names_no_part_of_a_file_and_the_next_finishes(archive, scratch):
    tree = make_tree(scratch / "tree", {"a/small": b"1", "b/large": noise(MIB, 4) * 100})
    os.link(tree / "b/large", tree / "twin")
    (tree / "link").symlink_to("a/small")
    (tree / "b").chmod(0o750)
    archive.run("put", "s", tree)
    for number in signal.SIGINT, signal.SIGKILL:
        out = scratch / f"out{number}"
        eventually(lambda: interrupt_get(archive, out, number), "a signal to come before the large file is whole")
        assert not (out / "b/large").exists()
        archive.run("get", "s", out)
        assert describe(out) == describe(tree) and (out / "twin").samefile(out / "b/large")


def test_a_get_of_many_named_paths_restores_just_those(archive, scratch):
    files = {f"{number % 20}/{number}": b"%d" % number for number in range(4000)}
    named = random.Random(SEED).sample(sorted(files), 1000)
    archive.run("put", "s", make_tree(scratch / "tree", files))
    assert archive.json("get", "s", scratch / "out", *named, *named[:10])["files"] == len(named)
    assert all((scratch / "out" / path).read_bytes() == files[path] for path in named)


def test_a_get_restores_with_a_full_or_read_only_cache(archive, cluster, scratch):
    tree = make_tree(scratch / "tree", {"file": noise(MIB, 1)})
    archive.run("put", "s", tree)
    (scratch / "cache").rename(scratch / "filled")
    for number, (options, filled) in enumerate([("size=8k", False), ("ro", False), ("ro", True)]):
        with tmpfs(scratch / "cache") as cache:
            if filled:
                shutil.copytree(scratch / "filled", cache, dirs_exist_ok=True)
            run("mount", "-o", f"remount,{options}", cache)
            assert "a temporary one" in archive.run("get", "s", scratch / f"out{number}").stderr
        assert describe(scratch / f"out{number}") == describe(tree)


def test_the_password_can_be_changed(archive, cluster, scratch):
    files = make_tree(scratch / "files", {"old": b"one", "new": b"two\r\n"})
    assert "not encrypted" in archive.run("passwd", "--new-password-file", files / "new", status=1).stderr
    secret = Archive(cluster, "secret")
    secret.run("create", "--password-file", files / "old")
    secret.run("put", "s", "-", "--password-file", files / "old", "--tag", "a-telling-tag", input="kept")
    secret.run("passwd", "--password-file", files / "old", "--new-password-file", files / "new")
    assert not any(b"a-telling-tag" in path.read_bytes() for path in (scratch / "cache/coldstore").iterdir())
    assert "wrong password" in secret.run("ls", "--password-file", files / "old", status=1).stderr
    assert secret.run("get", "s", "-", "--password-file", files / "new").stdout == "kept"
    assert "wrong password" in secret.run("mount", scratch / "top", "--password-file", files / "old", status=1).stderr
    with mounted(secret, scratch / "top", "--password-file", files / "new") as top:
        assert (top / "s/stdin").read_text() == "kept"


def test_a_put_goes_by_a_long_check(make_cluster, scratch, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    archive = Archive(make_cluster("--hosts", 2, "--disks", 2, "--disk-size", "1G"), "a")
    archive.run("create")
    archive.run("put", "old", make_tree(scratch / "old", {"file": noise(40 * MIB, 1)}))
    archive.run("put", "-", input="the volumes have grown")
    check = archive.start("check", "--json", stdout=subprocess.PIPE)
    try:
        while int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{check.pid}/status").read_text())[1]) < 40 * KIB:
            time.sleep(0.002)  # until it has megabytes of the archive in hand
        check.send_signal(signal.SIGSTOP)
        assert not archive.cluster.api("GET", "/v1/leases/archive.a")["held"]
        archive.run("put", "night", make_tree(scratch / "night", {"file": noise(MIB, 2)}))
    finally:
        check.send_signal(signal.SIGCONT)
    report = json.loads(check.communicate(timeout=100)[0])
    assert (check.returncode, report["files"], report["damaged_copies"]) == (0, 3, 0)


@pytest.mark.parametrize("redundancy, size", [("parity", 20), pytest.param("parity", 100, marks=pytest.mark.soak),
                                              pytest.param("copies", 12, marks=pytest.mark.soak)])
def test_a_gc_makes_room_on_a_full_cluster(make_cluster, scratch, monkeypatch, redundancy, size):
    """Other volumes leave room for ten or twenty snapshots."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    cluster = make_cluster("--disks", 3, "--disk-size", "1G", "--code", "2+1", "--spare", 0)
    if redundancy == "copies":
        for name, disk in disks_of(cluster).items():
            cluster.create(name, disk["free_bytes"] - 250 * MIB, "--protect", "local")
    elif size < 100:
        cluster.create("others", cluster.json("space")["usable_bytes"] - 300 * MIB, "--stripe", 2)
    archive = Archive(cluster, "a")
    archive.run("create", "--redundancy", redundancy)

    def put(number, **options):
        return archive.json("put", number, make_tree(scratch / "tree", {"file": noise(size * MIB, number)}), **options)
    count = next(number for number in range(99) if not put(number, status=None)["stored"])
    assert count > 6 and put(count, status=1)["error"]["code"] == "full"
    for number in range(0, count, 2):
        archive.run("rm", number, "--yes")
    archive.run("gc")
    for number in range(count, count + count // 4):
        put(number)
    assert archive.json("check")["files"] == count // 2 + count // 4
