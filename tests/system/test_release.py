"""What the release stored still opens, and what was built against it still runs. If this fails, mend the code."""
import json
import re
import shutil
from pathlib import Path

import pytest

from fixtures.make import make_tree as make_edition, password_options
from harness import release
from harness.damage import noise
from harness.disks import assert_protected, copy_sparsely, disks_of, pull, put_back
from harness.machine import BUILD, KIB, MIB, PROJECT, run
from harness.trees import describe, make_tree
from harness.twin import Twin, striped
from harness.znodes import zookeeper

ARCHIVES = {"plain": "copies", "encrypted": "parity"}
QUESTIONS = ["status", "disk list", "volume list", "volume show striped", "group list", "token list", "verify",
             "archive ls plain", "archive ls plain first", "archive stats plain", "archive check plain"]
OLD_TOOL = [str(release.BUILD / "coldstore")]
NEW_TOOL = [str(BUILD / "coldstore")]


@pytest.fixture
def released(scratch, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    try:
        return release.build()
    except release.ReleaseMissing as missing:
        reason = str(missing)
    pytest.fail(reason, pytrace=False)


def fields(value, path):
    """Where a reply has something, with its type."""
    if isinstance(value, dict):
        return {field for key, item in value.items() for field in fields(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {f"{path}[]"}.union(*(fields(item, f"{path}[]") for item in value))
    return set() if value is None else {f"{path}: {type(value).__name__}"}


def fields_of_replies(cluster):
    return {field for question in QUESTIONS for field in fields(cluster.json(*question.split()), question)}


def disk_formats(cluster):
    """What each host is on record as reading."""
    with zookeeper(cluster) as client:
        hosts = [json.loads(client.get(f"/records/hosts/00/00/{name}")[0]) for name in ("h1", "h2")]
    return {host["name"]: host.get("disk_format", 1) for host in hosts}


def store_archives(cluster, scratch):
    trees = {name: make_edition(scratch / name, number) for number, name in enumerate(("first", "removed", "second"))}
    for archive, redundancy in ARCHIVES.items():
        password = password_options(archive, scratch)
        cluster.run("archive", "create", archive, "--redundancy", redundancy, *password)
        for snapshot, tree in trees.items():
            cluster.run("archive", "put", archive, snapshot, tree, *password)
        cluster.run("archive", "rm", archive, "removed", "--yes", *password)
        cluster.run("archive", "gc", archive, *password)


def assert_archives_hold(cluster, scratch, *snapshots):
    for archive in ARCHIVES:
        password = password_options(archive, scratch)
        assert tuple(each["name"] for each in cluster.json("archive", "ls", archive, *password)) == snapshots
        for snapshot in snapshots:
            cluster.run("archive", "get", archive, snapshot, scratch / "out", *password)
            assert describe(scratch / "out") == describe(scratch / snapshot)
            shutil.rmtree(scratch / "out")


def put_everywhere(cluster, scratch, snapshot):
    """It has the files of `second`, which must be found in the archive, and one of its own."""
    make_tree(make_edition(scratch / snapshot, 2), {snapshot: noise(50 * KIB, len(snapshot))})
    for archive, copies in ("plain", 2), ("encrypted", 1):
        report = cluster.json("archive", "put", archive, snapshot, scratch / snapshot,
                              *password_options(archive, scratch))
        assert report["written_bytes"] // (50 * KIB) == copies


@pytest.mark.timeout(1200)
def test_a_cluster_of_the_release_goes_on_under_the_present_code(released, new_cluster, scratch):
    cluster = new_cluster(tool=OLD_TOOL)
    cluster.up("--hosts", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+1", "--parity-lag", 3)
    token = cluster.new_token("old", "--service", "mail")
    twins = [striped(cluster, "striped", 2, units=1),
             *(Twin(cluster, name, 9 * MIB, "--protect", name) for name in ("local", "deferred"))]
    for twin in twins:
        twin.write(MIB, 2 * MIB)
        twin.discard(MIB + 64 * KIB, 8 * KIB)
    store_archives(cluster, scratch)
    cluster.wait()
    promised = fields_of_replies(cluster)
    for twin in twins:  # the crash finds the last of these in the journals, and waiting for parity
        twin.write(MIB - 512, 9 * KIB)
    cluster.kill("master-m1", "endpoint-h1", "endpoint-h2")
    cluster.down()

    cluster.tool = NEW_TOOL
    cluster.up()
    cluster.wait()
    assert {Path(f"/proc/{pid}/exe").resolve().parent for daemon, pid in cluster.pids().items()
            if daemon.startswith(("master", "endpoint"))} == {BUILD.resolve()}
    assert cluster.http("master-m1", "GET", "/v1/whoami", token=token)[1]["name"] == "old"
    for twin in twins:
        twin.check()
    assert_archives_hold(cluster, scratch, "first", "second")  # by the release's cache
    assert promised - fields_of_replies(cluster) == set()

    # A client that has not been upgraded takes turns with one that has, on one cache.
    put_everywhere(cluster, scratch, "new")
    cluster.tool = OLD_TOOL
    assert promised - fields_of_replies(cluster) == set()
    put_everywhere(cluster, scratch, "older")
    twins[0].write(3 * MIB, MIB)
    cluster.tool = NEW_TOOL
    for twin in twins:
        twin.write(MIB + 4 * KIB, 300 * KIB)
    shutil.rmtree(scratch / "cache")
    assert_archives_hold(cluster, scratch, "first", "second", "new", "older")

    cluster.run("scrub")
    assert {disk["repaired_blocks"] for disk in cluster.json("disk", "list")} == {0}
    for twin in twins:
        twin.check()
    assert_protected(twins[0])


@pytest.mark.timeout(1200)
def test_archives_of_the_release_take_the_daily_commands_and_it_reads_what_they_leave(released, new_cluster, scratch):
    cluster = new_cluster(tool=OLD_TOOL)
    cluster.up("--hosts", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+1")
    store_archives(cluster, scratch)
    cluster.down()
    cluster.tool = NEW_TOOL
    cluster.up()
    make_tree(make_edition(scratch / "tagged", 2), {"added": b"new"})
    (scratch / "other").write_text("another password")
    for archive in ARCHIVES:
        def ask(verb, *arguments):
            return cluster.json("archive", verb, archive, *arguments, *password_options(archive, scratch))

        ask("put", "tagged", scratch / "tagged", "--tag", "nightly", "--exclude", "*.tmp")
        ask("put", "dump", "--time", "2001-01-01", scratch / "tagged/added")
        assert [each["tags"] for each in ask("ls")] == [[], [], [], ["nightly"]]
        assert [each["snapshot"] for each in ask("find", "edited")] == ["first", "second", "tagged"]
        assert [(each["path"], each["change"]) for each in ask("diff", "first", "latest")] == [
            ("added", "added"), ("edited", "changed")]
        cluster.tool = OLD_TOOL
        ask("get", "dump", scratch / f"dump-{archive}")
        assert (scratch / f"dump-{archive}/added").read_bytes() == b"new"
        cluster.tool = NEW_TOOL
        assert ask("prune", "--keep-last", 2, "--yes")["removed"] == ["dump", "first"]
        ask("gc")
    passwords = [password_options("encrypted", scratch)[1], scratch / "other"]
    for old, new in passwords, reversed(passwords):
        cluster.run("archive", "passwd", "encrypted", "--password-file", old, "--new-password-file", new)
    for cluster.tool in OLD_TOOL, NEW_TOOL:
        shutil.rmtree(scratch / "cache")
        assert_archives_hold(cluster, scratch, "second", "tagged")


@pytest.mark.timeout(1200)
def test_an_archive_of_the_release_takes_puts_by_iscsi_and_then_in_rows(released, new_cluster, scratch):
    def rows():
        return [volume["row"] for volume in cluster.json("volume", "list") if ".a.d" in volume["name"]]

    def assert_all_restore():
        for name, tree in trees.items():
            cluster.run("archive", "get", "a", name, scratch / "out")
            assert describe(scratch / "out") == describe(tree)
            shutil.rmtree(scratch / "out")

    def put(name, size):
        trees[name] = make_tree(scratch / name, {"file": noise(size, len(trees))})
        cluster.run("archive", "put", "a", name, trees[name])

    trees = {}
    cluster = new_cluster(tool=OLD_TOOL)
    cluster.up("--sim", "--disk-speed", "--spin-up", 0, "--idle", 0, "--disks", 4, "--disk-size", "1G", "--code", "2+1")
    cluster.run("archive", "create", "a")
    put("old", MIB)
    cluster.tool = NEW_TOOL  # with the daemons of the release
    put("by-iscsi", 56 * MIB)
    assert_all_restore()
    cluster.tool = OLD_TOOL
    cluster.down()

    cluster.tool = NEW_TOOL
    cluster.edit("sim", slowdown=8)
    cluster.up()
    put("wide", 112 * MIB)
    assert len(set(rows())) < len(rows())
    cluster.tool = OLD_TOOL
    put("older", MIB)
    assert_all_restore()
    assert cluster.json("archive", "check", "a")["damaged_copies"] == 0
    cluster.tool = NEW_TOOL


@pytest.mark.timeout(1200)
def test_an_old_copy_of_zookeeper_is_told_by_disks_of_the_release(released, new_cluster, scratch):
    cluster = new_cluster(tool=OLD_TOOL)
    cluster.up("--hosts", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+1")
    kept, _ = (Twin(cluster, name, 4 * MIB).fill() for name in ("kept", "deleted"))
    backup = copy_sparsely(cluster.directory / "zookeeper", scratch / "backup")
    cluster.run("volume", "delete", "deleted", "--yes")
    newer = Twin(cluster, "newer", 4 * MIB).fill()
    cluster.down()
    shutil.rmtree(cluster.directory / "zookeeper")
    backup.rename(cluster.directory / "zookeeper")

    cluster.tool = NEW_TOOL
    assert "older than the disks" in cluster.up().stderr
    assert cluster.json("rescue", "metadata", "--yes")["volumes"] == ["kept", "newer"]
    assert_protected(newer, kept)


@pytest.mark.timeout(1200)
@pytest.mark.parametrize("order", [("master-m1", "endpoint-h1", "endpoint-h2"),
                                   ("endpoint-h1", "endpoint-h2", "master-m1")])
def test_daemons_are_upgraded_one_by_one_and_no_record_is_taken_for_old(released, new_cluster, order):
    cluster = new_cluster(tool=OLD_TOOL)
    cluster.up("--hosts", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+1")
    twins = [Twin(cluster, "first", 4 * MIB).fill()]
    cluster.tool = NEW_TOOL
    for daemon in order:
        cluster.kill(daemon)
        cluster.up()
        cluster.wait()
        twins.append(Twin(cluster, daemon, 4 * MIB).fill())
        cluster.run("volume", "delete", twins.pop(0).name, "--yes")
        upgraded = order[:order.index(daemon) + 1]
        assert disk_formats(cluster) == {host: 2 if {"master-m1", f"endpoint-{host}"} <= set(upgraded) else 1
                                         for host in ("h1", "h2")}
    cluster.down()
    cluster.up()
    assert_protected(*twins)


@pytest.mark.timeout(1200)
@pytest.mark.parametrize("upgraded", ["h1", "h2"])
def test_members_of_either_version_catch_up_under_a_coordinator_of_either(released, new_cluster, upgraded):
    cluster = new_cluster(tool=OLD_TOOL)
    cluster.up("--hosts", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+1")
    volume = striped(cluster, "v", 2, units=1)
    hosts = {disks_of(cluster)[disk]["host"]: disk for disk in volume.disks + volume.parity_disks}
    for host in upgraded, *(hosts.keys() - {upgraded}):
        cluster.tool = NEW_TOOL if host == upgraded else OLD_TOOL  # which starts that host's endpoint again
        pull(cluster, hosts[host])
        volume.fill()
        put_back(cluster, hosts[host])
        cluster.wait()
    assert len({Path(f"/proc/{cluster.pid(f'endpoint-{host}')}/exe").resolve() for host in hosts}) == 2
    assert_protected(volume)


@pytest.mark.timeout(1200)
def test_programs_built_against_the_release_run_on_the_present_library(released, cluster, scratch):
    environment = {**cluster.environment, "LD_LIBRARY_PATH": str(BUILD / "clientlib")}
    for source in release.SOURCE / "tests/system/library_user.c", Path(__file__).with_name("archive_user.c"):
        run("cc", "-pthread", "-fsanitize=address", "-I", release.SOURCE / "clientlib", source, "-o",
            scratch / source.stem, "-L", release.BUILD / "clientlib", "-lcoldstore", "-Wl,-z,now")
        assert f"=> {BUILD}/clientlib/libcoldstore.so.0" in run("ldd", scratch / source.stem, env=environment).stdout

    def output(program, *arguments, **options):
        return run(scratch / program, *arguments, env=environment, **options).stdout.splitlines()

    assert output("library_user", "manage") == ["finished"]
    cluster.create("w", "32M")
    assert output("library_user", "churn", "w", 1)[-2:] == ["round", "finished"]
    assert output("library_user", "callbacks", "w") == ["open", "finished"]
    assert "answer ok 8192" in output("library_user", "shell", "w", 0, input="write 8192\nread 8192\n")
    tree = make_tree(scratch / "tree", {"file": noise(5000, 1)})
    assert output("archive_user", tree, scratch / "out") == ["finished"]
    assert (scratch / "out" / "file").read_bytes() == noise(5000, 1)


def assertions_about(header):
    """C that compiles only if what the header declares is still declared alike. A struct may have grown at its end."""
    text = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    for name, number in re.findall(r"(COLDSTORE_\w+) = (\d+)", text):
        yield f'_Static_assert({name} == {number}, "{name}");'
    for name, body in re.findall(r"^struct (\w+) \{(.*?)\};", text, re.DOTALL | re.MULTILINE):
        yield f"struct old_{name} {{{body}}};"
        for member in re.findall(r"(\w+)(?:\[\d+\])?;", body):
            old, new = (f"__typeof__(&((struct {each} *)0)->{member})" for each in (f"old_{name}", name))
            yield (f"_Static_assert(offsetof(struct old_{name}, {member}) == offsetof(struct {name}, {member}) && "
                   f'__builtin_types_compatible_p({old}, {new}), "{name}.{member}");')
    yield '_Static_assert(sizeof(struct old_coldstore_error) == sizeof(struct coldstore_error), "coldstore_error");'
    for declaration, name in re.findall(r"^(\w[^;{}]*?\b(coldstore_\w+)\([^;]*;)", text, re.MULTILINE):
        yield f"extern __typeof__({name}) *exists_{name};\n{declaration}"


def versioned_symbols(build):
    return set(re.findall(r" T (\S+)", run("nm", "--dynamic", build / "clientlib" / "libcoldstore.so").stdout))


@pytest.mark.timeout(1200)
def test_the_header_and_the_library_keep_all_that_the_release_had(released, scratch):
    old, new = ((top / "clientlib" / "coldstore.h").read_text() for top in (release.SOURCE, PROJECT))
    assertions = "\n".join(assertions_about(old))

    def complaints(header):
        return run("cc", "-std=c11", "-fsyntax-only", "-xc", "-", input=f"{header}\n{assertions}", status=None).stderr

    assert complaints(new) == ""
    for before, after in [("COLDSTORE_FULL = 5", "COLDSTORE_FULL = 50"), ("bool serving;", "int serving;"),
                          ("const char *rack;", "int row;\nconst char *rack;"), ("coldstore_drain(", "other_name("),
                          ("uint32_t milliseconds", "uint64_t milliseconds")]:
        assert "error" in complaints(old.replace(before, after)), f"{after} would go unnoticed"
    assert "coldstore_open@@COLDSTORE_0.1" in versioned_symbols(release.BUILD) <= versioned_symbols(BUILD)


def test_a_tree_without_the_release_says_what_to_do(scratch):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    run(*git, "init", scratch / "other")
    for message in "first", "second":
        run(*git, "-C", scratch / "other", "commit", "--allow-empty", "--message", message)
    run(*git, "clone", "--depth", 1, (scratch / "other").as_uri(), scratch / "shallow")
    (scratch / "other" / "unpacked").mkdir()
    for tree, words in {"shallow": "git fetch --unshallow", "other/unpacked": "not a git clone",
                        "other": "fetch that commit"}.items():
        with pytest.raises(release.ReleaseMissing, match=f"{words}(?s:.*){release.OTHER_CLONE}"):
            release.export_commit(str(scratch / tree))


def test_the_release_refuses_a_disk_that_has_taken_version_2(released, make_cluster):
    def version(disk):
        with cluster.image(disk).open("rb") as image:
            return int.from_bytes(image.read(12)[8:], "little")

    cluster = make_cluster("--disks", 3, "--disk-size", "1G", "--code", "2+1")
    twin = Twin(cluster, "v", 9 * MIB, "--protect", "sync")
    disk, = cluster.json("volume", "show", "v")["disks"]
    assert version(disk) == 1
    for _ in range(2):  # the second keeps a delta
        twin.write(0, MIB)
    cluster.down()
    assert version(disk) == 2
    refusal = run(*OLD_TOOL, "rescue", "extract", "v", "/dev/null", cluster.image(disk), status=1).stderr
    assert "it has disk format 2, and this version reads up to 1" in refusal
