"""Disks and hosts leave a cluster, volumes move, and the code changes, while initiators write."""
import json
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from harness import runbook
from harness.damage import noise
from harness.disks import assert_protected, disks_of
from harness.library import LibrarySession
from harness.load import Load
from harness.machine import BUILD, GIB, MIB, eventually, run, sparse_file
from harness.power import put_to_sleep, stats
from harness.s3 import new_key
from harness.trees import describe, make_tree
from harness.twin import Twin, striped
from harness.znodes import znodes, zookeeper


def follow(cluster, heading, block=0, names=None):
    return runbook.follow(cluster, heading, cluster.directory, block, names).stdout


def free_addresses(host, count):
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server((host, 0))) for _ in range(count)]
        return [f"{host}:{listener.getsockname()[1]}" for listener in listeners]


@contextmanager
def new_host(cluster, name):
    """An endpoint that `up` knows nothing of, with a file like h1's, and its address and certificate."""
    listen, portal = free_addresses(cluster.config("endpoint-h1")["listen"].split(":")[0], 2)
    settings = json.loads(re.sub(r"\bh1\b(?!\.(pem|key))", name, json.dumps(cluster.config("endpoint-h1"))))
    (file := cluster.directory / "etc" / f"endpoint-{name}.json").write_text(
        json.dumps({**settings, "listen": listen, "portal": portal}))
    with (cluster.directory / "log" / f"endpoint-{name}.log").open("a") as log:
        endpoint = subprocess.Popen([BUILD / "coldstore-endpoint", file], env=cluster.environment, stderr=log)
    try:
        cluster.await_status(lambda status: any(host["name"] == name and host["serving"] for host in status["hosts"]),
                             f"host {name}")
        yield
    finally:
        endpoint.terminate()
        endpoint.wait(60)


def add_disk(cluster, name, host):
    added = cluster.json("disk", "add", sparse_file(cluster.image(name), GIB), "--host", host, "--burn-in", 0)
    assert added["name"] == name


def codes(cluster):
    return {group["code"] for group in cluster.json("group", "list")}


def extracted(cluster, twin, *disks):
    cluster.run("rescue", "extract", twin.name, copy := twin.file.with_suffix(".rescued"), *map(cluster.image, disks))
    run("cmp", twin.file, copy)
    copy.unlink()


@pytest.mark.timeout(600)
def test_every_disk_and_host_is_replaced_and_the_code_strengthened_under_writers(seven):
    cluster = seven
    loads = [Load(cluster, "protected", writers=1), Load(cluster, "local", "--protect", "local", writers=1)]
    still = striped(cluster, "still", 3, "--protect", "deferred")
    old = [*disks_of(cluster), "h1", "h2", "h3"]
    old += [each["id"] for kind in ["disk", "group"] for each in cluster.json(kind, "list")]
    new_disks = [f"d{number}" for number in range(8, 20)]
    with ExitStack() as hosts:
        with loads[0].running(), loads[1].running():
            for number in range(4, 8):
                hosts.enter_context(new_host(cluster, f"h{number}"))
            for number, name in enumerate(new_disks):
                add_disk(cluster, name, f"h{4 + number % 4}")
            for host in "h1", "h2", "h3":
                assert "has not expired" in cluster.refused("host", "forget", host)
                follow(cluster, "A host is replaced", 0, {"h1": host})
                assert "its endpoint is running" in cluster.refused("host", "forget", host)
                cluster.kill(f"endpoint-{host}")
                assert "with its expired disks" in follow(cluster, "A host is replaced", 1, {"h1": host})
                assert cluster.status()["survives_disks"] == 2
            assert "code 8+3" in follow(cluster, "The code is strengthened")
            for load in loads:
                load.progresses()

        status = cluster.status()
        assert (status["health"], status["problems"], status["tasks"]) == ("ok", [], [])
        assert (status["code"], status["survives_disks"], status["survives_hosts"]) == ("8+3", 3, 1)
        assert codes(cluster) == {"8+3"} and sorted(disks_of(cluster)) == sorted(new_disks)
        assert not [event for event in cluster.json("events") if event["kind"] == "rebuild"]
        with zookeeper(cluster) as client:
            paths = [path for path in znodes(client) if path.startswith("/records/")]
        shown = [json.dumps(status), cluster.run("status").stdout, *paths,
                 *(cluster.run(kind, "list", "--json").stdout for kind in ["disk", "host", "group", "volume"])]
        assert not [name for name in old if re.search(rf"(?<![\w-]){name}(?![\w-])", "\n".join(shown))]
        assert cluster.json("verify")["consistent"]
        for twin in *loads, still:
            twin.check()
    cluster.down()
    for twin in loads[0], still:
        extracted(cluster, twin, *new_disks[3:])
    extracted(cluster, loads[1], *new_disks)


def stages(cluster):
    with zookeeper(cluster) as client:
        records = [json.loads(client.get(path)[0] or "{}") for path in znodes(client) if "/records/volumes/" in path]
    return {record["move"]["stage"] for record in records if "move" in record}


def store_archive_and_objects(cluster, scratch):
    """Returns what checks them."""
    tree = make_tree(scratch / "tree", {"big": noise(12 * MIB, 1), "small": b"text"})
    cluster.run("archive", "create", "a")
    cluster.run("archive", "put", "a", "first", tree)
    client = new_key(cluster, "k").client()
    client.create_bucket(Bucket="photos")
    client.put_object(Bucket="photos", Key="big", Body=(body := noise(56 * MIB, 2)))

    def check(snapshot):
        client.put_object(Bucket="photos", Key=snapshot, Body=body[::-1][:9 * MIB])
        assert client.get_object(Bucket="photos", Key="big")["Body"].read() == body
        assert client.get_object(Bucket="photos", Key=snapshot)["Body"].read() == body[::-1][:9 * MIB]
        (tree / snapshot).write_bytes(noise(MIB, len(snapshot)))
        cluster.run("archive", "put", "a", snapshot, tree)
        cluster.run("archive", "check", "a")
        cluster.run("archive", "get", "a", snapshot, out := scratch / snapshot)
        assert describe(out) == describe(tree)
    return check


@pytest.mark.timeout(600)
def test_a_change_of_code_outlasts_crashes_and_takes_row_sets_along(make_cluster, scratch):
    cluster = make_cluster("--hosts", 2, "--disks", 6, "--disk-size", "2G", "--code", "3+1", "--s3",
                           "--encrypt", scratch / "cluster.key")
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    check_others = store_archive_and_objects(cluster, scratch)
    rows = [volume["row"] for volume in cluster.json("volume", "list") if volume["service"] == "s3.1"]
    assert any(row and rows.count(row) > 1 for row in rows), "no row set"
    load = Load(cluster, "v", writers=2)
    assert "needs 11 disks" in cluster.refused("code", "set", "8+3")
    assert "is not a code" in cluster.refused("code", "set", "8", status=2)

    with load.running():
        assert cluster.json("code", "set", "3+2")["groups"] > 0
        for daemon in "endpoint-h1", "master-m1", "endpoint-h2":
            eventually(lambda: stages(cluster) or codes(cluster) == {"3+2"}, "a move")
            cluster.kill(daemon)
            cluster.up()
        check_others("meanwhile")
        cluster.wait()
        load.progresses()
    assert codes(cluster) == {"3+2"} and cluster.status()["code"] == "3+2"
    assert "would survive only 1" in cluster.refused("code", "set", "4+1")
    assert "--yes" in cluster.refused("code", "set", "4+1", "--force", status=None)
    check_others("afterwards")
    assert_protected(load)


def stop_in_the_middle_of_a_move(cluster, twin):
    """The new disk's host is frozen while it is told, so the pause comes before the switch."""
    with cluster.frozen("endpoint-h2"):
        cluster.run("disk", "retire", "d1")
        eventually(lambda: stages(cluster), "the move to begin")
        cluster.run("task", "pause", "move")
    eventually(lambda: stages(cluster) == {"copying"}, "the copy to be due")
    task, = cluster.json("tasks")
    assert (task["kind"], task["subject"], task["state"]) == ("move", "d1", "paused")
    assert task["total_bytes"] >= twin.size


def rescue_in_the_middle(cluster, twin):
    twin.write(3 * MIB, MIB)
    cluster.kill("endpoint-h1", "endpoint-h2")
    cluster.down()
    extracted(cluster, twin, "d1", "d2")
    shutil.rmtree(cluster.directory / "zookeeper")
    cluster.up()
    cluster.run("rescue", "metadata")
    eventually(lambda: disks_of(cluster)["d1"]["may_be_pulled"], "the retirement, which the disks recall, to end")
    cluster.wait()
    assert not stages(cluster) and twin.disks == ["d2"]
    twin.check()
    cluster.run("disk", "retire", "d1", "--cancel")
    cluster.run("disk", "retire", "d2")
    eventually(lambda: disks_of(cluster)["d2"]["may_be_pulled"], "the volume to be back on its first disk")
    cluster.run("disk", "retire", "d2", "--cancel")
    cluster.wait()


def rename_under_an_open_handle(cluster, twin):
    """The handle has to find the volume on another host."""
    with LibrarySession(cluster, "v") as session:
        cluster.create("other", "1M", "--protect", "local")
        assert "already exists" in cluster.refused("volume", "rename", "v", "other")
        cluster.run("volume", "delete", "other", "--yes")
        assert cluster.json("volume", "rename", "v", "w")["name"] == "w"
        twin.name = "w"
        assert cluster.url("w") == twin.url and "no volume named v" in cluster.refused("volume", "show", "v")
        move, = cluster.json("disk", "retire", "d1", "--dry-run")["moves"]
        assert (move["volume"], move["role"], move["to"]) == ("w", "local", "d2")
        cluster.run("disk", "retire", "d1")
        cluster.wait()
        assert cluster.json("volume", "show", "w")["host"] == "h2"
        session.do(f"read -P 0 {twin.size - 512} 512")


def take_the_disk_back(cluster, twin):
    place = cluster.json("disk", "locate", "d1")
    assert (place["host"], place["path"], place["may_be_pulled"]) == ("h1", str(cluster.image("d1")), True)
    follow(cluster, "A retired disk is wanted again", 0, {"d3": "d1"})
    assert "has not expired" in cluster.refused("disk", "forget", "d1")
    assert re.search(r"may be pulled: +yes", follow(cluster, "A disk is taken out", 0, {"d3": "d2"}))
    assert twin.disks == ["d1"] and list(disks_of(cluster)) == ["d1"]

    again = {"/dev/disk/by-id/OLD": cluster.image("d2"), "h1": "h2"}
    assert "Added disk d3" in follow(cluster, "A retired disk is wanted again", 1, again)
    cluster.run("disk", "fail", "d3")
    assert "given up rather than retired" in cluster.refused("disk", "retire", "d3", "--cancel")
    assert "--wipe takes it back" in cluster.refused("disk", "add", cluster.image("d2"), "--host", "h2")
    assert "Added disk d4" in follow(cluster, "A retired disk is wanted again", 1, again)
    assert list(disks_of(cluster)) == ["d1", "d4"]
    twin.check()
    cluster.down()
    extracted(cluster, twin, "d1")


def test_a_local_volume_leaves_its_disk_and_the_disk_comes_back(make_cluster):
    cluster = make_cluster("--hosts", 2, "--disks", 2, "--disk-size", "1G")
    cluster.configure("master-m1", host_timeout_ms=20000)  # a move to a host that counts as down is given up
    twin = Twin(cluster, "v", 24 * MIB)
    twin.write(0, 20 * MIB)
    for step in [stop_in_the_middle_of_a_move, rescue_in_the_middle, rename_under_an_open_handle, take_the_disk_back]:
        step(cluster, twin)


def test_volumes_move_between_sleeping_disks_within_the_budget(make_cluster):
    cluster = make_cluster("--sim", "--hosts", 2, "--disks", 6, "--disk-size", "1G", "--code", "2+1",
                           "--max-spinning", 4, "--spin-up", 0.1)
    twins = [Twin(cluster, "local", 2 * MIB, "--protect", "local").fill(), Twin(cluster, "sync", 2 * MIB).fill()]
    assert "max_spinning is 4" in cluster.refused("code", "set", "2+3")
    left, = twins[0].disks
    put_to_sleep(cluster)
    cluster.run("code", "set", "2+2")
    cluster.run("disk", "retire", left)
    cluster.wait()
    assert codes(cluster) == {"2+2"} and disks_of(cluster)[left]["may_be_pulled"]
    assert not [event for event in cluster.json("events") if "stays where it is" in event["text"]]
    assert stats(cluster)["peak_spinning"] <= 4
    for twin in twins:
        twin.check()


def test_a_first_up_on_64_disks_chooses_three_parities_and_says_why(new_cluster):
    cluster = new_cluster()
    said = cluster.up("--disks", 64, "--disk-size", "1G").stdout
    assert re.search(r"Its code is 13\+3: it has three parities, since .* 64 disks .* with two it would be 1 in", said)
    assert cluster.json("code", "set", "13+2")["groups"] == 0
    assert "coldstore code set 13+3 would make that" in cluster.status()["code_reason"]
