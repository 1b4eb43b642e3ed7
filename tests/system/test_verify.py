"""`verify`, and the schedule on which it and `scrub` run."""
import shutil

import pytest

from harness.damage import BLOCK, destroy_blocks, places_of
from harness.disks import assert_protected, disks_of, group_of, plant_a_wrong_block, traffic
from harness.machine import GIB, KIB, MIB, eventually
from harness.twin import Twin, striped


def test_a_clean_verify_exchanges_little_and_reads_no_disk(seven):
    assert seven.json("verify")["consistent"]
    wide = Twin(seven, "wide", 32 * MIB, "--stripe", 4)
    empty = seven.json("verify")
    wide.fill()
    seven.down()
    seven.up()
    before = traffic(seven, "read_bytes")
    full = seven.json("verify")
    assert traffic(seven, "read_bytes") == before
    for result in empty, full:
        assert (result["consistent"], result["members_checked"], result["mismatched_blocks"]) == (True, 6, 0)
        assert 0 < result["bytes_exchanged"] < 6 * KIB
    assert "consistent:  yes" in seven.run("verify").stdout

    seven.down()
    shutil.rmtree(seven.directory / "flash")
    seven.up()
    assert seven.json("verify")["consistent"]


@pytest.mark.parametrize("role", ["disks", "parity_disks"])
def test_verify_finds_the_wrong_member_and_repairs_it(seven, role):
    volume = Twin(seven, "v", 4 * MIB).fill()
    bystander = striped(seven, "bystander", 4)
    plant_a_wrong_block(volume, getattr(volume, role)[0])
    result = seven.json("verify")
    assert (result["consistent"], result["mismatched_blocks"], result["repaired_blocks"]) == (True, 1, 1)
    assert_protected(volume, bystander)


def test_finding_a_block_costs_the_logarithm_of_the_size(make_cluster):
    costs, regions = [], []
    for disk_size, volume_size in (GIB, 4 * MIB), (1024 * GIB, 512 * GIB):
        cluster = make_cluster("--disks", 4, "--disk-size", disk_size, "--code", "2+2")
        volume = Twin(cluster, "v", volume_size)
        volume.write(0, 4 * MIB)
        plant_a_wrong_block(volume, volume.parity_disks[0])
        found, clean = cluster.json("verify"), cluster.json("verify")
        assert (found["repaired_blocks"], clean["mismatched_blocks"]) == (1, 0)
        assert clean["bytes_exchanged"] < clean["members_checked"] * KIB
        costs.append(found["bytes_exchanged"] - clean["bytes_exchanged"])
        regions.append(max(group["region_bytes"] for group in cluster.json("group", "list")))
        cluster.down()
    assert regions[1] >= 64 * regions[0]
    assert 0 < costs[1] < 3 * costs[0]


def test_verify_and_scrub_run_on_a_schedule(make_cluster):
    cluster = make_cluster("--disks", 4, "--disk-size", "1G", "--code", "2+2")
    volume = Twin(cluster, "v", 8 * MIB).fill()
    disk, = volume.disks
    plant_a_wrong_block(volume, disk)
    data = volume.file.read_bytes()
    assert not places_of(cluster.image(disk), data[3 * BLOCK:][:64])
    formed = group_of(volume)["verified"]
    cluster.configure("master-m1", verify_interval=1)
    eventually(lambda: group_of(volume)["verified"] > formed, "a verify")
    eventually(lambda: places_of(cluster.image(disk), data[3 * BLOCK:][:64]), "the wrong block to be repaired")

    destroy_blocks(cluster.image(disk), data, 40)
    assert all(each["scrub"] is None for each in disks_of(cluster).values())
    cluster.configure("master-m1", verify_interval=0, scrub_interval=2)
    eventually(lambda: all(each["scrub"] for each in disks_of(cluster).values()), "a scrub of each disk")
    eventually(lambda: disks_of(cluster)[disk]["repaired_blocks"] == 1, "the rot to be repaired")
    volume.check()
