"""Disks come, serve and go, while the data stays."""
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from harness.disks import assert_protected, disks_of, group_of, members_of, pull, put_back
from harness.load import Load
from harness.machine import GIB, MIB, eventually, sparse_file
from harness.power import powers
from harness.twin import Twin
from harness.unit import PROTOTYPE
from harness.znodes import SHARD_RECORDS, disk_record, preload, shard_of, shard_path, zookeeper


def add(cluster, size, *options):
    number = 1 + sum(name.startswith("d") for name in disks_of(cluster))
    return cluster.json("disk", "add", sparse_file(cluster.image(f"d{number}"), size), *options)["name"]


def events(cluster, kind):
    return [event["text"] for event in cluster.json("events") if event["kind"] == kind]


@contextmanager
def always_surviving(cluster, disks):
    master, stop = cluster.active_master(), threading.Event()

    def watch():
        while not stop.wait(0.02):
            status = cluster.http(master, "GET", "/v1/status")[1]
            assert (status["survives_disks"], status["unprotected_bytes"]) == (disks, 0), status

    with ThreadPoolExecutor(1) as pool:
        watcher = pool.submit(watch)
        try:
            yield
        finally:
            stop.set()
        watcher.result()


@pytest.mark.timeout(400)
def test_every_disk_is_replaced_under_a_writer_and_parity_stays_whole(make_cluster):
    cluster = make_cluster("--disks", 5, "--disk-size", "1G", "--code", "2+2", "--max-data", 4)
    cluster.configure("master-m1", retire_ratio=0)  # or the small disks would retire unasked
    still = Twin(cluster, "still", 24 * MIB).fill()
    load = Load(cluster, "busy", writers=1)
    with always_surviving(cluster, 2), load.running():
        added = [add(cluster, size, "--batch", "new") for size in (3 * GIB // 2, 2 * GIB, 5 * GIB)]
        cluster.wait()
        assert {disks_of(cluster)[name]["state"] for name in added} == {"pending"}
        assert len(events(cluster, "burn-in")) == 3

        cluster.create("large", group_of(still)["free_bytes"] + 100 * MIB)
        assert group_of(still)["code"] == "3+2" and "volume large needs the room" in events(cluster, "widen")[0]

        for number in range(1, 6):
            name = f"d{number}"
            add(cluster, number * GIB, "--burn-in", 0)
            plan = cluster.json("disk", "retire", name, "--dry-run")
            assert plan["retirement"] == "none" and all(move["to"] != name for move in plan["moves"])
            cluster.run("disk", "retire", name)
            cluster.wait()
            eventually(lambda: disks_of(cluster)[name]["may_be_pulled"], f"{name} to expire")
            load.progresses()
    assert not {f"d{number}" for number in range(1, 6)} & set(members_of(still))
    assert sum("may be pulled" in problem["what"] for problem in cluster.status()["problems"]) == 5
    assert not events(cluster, "rebuild")
    pull(cluster, *(f"d{number}" for number in range(1, 6)))
    assert_protected(still, load)


def test_a_disk_whose_contents_cannot_move_does_not_retire(make_cluster):
    cluster = make_cluster("--disks", 3, "--disk-size", "1G", "--code", "2+1")
    local = Twin(cluster, "local", cluster.json("disk", "show", "d1")["free_bytes"] * 5 // 2, "--protect", "local")
    assert "no other disk has room for local volume local" in cluster.refused("disk", "retire", local.disks[0])
    cluster.run("volume", "delete", "local", "--yes")
    protected = Twin(cluster, "protected", MIB)
    assert "no other disk has room for 1 of" in cluster.refused("disk", "retire", members_of(protected)[0])
    assert {disk["retirement"] for disk in disks_of(cluster).values()} == {"none"}


def test_a_worn_disk_is_copied_off_and_a_blank_one_in_its_bay_is_taken_if_the_policy_says_so(make_cluster):
    cluster = make_cluster(*PROTOTYPE, "--code", "4+2")
    twin = Twin(cluster, "v", 8 * MIB).fill()
    worn, = twin.disks
    cluster.run("sim", "break", worn, "--fault", "worn")
    cluster.wait()
    eventually(lambda: cluster.run("disk", "sleep", worn, status=None) and events(cluster, "retire"), "the verdict")
    eventually(lambda: disks_of(cluster)[worn]["may_be_pulled"], "the copy")
    assert "at once" in events(cluster, "retire")[0] and worn not in members_of(twin)
    twin.check()

    cluster.run("sim", "break", worn)
    eventually(lambda: not disks_of(cluster)[worn]["online"], "the disk to be pulled")
    cluster.image(worn).unlink()
    sparse_file(cluster.image(worn), 2 * GIB)
    cluster.run("sim", "mend", worn)
    cluster.await_status(lambda status: "not in the cluster" in str(status["problems"]), "the blank disk")
    assert len(disks_of(cluster)) == 16
    cluster.configure("master-m1", adopt_blank=True)
    disk = eventually(lambda: disks_of(cluster).get("d17"), "the adoption")
    assert (disk["bay"], disk["state"], disk["size"]) == (worn, "pending", 2 * GIB)


def test_a_disk_that_is_swapped_while_it_has_no_power_leaves_its_bay_to_the_new_one(make_cluster):
    cluster = make_cluster("--sim", "--hosts", 2, "--disks", 4, "--disk-size", "1G", "--max-spinning", 3)
    cluster.run("disk", "retire", "d4")
    eventually(lambda: disks_of(cluster)["d4"]["may_be_pulled"], "d4 to expire")
    cluster.run("disk", "off", "d4")
    eventually(lambda: powers(cluster)["d4"] == "off", "its relay to open")
    cluster.run("sim", "break", "d4")
    cluster.image("d4").unlink()
    sparse_file(cluster.image("d4"), GIB)
    cluster.run("sim", "mend", "d4")
    cluster.run("disk", "add", "d4", "--bay", "--burn-in", 0)
    eventually(lambda: not disks_of(cluster)["d4"]["online"], "the old disk to be missed")
    for order in "off", "wake":
        cluster.run("disk", order, "d5")
    assert powers(cluster)["d4"] == "spinning" and not disks_of(cluster)["d4"]["bay"]
    cluster.wait()


def test_rebuilds_are_held_while_many_disks_are_away_together(make_cluster):
    cluster = make_cluster("--disks", 10, "--disk-size", "1G", "--code", "2+2", "--rebuild-delay", 1)
    twin = Twin(cluster, "v", MIB).fill()
    members = members_of(twin)
    bystanders = [name for name in disks_of(cluster) if name not in members][:3]
    pull(cluster, members[0], *bystanders)
    status = cluster.await_status(lambda status: status["rebuild"] and status["rebuild"]["held"], "the hold")
    assert "4 disks have vanished together" in status["problems"][0]["what"]
    cluster.refused("wait", "--timeout", 3)
    assert members_of(twin) == members and len(events(cluster, "outage")) == 1
    put_back(cluster, *bystanders)
    eventually(lambda: members[0] not in members_of(twin), "the rebuild")
    before = cluster.json("events")
    cluster.kill("master-m1")
    cluster.up()
    assert cluster.json("events")[:len(before)] == before
    twin.check()


def test_records_are_split_and_what_an_interrupted_split_left_is_ignored(cluster):
    cluster.kill("master-m1")
    with zookeeper(cluster) as client:
        first, second = (shard_path("/records/disks", shard) for shard in (0, 1))
        disks = [json.loads(client.get(f"{first}/{key}")[0]) for key in client.get_children(first)]
        disks += [disk_record(f"old{n}", "h1", state="expired") for n in range(SHARD_RECORDS - len(disks))]
        preload(client, "disks", {disk["id"]: disk for disk in disks})
        leaving = next(disk for disk in disks if shard_of(disk["id"], 2) == 1)
        client.create(f"{second}/{leaving['id']}", json.dumps({**leaving, "name": "outdated"}).encode(), makepath=True)
        cluster.up()
        add(cluster, GIB)
        known = disks_of(cluster)
        assert json.loads(client.get("/records/disks")[0])["buckets"] == 2

        cluster.kill("master-m1")
        client.create(f"{first}/{leaving['id']}", json.dumps({**leaving, "name": "outdated"}).encode())
        cluster.up()
        assert len(known) == SHARD_RECORDS + 1 and set(disks_of(cluster)) == set(known) and "outdated" not in known
        for shard, path in enumerate((first, second)):
            assert set(client.get_children(path)) == \
                {disk["id"] for disk in known.values() if shard_of(disk["id"], 2) == shard}


def test_planning_needs_no_cluster(new_cluster):
    nowhere = new_cluster()
    plan = nowhere.json("plan", "reliability", "--code", "13+3", "--segment", "62+2", "--mttf", 100000, "--repair", 100)
    assert plan["mttdl_hours"] < plan["mttdl_hours_ideal"] == pytest.approx(1.40e10, rel=0.005)
    assert round(plan["overhead"], 2) == 0.27
    assert nowhere.json("plan", "power", "--disks", 16, "--spinning", 16)["watts"] == pytest.approx(166.8, rel=0.01)
    asleep = nowhere.json("plan", "power", "--disks", 16, "--spinning", 0)
    assert asleep["watts"] < asleep["watts_with_hubs_on"] == pytest.approx(22.1, rel=0.01)
    cheap, dear = (nowhere.json("plan", "cost", "--capacity", "10PB", "--disk-price", price) for price in (100, 200))
    assert dear["capex"] - cheap["capex"] == 100 * cheap["disks"] and dear["opex_per_year"] > cheap["opex_per_year"]
    for wrong in (["reliability"], ["reliability", "--code", "3+0"], ["power", "--spinning", 17], ["cost"],
                  ["reliability", "--code", "4+2", "--mttf", "nan"], ["reliability", "--code", "4+2", "--segment", 62]):
        nowhere.refused("plan", *wrong, status=2)
