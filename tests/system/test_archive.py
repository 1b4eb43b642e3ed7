"""File archives on real clusters, through the command line."""
import os
import random
import shutil
import signal
import subprocess
import time

import pytest

from harness.damage import noise, overwrite, places_of
from harness.disks import pull
from harness.machine import GIB, KIB, MIB, allocated_bytes, eventually, run
from harness.power import put_to_sleep, woken
from harness.trees import awkward_tree, describe, make_tree

AS_A_USER = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []


@pytest.fixture(autouse=True)
def cache(scratch, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    return scratch / "cache" / "coldstore"


def assert_restores(cluster, snapshot, tree, *options):
    out = tree.with_name("out")
    cluster.run("archive", "get", "a", snapshot, out, *options)
    assert describe(out) == describe(tree)
    run("chmod", "-R", "u+rwX", out)
    shutil.rmtree(out)


def snapshots(cluster):
    return [snapshot["name"] for snapshot in cluster.json("archive", "ls", "a")]


def test_everything_comes_back_and_nothing_else_is_touched(cluster, scratch, cache):
    tree, out = awkward_tree(scratch / "tree"), scratch / "dest"
    assert cluster.json("archive", "create", "a")["redundancy"] == "copies", "two disks have no parity"
    cluster.run("archive", "put", "a", "s", tree)
    listed = cluster.json("archive", "ls", "a", "s")
    assert {os.fsdecode(bytes.fromhex(item["path_hex"])) if "path_hex" in item else item["path"]
            for item in listed} == set(describe(tree)) - {"."}
    assert "\x1b" not in cluster.run("archive", "ls", "a", "s").stdout
    shutil.rmtree(cache)
    cluster.run("archive", "get", "a", "s", out)
    assert describe(out) == describe(tree) and allocated_bytes(out / "sparse") < MIB

    trap, outside = scratch / "trap", make_tree(scratch / "outside", {"precious": b"mine"})
    make_tree(trap, {"empty": b"newer"})
    (trap / "sealed").symlink_to(outside)
    (trap / "plain").symlink_to(outside / "precious")
    os.link(outside / "precious", trap / "-rf")
    before = describe(outside)
    problems = cluster.json("archive", "get", "a", "s", trap, status=1)["problems"]
    assert [(each["path"], each["code"]) for each in problems] == [
        (name, "exists") for name in ("-rf", "empty", "plain", "sealed")]
    assert (trap / "empty").read_bytes() == b"newer"
    cluster.run("archive", "get", "a", "s", trap, "--overwrite")
    assert describe(trap) == describe(tree) and describe(outside) == before

    cluster.run("archive", "get", "a", "s", scratch / "part", "./sealed//twin", "hollow/")
    assert set(describe(scratch / "part")) == {".", "hollow", "sealed", "sealed/twin"}
    for path in "../outside", "seal", "plain/x":
        assert "has no" in cluster.refused("archive", "get", "a", "s", scratch / "none", path)
    assert not (scratch / "none").exists()

    cluster.run("archive", "put", "a", "stream", "-", input="piped\n" * MIB)
    assert cluster.run("archive", "get", "a", "stream", "-").stdout == "piped\n" * MIB
    assert cluster.json("archive", "put", "a", "file", tree / "plain")["written_bytes"] == 0
    assert [item["path"] for item in cluster.json("archive", "ls", "a", "file")] == ["plain"]
    assert "only one regular file" in cluster.refused("archive", "get", "a", "s", "-")

    closed = make_tree(scratch / "closed", {"open": b"1", "shut": b"2", "vault/x": b"3"})
    for name in "shut", "vault":
        (closed / name).chmod(0)
    done = run(*AS_A_USER, *cluster.tool, "archive", "put", "a", "partial", closed, env=cluster.environment, status=1)
    assert "shut: left out: Permission denied" in done.stderr and "vault: its contents are left out" in done.stderr
    assert [item["path"] for item in cluster.json("archive", "ls", "a", "partial")] == ["open", "vault"]
    run("chmod", "-R", "u+rwX", closed, tree, out, trap, scratch / "part")


def test_passwords_locks_tokens_and_bad_requests(cluster, scratch, cache):
    tree = make_tree(scratch / "tree", {"a-telling-name": noise(100 * KIB, 1)})
    files = make_tree(scratch / "passwords", {
        "right": "sésame".encode(), "windows": "sésame\r\n".encode("utf-8-sig"), "wrong": b"sesame\n",
        "wide": "sésame\n".encode("utf-16"), "blank": b"\n", "two": b"a\nb\n"})
    cluster.environment["COLDSTORE_CLUSTER"] = str(
        cluster.client_file("narrow", cluster.new_token("narrow", "--service", "archive.a")))
    cluster.run("archive", "create", "a", "--password-file", files / "right")
    cluster.run("archive", "put", "a", "s", tree, "--password-file", files / "windows", "--lock-until", "2999-01-31")
    for path in cluster.image("d1"), *cache.iterdir():
        assert not places_of(path, b"a-telling-name") and not places_of(path, noise(100 * KIB, 1)[:32])
    for name, words in {"wrong": "wrong password", "wide": "UTF-16", "blank": "is empty", "two": "more than one line",
                        "absent": "No such file"}.items():
        assert words in cluster.refused("archive", "ls", "a", "--password-file", files / name)
    assert "--password-file" in cluster.refused("archive", "stats", "a")

    cluster.environment["COLDSTORE_PASSWORD_FILE"] = str(files / "right")
    assert_restores(cluster, "s", tree)
    assert cluster.json("archive", "create", "b", status=1)["error"]["code"] == "denied"
    cluster.environment["COLDSTORE_CLUSTER"] = str(cluster.directory)
    for words, status, arguments in [
            ("locked until 2999-01-31", 1, ["rm", "a", "s", "--yes"]), ("--yes", 1, ["rm", "a", "s"]),
            ("only be made longer", 1, ["lock", "a", "s", "2998-01-01T10:00:00Z"]),
            ("not a date", 2, ["lock", "a", "s", "2999-02-30"]), ("not a date", 2, ["lock", "a", "s", "01/02/2999"]),
            ("has passed", 2, ["lock", "a", "s", "2001-01-01"]), ("already exists", 1, ["create", "a"]),
            ("already has a snapshot", 1, ["put", "a", "s", tree]), ("no archive b", 1, ["put", "b", "s", tree]),
            ("No such file", 1, ["put", "a", "t", scratch / "absent"]), ("not a valid", 2, ["put", "a", "../t", tree]),
            ("parity or copies", 2, ["create", "b", "--redundancy", "raid"]), ("40", 2, ["create", "b" * 41]),
            ("--redundancy copies", 1, ["create", "b", "--redundancy", "parity"]),
            ("A,B,KMAX", 2, ["create", "b", "--copies", "1,2"]), ("2 to 6", 2, ["create", "b", "--copies", "nan,1,3"]),
            ("has no snapshot", 1, ["ls", "a", "t"]), ("still has snapshots", 1, ["delete", "a"])]:
        assert words in cluster.refused("archive", *arguments, status=status), arguments
    assert snapshots(cluster) == ["s"]


def test_a_frozen_writer_is_fenced_and_a_live_one_is_not(cluster, scratch, cache):
    tree = make_tree(scratch / "tree", {"file": noise(10 * MIB, 1)})
    cluster.run("archive", "create", "a")
    with cluster.start("archive", "put", "a", "slow", "-", stdin=subprocess.PIPE, stderr=subprocess.PIPE) as slow:
        try:
            slow.stdin.write(noise(13 * MIB, 2))
            assert snapshots(cluster) == []
            assert f"written by process {slow.pid}" in cluster.refused("archive", "gc", "a")
            slow.send_signal(signal.SIGSTOP)
            cluster.run("archive", "put", "a", "rival", tree)
        finally:
            slow.send_signal(signal.SIGCONT)
        complaint = slow.communicate(noise(MIB, 3))[1]
    assert slow.returncode == 1 and b"no longer has the lease" in complaint
    assert snapshots(cluster) == ["rival"]
    assert cluster.json("archive", "check", "a")["damaged_copies"] == 0
    assert_restores(cluster, "rival", tree)


def kill_within(cluster, seconds, *arguments):
    with cluster.start("archive", *arguments, stdout=subprocess.DEVNULL) as victim:
        time.sleep(seconds)
        victim.kill()
    assert victim.returncode in (0, -signal.SIGKILL)
    return victim.returncode == 0


def timed(cluster, *arguments):
    start = time.monotonic()
    cluster.run("archive", *arguments)
    return time.monotonic() - start


@pytest.mark.parametrize("rounds", [3, pytest.param(60, marks=pytest.mark.soak)])
def test_put_and_gc_are_killed_at_random(make_cluster, scratch, cache, rounds):
    seed = int(os.environ.get("COLDSTORE_SEED", random.randrange(10**6)))
    print(f"COLDSTORE_SEED={seed}")
    rng = random.Random(seed)
    cluster = make_cluster("--disks", 4, "--disk-size", "2G", "--code", "2+1")
    cluster.run("archive", "create", "a")
    kept = make_tree(scratch / "kept", {"shared": noise(4 * MIB, 1), "own": noise(4 * MIB, 2)})
    put_seconds = timed(cluster, "put", "a", "kept", kept)
    cluster.run("archive", "put", "a", "brief", "-", input=noise(MIB, 3).hex())
    cluster.run("archive", "rm", "a", "brief", "--yes")
    gc_seconds = timed(cluster, "gc", "a")
    for number in range(rounds):
        tree = make_tree(scratch / "tree", {"shared": noise(4 * MIB, 1), "own": noise(8 * MIB, 10 + number)})
        finished = kill_within(cluster, rng.uniform(0, put_seconds), "put", "a", "new", tree)
        assert_restores(cluster, "kept", kept)
        again = cluster.run("archive", "put", "a", "new", tree, status=None)
        assert "already has" in again.stderr or (again.returncode == 0 and not finished), again.stderr
        assert_restores(cluster, "new", tree)
        cluster.run("archive", "rm", "a", "new", "--yes")
        kill_within(cluster, rng.uniform(0, gc_seconds), "gc", "a")
        if number % 2 == 0:
            shutil.rmtree(cache)
        assert_restores(cluster, "kept", kept)
        cluster.run("archive", "gc", "a")
    stats = cluster.json("archive", "stats", "a")
    assert 8 * MIB < stats["stored_bytes"] < 8.1 * MIB and stats["volume_bytes"] < 80 * MIB
    assert cluster.json("archive", "check", "a")["damaged_copies"] == 0

    data, = (volume for volume in cluster.json("volume", "list") if ".a.d" in volume["name"])
    pull(cluster, *data["disks"])
    shutil.rmtree(cache)
    assert_restores(cluster, "kept", kept)
    cluster.run("archive", "rm", "a", "kept", "--yes")
    cluster.run("archive", "delete", "a")
    assert cluster.json("volume", "list") == []


def test_copies_outlast_disks_and_damage_until_a_file_is_named_as_lost(make_cluster, scratch, cache):
    cluster = make_cluster("--disks", 5, "--disk-size", "1G", "--local-parity", 0)
    cluster.run("task", "pause", "rebuild")  # or the cluster may mend a copy before the check finds it
    files = {name: noise(600 * KIB, seed) for seed, name in enumerate(["first", "second", "third"])}
    tree = make_tree(scratch / "tree", files)
    cluster.run("archive", "create", "a", "--redundancy", "copies")
    cluster.run("archive", "put", "a", "s", tree)

    def holders(name):
        return [image for image in sorted(cluster.image("d1").parent.iterdir())
                if places_of(image, files[name][300 * KIB:][:32])]

    def spoil(name, *images):
        cluster.down()
        for image in images:
            for place in places_of(image, files[name][300 * KIB:][:32]):
                overwrite(image, place, bytes(32))
        cluster.run("up", cluster.directory)

    assert len(holders("first")) == 2
    cluster.run("volume", "write", "archive.a.c1-2", "-", input="scribble" * 1000)
    pull(cluster, holders("first")[0].stem)
    shutil.rmtree(cache)
    assert_restores(cluster, "s", tree)
    assert cluster.json("archive", "check", "a")["new_copies"] > 0
    assert {volume["state"] for volume in cluster.json("volume", "list")} == {"serving"}

    spoil("first", holders("first")[0])
    assert_restores(cluster, "s", tree)
    assert cluster.json("archive", "check", "a")["damaged_copies"] > 0

    spoil("second", *holders("second"))
    for command in ["check", "a"], ["get", "a", "s", scratch / "rest"]:
        problems = cluster.json("archive", *command, status=3)["problems"]
        assert [(each["snapshot"], each["path"]) for each in problems] == [("s", "second")]
    assert {path.name: path.read_bytes() for path in (scratch / "rest").iterdir()} == {
        name: files[name] for name in ("first", "third")}
    cluster.run("archive", "put", "a", "again", tree)
    assert_restores(cluster, "s", tree)


def test_only_the_disks_of_the_plan_wake_and_a_host_may_crash(make_cluster, scratch):
    cluster = make_cluster("--sim", "--hosts", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+1", "--idle", 0)
    tree = make_tree(scratch / "tree", {"file": noise(8 * MIB, 1)})
    cluster.run("archive", "create", "a")
    cluster.run("archive", "put", "a", "s", tree)
    put_to_sleep(cluster)
    for command in "ls a", "ls a s", "stats a":
        cluster.run("archive", *command.split())
    plan = cluster.json("archive", "get", "a", "s", scratch / "none", "--plan")
    assert not woken(cluster) and not (scratch / "none").exists()
    assert len(plan["disks"]) == 1 and not plan["reads"][0]["spinning"]
    assert_restores(cluster, "s", tree)
    assert woken(cluster) == {plan["disks"][0]: 1}

    with cluster.start("archive", "put", "a", "t", "-", stdin=subprocess.PIPE) as writer:
        writer.stdin.write(noise(13 * MIB, 2))
        cluster.run("sim", "crash", cluster.json("volume", "show", "archive.a.d1")["host"])
        writer.stdin.write(noise(5 * MIB, 3))
    assert writer.returncode == 0
    cluster.run("archive", "get", "a", "t", scratch / "piped")
    assert (scratch / "piped" / "stdin").read_bytes() == noise(13 * MIB, 2) + noise(5 * MIB, 3)


@pytest.mark.soak
def test_an_archive_spreads_over_disks_and_outlasts_zookeeper(make_cluster, scratch, cache):
    cluster = make_cluster("--disks", 7, "--disk-size", "1G", "--code", "4+2")
    tree = make_tree(scratch / "tree", {str(number): noise(GIB // 8, number) for number in range(12)})
    cluster.run("archive", "create", "a")
    cluster.run("archive", "put", "a", "s", tree)
    assert len(cluster.json("archive", "get", "a", "s", "-", "--plan")["disks"]) > 1
    cluster.kill("zookeeper", "master-m1")
    shutil.rmtree(cluster.directory / "zookeeper")
    shutil.rmtree(cache)
    cluster.run("up", cluster.directory, status=None)
    cluster.run("rescue", "metadata")
    eventually(lambda: cluster.status()["health"] == "ok", "the volumes to be served")
    assert_restores(cluster, "s", tree)
    assert cluster.json("archive", "put", "a", "t", tree)["written_bytes"] == 0
