"""What version 1 of the formats wrote still opens. If this fails, mend the code, and never the fixtures."""
import itertools
import json
import shutil
import tarfile
from hashlib import sha256
from pathlib import Path

from fixtures.make import DISKS, SHAPE, TOKEN, describe, is_sealed, password_options
from harness.machine import run
from harness.qemu import qemu_io
from harness.znodes import zookeeper

V1 = Path(__file__).parents[1] / "fixtures" / "v1"
CONTENTS = json.loads((V1 / "contents.json").read_text())
ZNODES = json.loads((V1 / "znodes.json").read_text())


def unpack(directory):
    with tarfile.open(V1 / "disks.tar.xz") as tar:
        tar.extractall(directory)
    images = [directory / f"{disk}.img" for disk in DISKS]
    assert not all(map(is_sealed, images)), "a journal is still to be replayed"
    return images


def take_digest(file):
    digest = sha256(file.read_bytes()).hexdigest()
    file.unlink()
    return digest


def become_the_fixture(cluster):
    """Gives a new cluster the fixture's id, records and disks."""
    own = cluster.config("master-m1")["cluster"]
    cluster.kill("master-m1", "endpoint-h1")
    with zookeeper(cluster) as client:
        for child in client.get_children("/"):
            client.delete(child, recursive=True)
        for path, data in ZNODES.items():
            client.ensure_path(path)
            client.set(path, json.dumps(data).encode() if data else b"")
    cluster.down()
    for file in [*cluster.directory.glob("*.json"), *cluster.directory.glob("etc/*.json")]:
        file.write_text(file.read_text().replace(own, ZNODES["/"]["cluster"]))
    for name in ("flash", "disks"):
        shutil.rmtree(cluster.directory / name)
    unpack(cluster.directory / "disks")
    cluster.up()


def test_the_disks_alone_give_every_volume(new_cluster, scratch):
    tool, images, out = new_cluster(), unpack(scratch), scratch / "out"
    pairs = [("sync", pair) for pair in itertools.combinations(images, 2)]
    for volume, given in [*((volume, images) for volume in CONTENTS["volumes"]), *pairs]:
        tool.run("rescue", "extract", volume, out, *given)
        assert take_digest(out) == CONTENTS["volumes"][volume], (volume, given)


def test_the_deferred_writes_are_only_on_their_own_disk(new_cluster, scratch):
    tool, images, out = new_cluster(), unpack(scratch), scratch / "out"
    outcomes = set()
    for pair in itertools.combinations(images, 2):
        old = tool.json("rescue", "extract", "deferred", out, *pair)["may_be_old"]
        outcomes.add((old, take_digest(out) == CONTENTS["volumes"]["deferred"]))
    assert outcomes == {(False, True), (True, False)}


def test_a_cluster_runs_on_the_disks_and_records(make_cluster, scratch):
    cluster = make_cluster(*SHAPE, "--parity-lag", 0)
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    become_the_fixture(cluster)
    cluster.wait()
    assert cluster.http("master-m1", "GET", "/v1/whoami", token=TOKEN)[1]["name"] == "fixture"
    for volume, digest in CONTENTS["volumes"].items():
        run("qemu-img", "convert", "-f", "raw", "-O", "raw", cluster.url(volume), scratch / "out")
        assert take_digest(scratch / "out") == digest, volume
        qemu_io(cluster.url(volume), "write -P 9 4k 4k", "read -P 9 4k 4k")
    for archive in ("plain", "encrypted"):
        password = password_options(archive, scratch)
        assert [each["name"] for each in cluster.json("archive", "ls", archive, *password)] == ["first", "second"]
        for snapshot, tree in CONTENTS["snapshots"].items():
            cluster.run("archive", "get", archive, snapshot, scratch / archive / snapshot, *password)
            assert describe(scratch / archive / snapshot) == tree
        assert cluster.json("archive", "check", archive, *password)["damaged_copies"] == 0
        # The chunker still cuts, and the keys still name, as they did.
        again = cluster.json("archive", "put", archive, "again", scratch / archive / "second", *password)
        assert again["written_bytes"] == 0
    assert cluster.json("verify")["mismatched_blocks"] == 0
    cluster.run("scrub")
    assert {disk["repaired_blocks"] for disk in cluster.json("disk", "list")} == {0}
