"""What `status` and the lists say is so, and protection comes back by itself."""
import time

from harness.damage import noise, overwrite, places_of
from harness.disks import disks_of, members_of, power_cut, pull
from harness.machine import GIB, MIB, eventually, sparse_file
from harness.power import powers
from harness.twin import Twin, striped


def problems_of(cluster, kind):
    return [problem for problem in cluster.status()["problems"] if problem["kind"] == kind]


def check(cluster, status):
    return cluster.run("status", "--check", status=status).stdout


def new_image(cluster, name):
    return sparse_file(cluster.image(name), GIB)


def test_a_disk_that_has_failed_is_never_said_to_be_back(make_cluster):
    """Its store says that it has failed, and is then closed. Reports are sent at each of those steps."""
    cluster = make_cluster("--disks", 7, "--disk-size", "1G", "--code", "4+2")
    striped(cluster, "wide", 4, units=1)
    for name in disks_of(cluster):
        cluster.image(name).unlink()
    end = time.monotonic() + 60
    lost, missing = set(), set()
    while len(missing) < 7:
        disks = cluster.http("master-m1", "GET", "/v1/disks")[1]["disks"]
        assert not lost & {disk["name"] for disk in disks if disk["online"]} and time.monotonic() < end
        lost = {disk["name"] for disk in disks if not disk["online"]}
        missing = {disk["name"] for disk in disks if "No such file" in disk["problem"]}


def stop_a_host_with_two_members(cluster, wide, scratch):
    (scratch / "tree").mkdir()
    (scratch / "tree" / "file").write_bytes(noise(MIB, 1))
    cluster.run("archive", "create", "a")
    cluster.run("archive", "put", "a", "s", scratch / "tree")
    assert check(cluster, 0).startswith("COLDSTORE OK: health is ok | problems=0")
    cluster.kill("endpoint-h1")
    problem = eventually(lambda: [each for each in problems_of(cluster, "unreachable") if each["volume"] == "wide"],
                         "the volume to be named")[0]
    assert "cannot be read until host h1 returns" in problem["what"] and problem["ranges"]
    assert cluster.json("volume", "show", "wide")["state"] == "offline"
    assert [(host["name"], host["up"]) for host in cluster.json("host", "list")] == \
        [("h1", False), ("h2", True), ("h3", True)]
    printed = cluster.run("status").stdout
    assert "starts in" not in printed and "too few members left to be written or rebuilt" in printed
    assert "CRITICAL" in check(cluster, 2)

    plan = cluster.run("archive", "get", "a", "s", scratch / "back", "--plan", status=None)
    assert "d1 " not in plan.stdout and "d4 " not in plan.stdout
    for command in ["archive", "get", "a", "s", scratch / "back"], \
                   ["volume", "read", "wide", scratch / "copy", "--timeout", 3]:
        assert "until host h1 returns" in cluster.refused(*command)
    cluster.up()
    cluster.wait()
    wide.check()


def give_a_third_host_a_disk(cluster, wide, scratch):
    status = cluster.status()
    assert status["survives_hosts"] == 0 and "add a disk to host h3" in status["advice"]
    assert "burn-in" in cluster.run("disk", "add", new_image(cluster, "d5"), "--host", "h3").stdout
    cluster.wait()
    status = cluster.status()
    assert (status["survives_hosts"], status["advice"]) == (1, "")
    assert any(event["kind"] == "spread" for event in cluster.json("events"))


def follow_the_runbook(cluster, wide, scratch):
    cluster.run("disk", "fail", "d2")
    cluster.wait()
    problem, = problems_of(cluster, "protection")
    assert cluster.status()["survives_hosts"] == 0 and "add a disk to host h2" in problem["action"]
    assert "less protection than before" in check(cluster, 1)
    cluster.run("disk", "add", new_image(cluster, "d6"), "--host", "h2")
    cluster.wait()
    assert cluster.status()["survives_hosts"] == 1 and "d6" in members_of(wide)
    check(cluster, 0)


def replace_a_working_and_a_dead_disk(cluster, wide, scratch):
    assert "already disk d5" in cluster.refused("disk", "replace", "d5", cluster.image("d5"))
    assert cluster.json("disk", "replace", "d5", new_image(cluster, "d7"))["by"] == "copy"
    cluster.wait()
    eventually(lambda: disks_of(cluster)["d5"]["may_be_pulled"], "d5 to expire")
    pull(cluster, "d6")
    reply = cluster.json("disk", "replace", "d6", new_image(cluster, "d8"))
    assert (reply["name"], reply["host"], reply["by"]) == ("d8", "h2", "rebuild")
    cluster.wait()
    assert {"d7", "d8"} < set(members_of(wide)) and cluster.status()["survives_hosts"] == 1
    assert "replaced already" in cluster.refused("disk", "replace", "d6", new_image(cluster, "d9"))
    wide.check()


def rot_a_mebibyte(cluster, wide, scratch):
    twin = Twin(cluster, "rotten", 4 * MIB)
    data = twin.write(0, twin.size)
    disk, = twin.disks
    with power_cut(cluster, disk):
        for place in places_of(cluster.image(disk), data[MIB:][:64]):
            overwrite(cluster.image(disk), place, noise(MIB, 2))
    twin.check()
    eventually(lambda: disks_of(cluster)[disk]["repaired_blocks"] >= 8, "the repairs to count")
    assert cluster.status()["repaired_blocks"] == disks_of(cluster)[disk]["repaired_blocks"] <= 9


def test_hosts_and_disks_go_and_protection_comes_back(make_cluster, scratch):
    cluster = make_cluster("--hosts", 3, "--disks", 4, "--disk-size", "1G", "--code", "2+1")
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    cluster.run("disk", "fail", "d3")
    pull(cluster, "d3")
    wide = striped(cluster, "wide", 2)
    for step in [stop_a_host_with_two_members, give_a_third_host_a_disk, follow_the_runbook,
                 replace_a_working_and_a_dead_disk, rot_a_mebibyte]:
        step(cluster, wide, scratch)
    cluster.down()
    assert check(cluster, 3).startswith("COLDSTORE UNKNOWN: ")


def test_disks_that_vanish_from_their_bays_are_missing_and_have_no_name_or_power(make_cluster):
    cluster = make_cluster("--sim", "--hosts", 4, "--disks", 8, "--disk-size", "1G", "--code", "2+1")
    cluster.wait()
    cluster.run("sim", "break", "d3")
    said = set()

    def the_bay_is_blamed():
        said.update(problem["what"] for problem in cluster.http("master-m1", "GET", "/v1/status")[1]["problems"])
        return any("sees no disk in bay d3" in what for what in said)
    eventually(the_bay_is_blamed, "the host to give d3 up")
    assert "disk d3 of host h3 is not online, and its device is missing" in said
    assert all("d3 of host h3 is not online" in what for what in said if what.startswith("disk")), said

    for bay in "d1", "d2", "d4":
        cluster.run("sim", "break", bay)
    status = cluster.await_status(lambda status: status["disks_online"] == 4, "the loss to show")
    assert status["spinning"] == list(powers(cluster).values()).count("spinning") == 4
    assert "check its cable" in str(cluster.await_status(lambda status: "bay d1" in str(status["problems"]), "a fault"))

    for name in "d1", "d2":
        cluster.run("disk", "fail", name)
    assert not [problem for problem in problems_of(cluster, "part") if problem["subject"].endswith(("/d1", "/d2"))]
    cluster.image("d3").unlink()
    new_image(cluster, "d3")
    cluster.run("sim", "mend", "d3")
    assert cluster.json("disk", "replace", "d3", "d3", "--bay")["bay"] == "d3"

    cluster.down()
    for name in "d1", "d2":
        cluster.image(name).rename(cluster.directory / f"{name}.pulled")
    cluster.up()
    disks = disks_of(cluster)
    assert [(disks[name]["path"], disks[name]["gone"]) for name in ("d1", "d2", "d3")] == [("", True)] * 3
    assert "may be pulled" not in cluster.run("disk", "list").stdout + cluster.run("status").stdout
