"""What each version of the formats wrote still opens. If this fails, mend the code, and never the fixtures."""
import itertools
import json
import re
import shutil
import struct
import tarfile
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import pytest

from fixtures.make import APPENDER_TOKEN, DISKS, QUOTA_BYTES, SHAPE, TOKEN, describe, is_sealed, password_options
from harness.damage import places_of
from harness.machine import eventually, run
from harness.qemu import qemu_io
from harness.s3 import new_key, owner
from harness.znodes import zookeeper


class Fixture:
    def __init__(self, name):
        self.path = Path(__file__).parents[1] / "fixtures" / name
        self.contents = json.loads((self.path / "contents.json").read_text())
        self.znodes = json.loads((self.path / "znodes.json").read_text())

    def extract(self, file, directory):
        with tarfile.open(self.path / file) as tar:
            tar.extractall(directory)
        return [directory / f"{disk}.img" for disk in DISKS]

    def unpack(self, directory):
        images = self.extract("disks.tar.xz", directory)
        assert not all(map(is_sealed, images)), "a journal is still to be replayed"
        return images

    def key_options(self, scratch, option="--key-file"):
        """With a private copy of the key file, if there is one."""
        if not (self.path / "cluster.key").exists():
            return ()
        (copy := scratch / "cluster.key").touch(0o600)
        copy.write_bytes((self.path / "cluster.key").read_bytes())
        return option, copy

    def volume_records(self):
        return {data["name"]: data for path, data in self.znodes.items()
                if path.startswith("/records/volumes/") and data}


V1, V2 = Fixture("v1"), Fixture("v2")
each_fixture = pytest.mark.parametrize("fixture", [V1, V2], ids=["v1", "v2"])


def take_digest(file):
    digest = sha256(file.read_bytes()).hexdigest()
    file.unlink()
    return digest


def become_the_fixture(cluster, fixture, without=()):
    """Gives a new cluster the fixture's id, secret, records and disks."""
    own, secret = cluster.config("master-m1")["cluster"], fixture.contents.get("secret", cluster.secret)
    cluster.kill(*(daemon for daemon in cluster.pids() if daemon.startswith(("master", "endpoint", "gateway"))))
    with zookeeper(cluster) as client, zookeeper(cluster, secret) as successor:
        for child in client.get_children("/"):
            client.delete(child, recursive=True)
        client.set_acls("/", successor.default_acl)
        for path, data in fixture.znodes.items():
            if path not in without:
                successor.ensure_path(path)
                successor.set(path, json.dumps(data).encode() if data else b"")
    cluster.down()
    for file in [*cluster.directory.glob("*.json"), *cluster.directory.glob("etc/*.json")]:
        file.write_text(file.read_text().replace(own, fixture.znodes["/"]["cluster"]))
    (cluster.directory / "etc" / "secret").write_text(secret)
    for name in ("flash", "disks"):
        shutil.rmtree(cluster.directory / name)
    fixture.unpack(cluster.directory / "disks")


@each_fixture
def test_the_disks_alone_give_every_volume(new_cluster, scratch, fixture):
    tool, images, out, digests = new_cluster(), fixture.unpack(scratch), scratch / "out", fixture.contents["volumes"]
    pairs = [("sync", pair) for pair in itertools.combinations(images, 2)]
    for volume, given in [*((volume, images) for volume in digests), *pairs]:
        tool.run("rescue", "extract", volume, out, *given, *fixture.key_options(scratch))
        assert take_digest(out) == digests[volume], (volume, given)


@each_fixture
def test_the_deferred_writes_are_only_on_their_own_disk(new_cluster, scratch, fixture):
    tool, images, out = new_cluster(), fixture.unpack(scratch), scratch / "out"
    outcomes = set()
    for pair in itertools.combinations(images, 2):
        old = tool.json("rescue", "extract", "deferred", out, *pair)["may_be_old"]
        outcomes.add((old, take_digest(out) == fixture.contents["volumes"]["deferred"]))
    assert outcomes == {(False, True), (True, False)}


def assert_serves_volumes(cluster, fixture, scratch):
    assert cluster.http("master-m1", "GET", "/v1/whoami", token=TOKEN)[1]["name"] == "fixture"
    for volume, digest in fixture.contents["volumes"].items():
        run("qemu-img", "convert", "-f", "raw", "-O", "raw", cluster.url(volume), scratch / "out")
        assert take_digest(scratch / "out") == digest, volume
        qemu_io(cluster.url(volume), "write -P 9 4k 4k", "read -P 9 4k 4k")
    assert cluster.json("verify")["mismatched_blocks"] == 0
    cluster.run("scrub")
    assert {disk["repaired_blocks"] for disk in cluster.json("disk", "list")} == {0}


def test_a_cluster_runs_on_the_disks_and_records(make_cluster, scratch):
    cluster = make_cluster(*SHAPE, "--parity-lag", 0)
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    become_the_fixture(cluster, V1)
    cluster.up()
    cluster.wait()
    for archive in ("plain", "encrypted"):
        password = password_options(archive, scratch)
        assert [each["name"] for each in cluster.json("archive", "ls", archive, *password)] == ["first", "second"]
        for snapshot, tree in V1.contents["snapshots"].items():
            cluster.run("archive", "get", archive, snapshot, scratch / archive / snapshot, *password)
            assert describe(scratch / archive / snapshot) == tree
        assert cluster.json("archive", "check", archive, *password)["damaged_copies"] == 0
        # The chunker still cuts, and the keys still name, as they did.
        again = cluster.json("archive", "put", archive, "again", scratch / archive / "second", *password)
        assert again["written_bytes"] == 0
    assert_serves_volumes(cluster, V1, scratch)


def label_version(image):
    with image.open("rb") as file:
        magic, version = struct.unpack("<8sI", file.read(12))
    assert magic == b"COLDSTOR"
    return version


def versions_after(magic, *files):
    """The u32 behind each occurrence."""
    found = set()
    for file in files:
        with file.open("rb") as opened:
            for place in places_of(file, magic):
                opened.seek(place + len(magic))
                found.update(struct.unpack("<I", opened.read(4)))
    return found


def test_the_second_fixture_has_the_versions_that_it_is_for(new_cluster, scratch):
    """As the pages on the formats give them."""
    tool, images, volumes = new_cluster(), V2.unpack(scratch), V2.volume_records()

    def extracted(volume):
        tool.run("rescue", "extract", volume, scratch / volume, *images, *V2.key_options(scratch))
        return scratch / volume

    assert {label_version(image) for image in V1.unpack(scratch / "v1")} == {1}
    assert max(label_version(image) for image in images) == 2
    assert any(places_of(image, b"freed/") for image in images)
    assert all(places_of(image, b'"horizon":0,"version":1}') for image in images), "the settings"

    key_file = (V2.path / "cluster.key").read_text()
    assert re.search("^coldstore-key 1$", key_file, re.MULTILINE)
    newest, _ = re.findall(r"^[0-9a-f]{64} +# key (\w+)", key_file, re.MULTILINE)
    assert (volumes["encrypted"]["version"], volumes["encrypted"]["encryption"]["sealed_by"]) == (2, newest)
    assert not any(places_of(image, b"encrypted 0....") for image in images)
    assert (volumes["sync"]["version"], V2.znodes["/tokens/appender"]["version"]) == (1, 2)
    for path in ("/documents/settings", "/documents/schedule", "/documents/encryption", "/history", "/gateways/g1",
                 "/s3-keys/fixture", "/archives/archive.sealed", "/audit/0"):
        assert V2.znodes[path]["version"] == 1, path

    assert versions_after(b"coldstore append", *images) == {1}
    assert any(record.get("locked_until") and record["sealed"] for record in volumes.values())
    copy_map = V2.znodes["/archives/archive.plain"]["summary"]["map"]
    assert extracted(f"archive.plain.{copy_map['volume']}").read_bytes()[copy_map["offset"]] == 1

    assert "encryption" in volumes["s3.1.k2"] and "s3.1.k1" not in volumes
    logs = [extracted(name) for name in volumes if name.startswith("s3.1.l")]
    assert versions_after(b"CSOC", *logs) == versions_after(b"CSOA", *logs) == {1}
    assert any(places_of(log, b"joined") for log in logs) and not any(places_of(log, b"joined at 0") for log in logs)
    plain = V2.extract("plain-store.tar.xz", scratch / "plain")
    assert 1 in versions_after(b"CSOC", *plain) and any(places_of(image, b"joined at 0") for image in plain)


def test_the_disks_alone_give_the_buckets_and_the_archives(new_cluster, scratch):
    tool, images = new_cluster(), V2.unpack(scratch)
    tool.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    for given, options, objects in [(images, V2.key_options(scratch), V2.contents["bucket"]["objects"]),
                                    (V2.extract("plain-store.tar.xz", scratch / "plain"), (),
                                     V2.contents["plain_objects"])]:
        tool.run("rescue", "objects", "photos", out := given[0].with_name("objects"), *given[1:], *options)
        assert {str(file.relative_to(out)): take_digest(file) for file in list(out.rglob("*"))
                if file.is_file()} == objects
    assert "encrypted under key" in tool.refused("rescue", "objects", "photos", scratch / "none", *images)
    for archive, snapshots in (("plain", "snapshots"), ("encrypted", "snapshots"), ("sealed", "sealed_snapshots")):
        for snapshot, tree in V2.contents[snapshots].items():
            tool.run("rescue", "archive", archive, snapshot, out := scratch / "archives" / archive / snapshot, *images,
                     *password_options(archive, scratch))
            assert describe(out) == tree


def assert_serves_the_bucket(cluster):
    stored, bucket = V2.contents["bucket"], {"Bucket": "photos"}
    owner(cluster)
    s3 = replace(new_key(cluster, "new"), access_key=stored["access_key"], secret_key=stored["secret_key"]).client()
    assert [each["Name"] for each in s3.list_buckets()["Buckets"]] == ["photos"]
    assert {each["Key"]: sha256(s3.get_object(**bucket, Key=each["Key"])["Body"].read()).hexdigest()
            for each in s3.list_objects_v2(**bucket)["Contents"]} == stored["objects"]
    assert s3.head_object(**bucket, Key="empty")["Metadata"] == {"camera": "old"}
    assert s3.get_object_tagging(**bucket, Key="empty")["TagSet"] == [{"Key": "kind", "Value": "none"}]
    hidden, = s3.list_object_versions(**bucket, Prefix="deleted")["Versions"]
    assert s3.get_object(**bucket, Key="deleted", VersionId=hidden["VersionId"])["Body"].read() == b"behind a marker"
    assert [each["Key"] for each in s3.list_multipart_uploads(**bucket)["Uploads"]] == ["unfinished"]
    assert s3.get_bucket_lifecycle_configuration(**bucket)["Rules"][0]["Expiration"] == {"Days": 9}
    s3.put_object(**bucket, Key="new", Body=b"new")
    assert s3.get_object(**bucket, Key="new")["Body"].read() == b"new"


def test_an_encrypted_cluster_runs_on_the_disks_and_records(make_cluster, scratch):
    """ZooKeeper lacks the settings, so the quota can only come from the disks."""
    cluster = make_cluster(*SHAPE, "--parity-lag", 0, *V2.key_options(scratch, "--encrypt"))
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    become_the_fixture(cluster, V2, without=["/documents/settings"])
    cluster.up("--s3")
    cluster.wait()
    eventually(lambda: QUOTA_BYTES in (each["quota"] for each in cluster.api("GET", "/v1/quotas")["quotas"]),
               "the settings to come from the disks")
    assert "stolen" in json.dumps(cluster.api("GET", "/v1/certificates"))
    assert [each["kind"] for each in cluster.api("GET", "/v1/tasks")["schedule"] if each["paused"]] == ["erase"]
    assert_serves_the_bucket(cluster)

    appender = ("-c", cluster.client_file("appender", APPENDER_TOKEN))
    assert [(each["name"], each["tags"]) for each in cluster.json(*appender, "archive", "ls", "sealed")] == [
        ("locked", ["kept"]), ("appended", [])]
    assert "locked" in cluster.refused("archive", "rm", "sealed", "locked", "--yes")
    assert_serves_volumes(cluster, V2, scratch)
