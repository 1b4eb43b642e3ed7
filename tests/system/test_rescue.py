"""With the disks alone: decoding a volume from some of them, and refilling ZooKeeper."""
import filecmp
import itertools
import json
import shutil

import pytest

from harness.damage import destroy_blocks
from harness.disks import assert_protected, disks_of, pull, shelved
from harness.load import Load
from harness.machine import GIB, KIB, MIB, eventually
from harness.qemu import qemu_io
from harness.twin import STRIPE_UNIT, Twin, striped


@pytest.fixture
def five(make_cluster):
    return make_cluster("--hosts", 2, "--disks", 5, "--disk-size", "1G", "--code", "3+2")


def extract(twin, images, status=0):
    """Returns whether the copy is right."""
    out = twin.file.with_suffix(".out")
    out.unlink(missing_ok=True)
    twin.cluster.run("rescue", "extract", twin.name, out, *images, status=status)
    filecmp.clear_cache()
    return out.exists() and filecmp.cmp(out, twin.file, shallow=False)


def lose_zookeeper(cluster):
    cluster.down()
    shutil.rmtree(cluster.directory / "zookeeper")
    assert "rescue metadata" in cluster.up().stderr


def described(cluster):
    volumes = [[volume[key] for key in ("name", "id", "size", "protect", "stripe", "service", "disks", "parity_disks")]
               for volume in cluster.json("volume", "list")]
    disks = [[disk[key] for key in ("name", "id", "host", "state")] for disk in cluster.json("disk", "list")]
    return volumes, disks, cluster.status()["free_bytes"]


def test_extract_decodes_from_every_sufficient_set_and_refuses_every_smaller_one(five):
    wide = striped(five, "wide", 3)
    wide.write(STRIPE_UNIT - 512, 5 * KIB)
    wide.discard(MIB, 300 * KIB)
    five.down()
    images = [five.image(f"d{number}") for number in range(1, 6)]
    for count in range(1, 6):
        for subset in itertools.combinations(images, count):
            assert extract(wide, subset, status=0 if count >= 3 else 3) == (count >= 3), subset


def test_extract_needs_only_the_disk_of_a_plain_volume_and_mends_it_from_the_others(five):
    plain = Twin(five, "plain", 8 * MIB)
    data = plain.write(0, plain.size)
    own = five.image(plain.disks[0])
    five.down()
    assert extract(plain, [own])
    destroy_blocks(own, data, 4, 5, 6, 7)
    assert not extract(plain, [own], status=3)
    assert extract(plain, (five.directory / "disks").iterdir())


def test_extract_does_not_believe_a_stale_disk(five):
    wide = striped(five, "wide", 3)
    stale, parity = wide.disks[0], wide.parity_disks
    others = [five.image(disk) for disk in wide.disks[1:]]
    pull(five, stale)
    wide.fill()
    five.down()
    assert extract(wide, [shelved(five, stale), *others, five.image(parity[0])])
    assert not extract(wide, [shelved(five, stale), *others], status=3)


def test_extract_passes_over_terabytes_whose_disks_are_missing(make_cluster, scratch):
    """Trying each of their pages would outlast the command's time limit."""
    cluster = make_cluster("--disks", 4, "--disk-size", "4TB", "--code", "2+1")
    size = 1000 * GIB
    for protect in ("local", "sync"):
        qemu_io(cluster.create(protect, size, "--protect", protect, "--stripe", 2), "write -P 7 0 1M")
    first_disks = {volume["name"]: volume["disks"][0] for volume in cluster.json("volume", "list")}
    cluster.down()
    for name, disk in first_disks.items():
        done = cluster.run("rescue", "extract", name, scratch / name, cluster.image(disk), status=3)
        assert f"bytes {STRIPE_UNIT} to " in done.stderr and (scratch / name).stat().st_size == size
        with (scratch / name).open("rb") as copy:
            assert copy.read(2 * MIB) == bytes([7]) * MIB + bytes(MIB)


def test_extract_keeps_a_bystander_whole_after_a_crash_under_writers(five):
    bystander = Twin(five, "bystander", 32 * MIB).fill()
    load = Load(five, "load", "--stripe", 2)
    with load.running():
        five.kill("endpoint-h1", "endpoint-h2")
        five.down()
        for subset in itertools.combinations((five.directory / "disks").iterdir(), 3):
            assert extract(bystander, subset), subset
        five.up()


def test_extract_says_when_deferred_writes_may_be_missing(five, scratch):
    five.up("--parity-lag", 86400)
    volume = Twin(five, "v", 4 * MIB, "--protect", "deferred").fill()
    disk, = volume.disks
    five.kill("endpoint-h1", "endpoint-h2")
    five.down()
    assert extract(volume, (five.directory / "disks").iterdir())
    five.image(disk).unlink()
    done = five.run("rescue", "extract", "v", scratch / "out", *(five.directory / "disks").iterdir(), "--json")
    assert json.loads(done.stdout)["may_be_old"] and "may lack its latest writes" in done.stderr


def test_metadata_is_refilled_from_the_disks(seven):
    wide = striped(seven, "wide", 4, "--service", "mail")
    twins = [wide, *(Twin(seven, protect, 4 * MIB, "--protect", protect).fill() for protect in ("deferred", "local"))]
    Twin(seven, "deleted", 4 * MIB).fill()
    seven.run("volume", "delete", "deleted", "--yes")
    assert seven.json("rescue", "metadata", status=1)["error"]["code"] == "exists"
    seven.up("--parity-lag", 0)
    seven.wait()
    before = described(seven)

    lose_zookeeper(seven)
    assert seven.json("volume", "list") == []
    refill = seven.json("rescue", "metadata")
    assert (sorted(refill["volumes"]), len(refill["disks"])) == (["deferred", "local", "wide"], 7)
    seven.wait()
    assert described(seven) == before
    new = striped(seven, "new", 4)
    for twin in twins:
        twin.check()
        twin.write(MIB, 64 * KIB)
    seven.down()
    seven.up()
    assert_protected(wide, new)


def test_metadata_is_refilled_after_zookeeper_was_emptied_under_a_running_cluster(five):
    wide = striped(five, "wide", 3)
    for _ in range(2):  # the hosts then know an epoch that a new ZooKeeper has not reached
        five.kill("master-m1")
        five.up()
    five.kill("zookeeper")
    shutil.rmtree(five.directory / "zookeeper" / "version-2")
    assert "rescue metadata" in five.up().stderr
    eventually(lambda: five.run("rescue", "extract", "wide", "/dev/null", *(five.directory / "disks").iterdir(),
                                status=None).returncode == 0, "the hosts to let go of the disks, leaving them whole")
    assert "wide" in five.run("rescue", "metadata").stdout
    assert_protected(wide)


def test_a_refill_without_flash_knows_which_disks_are_stale_or_missing(five):
    wide = striped(five, "wide", 3)
    stale, missing = wide.disks[:2]
    missing_id = disks_of(five)[missing]["id"]
    pull(five, stale)
    wide.fill()
    five.down()
    shelved(five, stale).rename(five.image(stale))
    five.image(missing).rename(shelved(five, missing))
    shutil.rmtree(five.directory / "flash")
    lose_zookeeper(five)
    missing_name, = five.json("rescue", "metadata")["missing_disks"]
    assert disks_of(five)[missing_name]["id"] == missing_id
    five.up()
    wide.check()
    shelved(five, missing).rename(five.image(missing))
    five.wait()
    assert five.json("verify")["mismatched_blocks"] == 0
    wide.check()


def test_a_refill_looks_at_the_devices_that_it_is_given(five, scratch):
    wide = striped(five, "wide", 3)
    five.down()
    moved = five.image("d1").rename(scratch / "else where.img")
    lose_zookeeper(five)
    assert five.json("rescue", "metadata", moved.name, cwd=scratch)["missing_disks"] == []
    five.wait()
    assert disks_of(five)["d1"]["path"] == str(moved)
    wide.check()
