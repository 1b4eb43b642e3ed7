"""What read-only and append-only tokens can do to an archive, and what a token with full rights can do to a lock."""
import shutil
import struct
import uuid

import pytest

from harness import appending, iscsi
from harness.damage import noise
from harness.machine import KIB, MIB
from harness.power import put_to_sleep, woken
from harness.trees import describe, make_tree

SECTOR = 512
JUNK = b"\xa5" * SECTOR
SERVICE = "archive.a"


@pytest.fixture(autouse=True)
def cache(scratch, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "cache"))
    return scratch / "cache"


class Holder:
    """Has a token for the archive, and speaks HTTP and iSCSI by itself."""

    def __init__(self, cluster, name, *options):
        self.cluster, self.id = cluster, str(uuid.uuid4())
        self.token = cluster.new_token(name, "--service", SERVICE, *options)
        self.client = ["-c", cluster.client_file(name, self.token)]

    def ask(self, method, path, /, **body):
        return self.cluster.http("master-m1", method, path, body or None, token=self.token)

    def must(self, path, /, **body):
        status, reply = self.ask("POST", path, **body)
        assert status == 200, reply
        return reply

    def take_lease(self):
        return self.must(f"/v1/leases/{SERVICE}", holder=self.id, seconds=600, seals=True, only_adds=True)

    def release_lease(self):
        self.must(f"/v1/leases/{SERVICE}/release", holder=self.id)

    def access(self, volume, **body):
        return self.must(f"/v1/volumes/{volume['name']}/access", **{"request": self.id, **body})


def volumes(cluster):
    return {volume["name"]: volume for volume in cluster.json("volume", "list")}


def assert_restores(cluster, trees, *options):
    """With no cache, which could stand in for a catalogue."""
    for snapshot, tree in trees.items():
        shutil.rmtree(tree.with_name("cache"), ignore_errors=True)
        cluster.run(*options, "archive", "get", "a", snapshot, out := tree.with_name("out"))
        assert describe(out) == describe(tree)
        shutil.rmtree(out)


def log_in(access):
    session = iscsi.log_in("iscsi://{user}%{secret}@{portal}/{target}/1".format(**access))
    session.command(bytes(6))  # takes the unit attention of a new session
    return session


def read_sector(session, sector):
    outcome = session.command(struct.pack(">BxIxHx", 0x28, sector, 1), reads=SECTOR)
    assert outcome.status == iscsi.GOOD
    return outcome.data


def changing_commands(sector, present):
    """The block commands that change data, each aimed at one sector, as the CDB and what it sends."""
    def ten(code, flags=0):
        return struct.pack(">BBIxHx", code, flags, sector, 1)

    def twelve(code):
        return struct.pack(">BxIIxx", code, sector, 1)

    def sixteen(code, flags=0):
        return struct.pack(">BBQIxx", code, flags, sector, 1)

    unmap = struct.pack(">HH4xQI4x", 22, 16, sector, 1)
    return {"WRITE 6": (struct.pack(">IBx", 0x0a << 24 | sector, 1), JUNK), "WRITE 10": (ten(0x2a), JUNK),
            "WRITE 12": (twelve(0xaa), JUNK), "WRITE 16": (sixteen(0x8a), JUNK),
            "WRITE AND VERIFY 10": (ten(0x2e), JUNK), "WRITE AND VERIFY 12": (twelve(0xae), JUNK),
            "WRITE AND VERIFY 16": (sixteen(0x8e), JUNK), "ORWRITE": (sixteen(0x8b), JUNK),
            "COMPARE AND WRITE": (sixteen(0x89), present + JUNK), "WRITE LONG": (ten(0x3f), JUNK),
            "XDWRITEREAD": (ten(0x53), JUNK), "WRITE ATOMIC": (sixteen(0x9c), JUNK),
            "WRITE SAME 10": (ten(0x41), JUNK), "WRITE SAME 16": (sixteen(0x93), JUNK),
            "WRITE SAME 10, unmapping": (ten(0x41, 8), bytes(SECTOR)),
            "WRITE SAME 16, unmapping": (sixteen(0x93, 8), bytes(SECTOR)),
            "UNMAP": (struct.pack(">B6xHx", 0x42, len(unmap)), unmap), "FORMAT UNIT": (bytes([0x04, *bytes(5)]), b""),
            "SANITIZE": (bytes([0x48, 2, *bytes(8)]), b""), "EXTENDED COPY": (bytes([0x83, *bytes(15)]), b"")}


def try_to_change(cluster, access, end):
    """The first and the last sector below `end`, by every SCSI command and by the route for appending."""
    with log_in(access) as session:
        for sector in 0, (end - 1) // SECTOR:
            present = read_sector(session, sector)
            for name, (cdb, data) in changing_commands(sector, present).items():
                outcome = session.command(cdb, writes=data)
                assert read_sector(session, sector) == present, name
                assert outcome.status != iscsi.GOOD or name == "FORMAT UNIT", name
    column = appending.Column(cluster, access)
    for refusal in (column.send(appending.WRITE, 0, 1, b"x"), column.send(appending.WRITE, end - 1, 2, b"xx"),
                    column.send(appending.COMMIT, 0, 1, struct.pack("<QQ", 0, 1))):
        assert "is sealed below" in refusal or "only reading" in refusal, refusal


def try_every_route(cluster, holder, epoch=0):
    """With a body that has what any of them needs. Returns those that took it."""
    taken = set()
    mine = volumes(cluster)
    disks = [disk["name"] for disk in cluster.json("disk", "list")]
    names = {"volumes": list(mine), "leases": [SERVICE], "services": [SERVICE], "disks": disks, "hosts": ["h1"],
             "tokens": ["admin", "nightly"]}
    for route in cluster.api("GET", "/v1/routes")["routes"]:
        if route["method"] == "GET" or route["path"].endswith("/release"):
            continue
        for name in names.get(route["path"].split("/")[2], ["a"]) if "*" in route["path"] else [f"{SERVICE}.c9-0"]:
            status, reply = holder.ask(
                route["method"], route["path"].replace("*", name), request=str(uuid.uuid4()), name=name,
                names=[f"{SERVICE}.c9-0", f"{SERVICE}.c9-1"], id=mine.get(name, {}).get("id", holder.id), force=True,
                size=256 * MIB, service=SERVICE, protect="sync", allowed=["192.0.2.1"], power="off", holder=holder.id,
                if_holder=holder.id, seconds=600, seals=True, only_adds=True, epoch=epoch, note="1 1 0 0",
                volumes=[{"name": each, "sealed": 0} for each in mine if ".a.d" in each], kind="bucket", target="t",
                note_serial=9, action="archive rm")
            assert status in (200, 400, 403), (route, reply)
            if status == 200:
                taken.add(route["path"])
    assert volumes(cluster) == mine
    return taken


def test_an_append_only_token_adds_snapshots_and_harms_none(make_cluster, scratch):
    cluster = make_cluster("--sim", "--disks", 3, "--disk-size", "1G", "--code", "2+1", "--idle", 0, "--spin-up", 0)
    trees = {name: make_tree(scratch / name, {"own": noise(300 * KIB + seed, seed), "shared": noise(MIB, 0)})
             for seed, name in enumerate(["by-owner", "appended", "afterwards"], 1)}
    afterwards = trees.pop("afterwards")
    cluster.run("archive", "create", "a")
    cluster.run("archive", "put", "a", "by-owner", trees["by-owner"])
    holder, reader = Holder(cluster, "nightly", "--append-only"), Holder(cluster, "restorer", "--read-only")
    assert cluster.json(*holder.client, "archive", "put", "a", "appended", trees["appended"])["written_bytes"] < MIB
    assert cluster.json("audit")[-1]["token"] == "nightly"
    put_to_sleep(cluster)
    for volume in volumes(cluster).values():
        reader.access(volume)
    cluster.run(*reader.client, "archive", "ls", "a", "appended")
    assert not woken(cluster)
    assert_restores(cluster, trees, *reader.client)
    for words in "rm a by-owner --yes", "prune a --keep-last 1 --yes", "gc a", "check a", "accept a --yes", "delete a":
        assert "is append-only" in cluster.refused(*holder.client, "archive", *words.split()), words
    assert "is read-only" in cluster.refused(*reader.client, "archive", "put", "a", "no", afterwards)
    written = cluster.run(*reader.client, "volume", "write", "archive.a.d1", "-", input="x", status=1)
    assert "read-only" in written.stderr

    assert try_every_route(cluster, reader) == {"/v1/volumes/*/access"}
    lease = holder.take_lease()
    assert try_every_route(cluster, holder, lease["epoch"]) == {"/v1/volumes/*/access", "/v1/leases/*",
                                                                "/v1/leases/*/seal"}
    assert cluster.api("GET", f"/v1/leases/{SERVICE}")["note"] == lease["note"]
    open_ends = []
    for volume in volumes(cluster).values():
        end = volume["sealed"] or volume["size"]
        try_to_change(cluster, reader.access(volume), end)
        try_to_change(cluster, access := holder.access(volume, if_holder=holder.id), end)
        if volume["sealed"]:
            open_ends.append(appending.Column(cluster, access))
            assert open_ends[-1].send(appending.WRITE, end, SECTOR, JUNK) == "", "it may write beyond a seal"
    holder.must(f"/v1/leases/{SERVICE}/seal", holder=holder.id, volumes=[
        {"name": name, "sealed": (volume["sealed"] or volume["size"]) + SECTOR}
        for name, volume in volumes(cluster).items()])
    assert "is sealed below" in open_ends[-1].send(appending.ROW, 0, appending.SEGMENT, bytes(appending.SEGMENT))
    holder.release_lease()
    assert_restores(cluster, trees)

    cluster.run(*holder.client, "archive", "put", "a", "afterwards", afterwards)
    assert all("does not offer" in column.send(appending.OPEN) for column in open_ends)
    trees["afterwards"] = afterwards
    cluster.run("archive", "gc", "a")
    assert not [name for name in volumes(cluster) if ".a.a" in name], "what was appended is in the catalogue now"
    assert cluster.json("archive", "check", "a")["damaged_copies"] == 0
    assert_restores(cluster, trees)
    assert cluster.status()["problems"] == []


def test_a_lock_holds_against_a_token_with_full_rights(cluster, scratch):
    trees = {"kept": make_tree(scratch / "kept", {"file": noise(MIB, 1)})}
    cluster.run("archive", "create", "a")
    cluster.run("archive", "put", "a", "kept", trees["kept"], "--lock-until", "2999-01-31")
    holder = Holder(cluster, "everything")
    cluster.kill("master-m1", "endpoint-h1")
    cluster.up()
    cluster.wait()
    holder.take_lease()
    for name, volume in volumes(cluster).items():
        assert "locked until 2999-01-31" in cluster.refused("volume", "delete", name, "--yes", "--force")
        assert holder.ask("POST", f"/v1/volumes/{name}/delete", id=volume["id"], if_holder=holder.id)[0] == 403
        holder.must(f"/v1/leases/{SERVICE}/seal", holder=holder.id, volumes=[{"name": name, "locked_until": 1}])
        try_to_change(cluster, access := holder.access(volume), volume["sealed"])
        for offset in volume["sealed"], volume["size"] - SECTOR:
            assert appending.Column(cluster, access).send(appending.WRITE, offset, SECTOR, JUNK) == ""
    holder.release_lease()
    assert "are sealed" in cluster.run("volume", "write", "archive.a.d1", "-", input="x", status=1).stderr
    assert_restores(cluster, trees)
    assert [snapshot["name"] for snapshot in cluster.json("archive", "ls", "a", "--locked")] == ["kept"]

    cluster.down()
    cluster.run("rescue", "archive", "a", "kept", scratch / "rescued", cluster.image("d1"), "--locked")
    assert describe(scratch / "rescued") == describe(trees["kept"])
