"""Archives in whole rows, the endpoints' route for appending, and archives under a small spinning budget."""
import http.client
import json
import shutil
import signal
import ssl
import subprocess
from collections import Counter

import pytest

from harness.damage import noise
from harness.machine import KIB, MIB, eventually
from harness.power import put_to_sleep, stats, woken
from harness.trees import describe, make_tree

SEEKING_DISKS = ["--sim", "--disk-speed", "--disk-size", "1G", "--idle", 0, "--spin-up", 0.3]
SLOWDOWN = 8  # so slow that a client outruns a disk even on a busy machine


@pytest.fixture(autouse=True)
def cache(scratch, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    return scratch / "cache"


def assert_restores(cluster, snapshot, tree):
    cluster.run("archive", "get", "a", snapshot, out := tree.with_name("out"))
    assert describe(out) == describe(tree)
    shutil.rmtree(out)


def lose(cluster, *disks):
    for disk in disks:
        cluster.run("sim", "break", disk)
    eventually(lambda: not any(disk["online"] for disk in cluster.json("disk", "list") if disk["name"] in disks),
               "the disks to be missed")


def row_set(cluster):
    """The volumes of the widest row that the archive's packs share."""
    volumes = [volume for volume in cluster.json("volume", "list") if ".a.d" in volume["name"]]
    (row, size), _ = Counter((volume["row"], volume["size"]) for volume in volumes).most_common(1)[0]
    return [volume for volume in volumes if (volume["row"], volume["size"]) == (row, size)]


def stream_until_wide(cluster, writer):
    """Returns what it has sent. The writer has then had 32 MiB more than it took to widen."""
    sent = []
    while len(row_set(cluster)) == 1:
        assert len(sent) < 8, "the put stays narrow"
        sent.append(noise(48 * MIB, len(sent)))
        writer.stdin.write(sent[-1])
    sent.append(noise(32 * MIB, 99))
    writer.stdin.write(sent[-1])
    return b"".join(sent)


@pytest.mark.timeout(600)
def test_a_fast_put_goes_wide_and_a_small_one_does_not(make_cluster, scratch, cache):
    cluster = make_cluster(*SEEKING_DISKS, "--hosts", 2, "--disks", 7, "--code", "4+2")
    cluster.slow_down(SLOWDOWN)
    small = make_tree(scratch / "small", {"file": noise(300 * KIB, 1)})
    large = make_tree(scratch / "large", {"file": noise(160 * MIB, 2), "last": noise(10 * KIB, 3)})
    cluster.run("archive", "create", "a")
    cluster.run("archive", "put", "a", "large", large)
    cluster.slow_down(1)
    columns = row_set(cluster)
    disks = {volume["disks"][0] for volume in columns}
    assert len(disks) == 4
    cluster.run("archive", "put", "a", "small", small)
    assert len(cluster.json("archive", "get", "a", "small", "-", "--plan")["disks"]) == 1
    cluster.run("archive", "gc", "a")
    assert row_set(cluster) == columns

    put_to_sleep(cluster)
    cluster.run("archive", "get", "a", "large", scratch / "one", "last")
    assert (scratch / "one" / "last").read_bytes() == noise(10 * KIB, 3) and list(woken(cluster).values()) == [1]
    planned = cluster.json("archive", "get", "a", "large", "-", "--plan")["disks"]
    assert disks <= set(planned)
    put_to_sleep(cluster)
    assert_restores(cluster, "large", large)
    assert woken(cluster) == dict.fromkeys(planned, 1)

    cluster.up("--max-spinning", 1)
    assert_restores(cluster, "small", small)  # a new Master's first get reads the catalogue too
    put_to_sleep(cluster)
    assert_restores(cluster, "large", large)
    assert woken(cluster) == dict.fromkeys(planned, 1) and stats(cluster)["peak_spinning"] <= 2  # one on each host


@pytest.mark.soak
@pytest.mark.timeout(600)
def test_a_wide_put_outlasts_its_endpoint_and_then_two_disks(make_cluster, scratch, cache):
    cluster = make_cluster(*SEEKING_DISKS, "--hosts", 2, "--disks", 7, "--code", "4+2")
    cluster.slow_down(SLOWDOWN)
    cluster.run("archive", "create", "a")
    with cluster.start("archive", "put", "a", "s", "-", stdin=subprocess.PIPE) as writer:
        data = stream_until_wide(cluster, writer)
        columns = row_set(cluster)
        cluster.kill(f"endpoint-{columns[0]['host']}")
        writer.stdin.write(noise(20 * MIB, 100))
        cluster.up()
    assert writer.returncode == 0
    cluster.wait()
    lose(cluster, columns[0]["disks"][0], columns[2]["disks"][0])
    shutil.rmtree(cache)
    cluster.run("archive", "get", "a", "s", scratch / "out")
    assert (scratch / "out" / "stdin").read_bytes() == data + noise(20 * MIB, 100)


@pytest.mark.soak
@pytest.mark.timeout(600)
def test_a_deposed_writer_harms_no_row(make_cluster, scratch):
    cluster = make_cluster(*SEEKING_DISKS, "--disks", 4, "--code", "2+1")
    cluster.slow_down(SLOWDOWN)
    first = make_tree(scratch / "first", {"file": noise(96 * MIB, 50)})
    rival = make_tree(scratch / "rival", {"file": noise(96 * MIB, 51)})
    cluster.run("archive", "create", "a")
    cluster.run("archive", "put", "a", "first", first)
    assert len(columns := row_set(cluster)) == 2
    with cluster.start("archive", "put", "a", "slow", "-", stdin=subprocess.PIPE, stderr=subprocess.PIPE) as slow:
        try:
            slow.stdin.write(noise(128 * MIB, 52))  # so that rows are on their way, to where the rival's will go
            slow.send_signal(signal.SIGSTOP)
            cluster.run("archive", "put", "a", "rival", rival)
        finally:
            slow.send_signal(signal.SIGCONT)
        complaint = slow.communicate()[1]
    assert slow.returncode == 1 and b"no longer has the lease" in complaint
    assert row_set(cluster) == columns
    assert [each["name"] for each in cluster.json("archive", "ls", "a")] == ["first", "rival"]
    assert cluster.json("archive", "check", "a")["damaged_copies"] == 0
    assert_restores(cluster, "rival", rival)


def test_the_route_takes_only_present_keys_and_bounded_bodies(cluster):
    cluster.create("v", "8M")

    def keys():
        access = cluster.api("GET", "/v1/volumes/v/access")
        return access["address"], f"Volumes {access['id']}:{access['secret']}"

    def outcome(address, authorization, **headers):
        """A request without a body that gets in is an invalid message."""
        connection = http.client.HTTPSConnection(address, context=ssl.create_default_context(cafile=cluster.ca_file))
        try:
            connection.request("POST", "/v1/append", headers={"Authorization": authorization, **headers})
            return json.load(connection.getresponse())["error"]["message"]
        finally:
            connection.close()

    address, old = keys()
    assert "no message" in outcome(address, old)
    assert "larger than 124 MiB" in outcome(address, old, **{"Content-Length": str(125 * MIB)})
    assert "Content-Length" in outcome(address, old, **{"Transfer-Encoding": "chunked"})
    assert "no keys" in outcome(address, f"Bearer {cluster.token}")
    cluster.run("volume", "rotate", "v")
    assert "does not offer" in outcome(address, old)
    for allowed, answer in ("127.0.0.0/8", "no message"), ("iqn.2026-12.org.example:other", "does not offer"):
        cluster.api("POST", "/v1/volumes/v/allow", {"allowed": [allowed]})
        assert answer in outcome(*keys())


@pytest.mark.timeout(600)
def test_a_budget_of_two_disks_gives_whole_parity(make_cluster, scratch, cache):
    cluster = make_cluster("--sim", "--disks", 5, "--disk-size", "1G", "--code", "2+2", "--spin-up", 0.1,
                           "--max-spinning", 2, "--parity-lag", 86400)
    tree = make_tree(scratch / "tree", {"file": noise(40 * MIB, 1)})
    cluster.run("archive", "create", "a")
    put_to_sleep(cluster)
    cluster.run("archive", "put", "a", "s", tree)
    assert stats(cluster)["peak_spinning"] <= 2
    volumes = cluster.json("volume", "list")
    assert {volume["protect"] for volume in volumes} == {"deferred"}

    lost = sorted({volume["disks"][0] for volume in volumes})
    assert len(lost) == 2
    with cluster.start("archive", "put", "a", "cut-short", "-", stdin=subprocess.PIPE) as writer:
        writer.stdin.write(noise(20 * MIB, 2))
        writer.stdin.flush()
        eventually(lambda: cluster.json("status")["unprotected_bytes"], "writes that parity lacks")
        lose(cluster, *lost)
        eventually(lambda: any("never acknowledged" in event["text"] for event in cluster.json("events")),
                   "the Master to drop those writes")
        writer.stdin.close()
    assert writer.returncode == 1
    shutil.rmtree(cache)
    assert_restores(cluster, "s", tree)
    assert [snapshot["name"] for snapshot in cluster.json("archive", "ls", "a")] == ["s"]
