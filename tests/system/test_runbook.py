"""Each failure of docs/operating/runbook.md is brought about, and mended by the page's own commands.

The tests that share a cluster leave it healthy, and run in any order.
"""
import ast
import filecmp
import os
import re
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from harness.cluster import Cluster
from harness.damage import BLOCK, destroy_blocks, noise, overwrite, places_of
from harness.disks import (STATE, await_online, copy_sparsely, disks_of, group_of, members_of, plant_a_wrong_block,
                           pull, put_back, shelved, traffic)
from harness.machine import BUILD, GIB, KIB, MIB, eventually, run, sparse_file
from harness.network import Island, Namespace
from harness.power import put_to_sleep, stats
from harness.procedure import PAGE, Procedure
from harness.qemu import qemu_io
from harness.s3 import new_key, owner
from harness.trees import describe, make_tree
from harness.twin import Twin, striped
from harness.unit import PROTOTYPE, primary_of, wiring

soak = pytest.mark.soak
SMALL = ("--disk-size", "1G")
ON_HUB1 = ("d1", "d5", "d9", "d13")


def sections_run_by(file):
    """The headings that the file's tests, and the functions that they use, give to `follow` or `Procedure`."""
    functions = {node.name: node for node in ast.parse(file.read_text()).body if isinstance(node, ast.FunctionDef)}
    used = [name for name in functions if name.startswith("test_")]
    for name in used:
        for node in ast.walk(functions[name]):
            if isinstance(node, ast.Name) and node.id in functions and node.id not in used:
                used.append(node.id)
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("follow", "Procedure"):
                yield from (word.value for word in node.args[1:2] if isinstance(word, ast.Constant))


def test_every_section_is_run_by_a_test():
    sections = {"First steps", *re.findall(r"^### (.*)", PAGE, re.MULTILINE)}
    files = Path(__file__).parent.glob("test_*.py")
    assert {heading for file in files for heading in sections_run_by(file)} == sections


@pytest.fixture(scope="module")
def share(tmp_path_factory, java_options):
    """Starts a cluster that lasts for the whole file."""
    directory = tmp_path_factory.mktemp("runbook")
    with ExitStack() as stack:
        def start(name, *options):
            cluster = stack.enter_context(closing(Cluster(directory / name)))
            cluster.environment.update(JAVA_TOOL_OPTIONS=java_options, XDG_CACHE_HOME=str(directory / "cache"))
            cluster.up(*options)
            return cluster
        yield start
    shutil.rmtree(directory)


@pytest.fixture(scope="module")
def on_unit(share):
    """A volume in a simulated unit."""
    return Twin(share("unit", *PROTOTYPE, "--masters", 2, "--code", "4+2"), "v", 4 * MIB).fill()


@pytest.fixture(scope="module")
def on_host(share):
    """A volume on one host without a fabric, beside two gateways."""
    return Twin(share("host", *SMALL, "--disks", 10, "--code", "2+2", "--gateways", 2), "v", 4 * MIB).fill()


@pytest.fixture(scope="module")
def far(share):
    return share("far", "--disks", 3, "--disk-size", "2G", "--code", "1+1", "--s3")


@pytest.fixture
def four(make_cluster, scratch):
    cluster = make_cluster(*SMALL, "--disks", 4, "--code", "2+1")
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    return cluster


def assert_well(*twins):
    twins[0].cluster.wait()
    for twin in twins:
        twin.check()


def await_gone(cluster, words):
    cluster.await_status(lambda status: words not in str(status["problems"]), f"{words!r} to leave the status")


def flash_of(cluster, daemon):
    return cluster.directory / "etc" / cluster.config(daemon)["flash"]


def back_up(cluster, backup, *parts):
    backup.mkdir()
    for part in parts:
        copy_sparsely(cluster.directory / part, backup / part)
    return backup


def restore(cluster, backup, *parts):
    for part in parts:
        shutil.rmtree(cluster.directory / part)
        copy_sparsely(backup / part, cluster.directory / part)


def a_member(twin):
    """One that still has the name of its bay, as the page's example has. The fabric's test needs those on hub1."""
    disks = disks_of(twin.cluster)
    return next(name for name in members_of(twin) if disks[name]["bay"] == name and name not in ON_HUB1)


@soak
def test_first_steps(on_host):
    cluster = on_host.cluster
    cluster.kill("endpoint-h1")
    cluster.await_status(lambda status: "host h1 is down" in str(status["problems"]), "h1 to be missed")
    with Procedure(cluster, "First steps", DIR=cluster.directory) as page:
        printed = page.run("status")
        assert "degraded" in printed and "volume v cannot be read" in printed and "start its endpoint" in printed
        page.run("events")
        assert "faults" in page.run("doctor", status=None)
        page.played("journalctl")
        assert "disk d1 is online" in cluster.log("endpoint-h1")
        page.run("up")
        page.run("wait")
    on_host.check()


@soak
def test_a_disk_is_offline(on_unit):
    cluster, members, disk = on_unit.cluster, members_of(on_unit), a_member(on_unit)
    with Procedure(cluster, "A disk is offline", d3=disk, h1=disks_of(cluster)[disk]["host"]) as page:
        cluster.run("sim", "break", disk)
        page.shows("disk d3 of host h1 is not online")
        on_unit.write(0, MIB)
        on_unit.check()
        assert re.search(rf"bay: +{disk}\b", page.run("disk show"))
        cluster.await_status(lambda status: f"bay {disk} " in str(status["problems"]), "the bay to be blamed")
        assert re.findall(r"(\w+), FAILED", page.run("fabric show")) == [disk]
        cluster.run("sim", "mend", disk)
        assert_well(on_unit)
        assert members_of(on_unit) == members

        cluster.run("sim", "break", disk)
        await_online(cluster, (disk,), False)
        cluster.image(disk).unlink()
        sparse_file(cluster.image(disk), GIB)
        cluster.run("sim", "mend", disk)
        page.run("disk replace")
        page.run("wait")
        assert disk not in members_of(on_unit) and cluster.status()["survives_disks"] == 2

        page.names["d3"] = disk = a_member(on_unit)
        cluster.run("sim", "break", disk)
        await_online(cluster, (disk,), False)
        page.run("disk fail")
    assert_well(on_unit)
    assert disk not in members_of(on_unit) and cluster.status()["survives_disks"] == 2
    cluster.run("sim", "mend", disk)


@soak
def test_a_disk_is_failing(four):
    twin = Twin(four, "v", 4 * MIB).fill()
    disk, = twin.disks
    traffic(four, "written_bytes")
    destroy_blocks(four.image(disk), twin.file.read_bytes(), 3)
    with Procedure(four, "A disk is failing", d3=disk) as page:
        assert re.search(rf"^{disk} +\S+ MiB +1 +0 +0$", page.run("scrub"), re.MULTILINE)
    four.run("task", "pause", "move")
    four.run("disk", "retire", disk)
    page.shows("is retiring")
    assert four.status()["survives_disks"] == 1
    four.run("task", "resume", "move")
    with Procedure(four, "A disk is taken out", d3=disk) as page:
        page.run_the_rest()
    four.image(disk).unlink()
    assert_well(twin)
    assert disk not in {*disks_of(four), *members_of(twin)}


@soak
def test_many_disks_vanish_together(on_host):
    cluster, members = on_host.cluster, members_of(on_host)
    lost, *others = members[0], *[name for name in disks_of(cluster) if name not in members][:3]
    cluster.up("--rebuild-delay", 1)
    pull(cluster, lost, *others)
    with Procedure(cluster, "Many disks vanish together", d3=lost) as page:
        page.shows("disks have vanished together")
        assert members_of(on_host) == members
        assert set(re.findall(r"^(\w+) +h1 +\w+ +no ", page.run("disk list"), re.MULTILINE)) == {lost, *others}
        page.run("fabric show")
        cluster.up("--rebuild-delay", 600)
        put_back(cluster, *others)
        page.run("disk fail")
    assert_well(on_host)
    assert lost not in members_of(on_host)


def lose_and_clone_a_disk(page, scratch):
    cluster = page.cluster
    twin = Twin(cluster, "away", 4 * MIB, "--protect", "local").fill()
    disk, = twin.disks
    page.names.update(NAME=twin.name, d3=disk)
    pull(cluster, disk)
    page.shows("cannot be read", "cannot be read while disk d3 is not online")
    assert "unreadable" in page.run("volume show", status=None)
    assert "--force" in cluster.refused("disk", "fail", disk)
    copy_sparsely(shelved(cluster, disk), cluster.image(disk))
    assert_well(twin)
    cluster.run("volume", "delete", twin.name, "--yes")


def lose_a_disk_before_parity_has_its_writes(page, scratch):
    cluster = page.cluster
    cluster.up("--parity-lag", 0)
    twin = Twin(cluster, "deferred", 4 * MIB, "--protect", "deferred").fill()
    page.names["NAME"] = twin.name
    cluster.wait()
    cluster.up("--parity-lag", 86400)
    qemu_io(twin.url, "write -P 7 1M 256k")
    cluster.await_status(lambda status: status["unprotected_bytes"] > 0, "the write to be counted")
    disk, = twin.disks
    pull(cluster, disk)
    page.shows("its disk went before parity had its newest writes")
    page.run("volume accept")
    twin.check()
    put_back(cluster, disk)
    cluster.up("--parity-lag", 0)
    assert_well(twin)


def put_an_old_copy_in(page, scratch):
    cluster = page.cluster
    twin = Twin(cluster, "old", 4 * MIB, "--protect", "local").fill()
    disk, = twin.disks
    page.names.update(NAME=twin.name, d3=disk)
    traffic(cluster, "written_bytes")
    old = copy_sparsely(cluster.image(disk), scratch / "old.img")
    qemu_io(twin.url, "write -P 7 1M 4k")
    old.replace(cluster.image(disk))
    page.shows("disk d3 is an old copy")
    page.again("volume accept")
    assert_well(twin)


def corrupt_more_than_parity_repairs(page, scratch):
    cluster = page.cluster
    twin = Twin(cluster, "rotten", 4 * MIB, "--protect", "local").fill()
    data = twin.file.read_bytes()
    traffic(cluster, "written_bytes")
    destroy_blocks(cluster.image(twin.disks[0]), data, 8, 9, 10)
    cluster.refused("volume", "read", twin.name, os.devnull, status=3)
    page.shows("cannot be read from its disks")
    assert cluster.json("volume", "show", twin.name)["unreadable"] == [{"offset": 8 * BLOCK, "length": 3 * BLOCK}]
    cluster.run("volume", "read", twin.name, scratch / "rest", "--offset", 11 * BLOCK, "--length", MIB)
    assert (scratch / "rest").read_bytes() == data[11 * BLOCK:][:MIB]
    (scratch / "piece").write_bytes(data[8 * BLOCK:11 * BLOCK])
    page.names.update(NAME=twin.name, FILE=scratch / "piece", N=8 * BLOCK)
    page.run("volume write")
    assert_well(twin)


@soak
def test_a_volume_is_damaged(four, scratch):
    with Procedure(four, "A volume is damaged") as page:
        for case in (lose_and_clone_a_disk, lose_a_disk_before_parity_has_its_writes, put_an_old_copy_in,
                     corrupt_more_than_parity_repairs):
            case(page, scratch)


@soak
def test_an_archive_is_damaged(far, four, scratch):
    """The catalogue's disks are gone, and files have rotted: some that the other site has, and some that it lacks."""
    trees = {day: make_tree(scratch / day, {"file": noise(2 * MIB, seed)}) for seed, day in enumerate(["mon", "tue"])}
    four.run("archive", "create", "hurt", "--redundancy", "copies", "--copies", "2,0,2")
    four.run("archive", "put", "hurt", "mon", trees["mon"])
    four.run("archive", "copy", "hurt", "--to", far.directory)
    four.run("archive", "put", "hurt", "tue", trees["tue"])
    gone = {volume["disks"][0] for volume in four.json("volume", "list") if volume["name"].startswith("archive.hurt.c")}
    four.down()
    for image in (four.directory / "disks").iterdir():
        for tree in trees.values():
            for place in places_of(image, (tree / "file").read_bytes()[MIB // 2:][:64]):
                overwrite(image, place, noise(MIB // 2, place))
    four.up()
    pull(four, *gone)

    with Procedure(four, "An archive is damaged", NAME="hurt", CLUSTER=far.directory, SNAPSHOT="again",
                   PATH=trees["tue"]) as page:
        printed = page.run("status", status=3)
        assert all(f"disk {disk} of host h1 is not online" in printed for disk in gone)
        assert page.symptom("no copy of the catalogue") in page.run("archive check", status=3)
        printed = page.run("archive accept", status=3)
        assert "mon" in printed and "tue" in printed
        page.shows("snapshots need")
        page.run("archive check NAME --from", status=3)
        assert [each["snapshot"] for each in four.json("archive", "stats", "hurt")["problems"]] == ["tue"]
        page.run("archive put")
        page.run("archive check")
    assert not any(volume["unreadable"] for volume in four.json("volume", "list"))
    for disk in gone:
        four.run("disk", "fail", disk)
    four.wait()
    shutil.rmtree(scratch / "cache")
    for day, tree in trees.items():
        four.run("archive", "get", "hurt", day, scratch / f"{day}.back")
        assert describe(scratch / f"{day}.back") == describe(tree)


@soak
def test_a_copy_at_another_site_lags(on_host, far, scratch):
    cluster, tree = on_host.cluster, make_tree(scratch / "tree", {"file": noise(100 * KIB, 1)})
    there = far.client_file("site", far.new_token("first", "--service", "archive.home"))
    cluster.run("archive", "create", "home")
    cluster.run("archive", "copy", "home", "--to", there, "--max-lag", 1)
    cluster.run("archive", "put", "home", "monday", tree)
    with Procedure(cluster, "A copy at another site lags", NAME="home", CLUSTER=there) as page:
        page.shows("lags by")
        far.run("token", "revoke", "first")
        cluster.refused("archive", "copy", "home", "--to", there)
        assert re.search(f"{page.symptom('the last copy of')} archive home .*token", page.run("status"))
        far.client_file("site", far.new_token("second", "--service", "archive.home"))
        page.run("archive copy")
        assert [snapshot["name"] for snapshot in far.json("archive", "ls", "home")] == ["monday"]
        await_gone(cluster, "archive home")

        s3 = new_key(cluster, "mirrored").at(cluster, owner(cluster)).client()
        remote = new_key(far, "reader", "--bucket", "mirrored")
        (scratch / "credentials").write_text(far.run("s3", "key", "create", "mirror", "--env").stdout)
        s3.create_bucket(Bucket="mirrored")
        cluster.run("s3", "mirror", "add", "mirrored", remote.endpoint, "--credentials", scratch / "credentials")
        far.run("s3", "bucket", "set", "mirrored", "--quota", 1)
        eventually(lambda: s3.put_object(Bucket="mirrored", Key="a", Body=b"one") and
                   "QuotaExceeded" in page.again("status"), "the refusal to show, though the key keeps changing")
        page.shows("the last copy of")
        far.run("s3", "bucket", "set", "mirrored", "--quota", "none")
        await_gone(cluster, "bucket mirrored")
    assert remote.client().get_object(Bucket="mirrored", Key="a")["Body"].read() == b"one"


@soak
def test_disks_are_restored_from_a_backup(four, scratch):
    twins = striped(four, "wide", 2), Twin(four, "local", 4 * MIB, "--protect", "local").fill()
    four.down()
    old = back_up(four, scratch / "old", *STATE)
    four.up()
    for twin in twins:
        qemu_io(twin.url, "write -P 7 1M 4k")
    traffic(four, "written_bytes")
    four.down()
    latest = back_up(four, scratch / "latest", *STATE)

    with Procedure(four, "Disks are restored from a backup", NAME="local") as page:
        restore(four, old, "disks")
        four.run("up", four.directory, status=None)
        page.shows("is an old copy")
        four.await_status(lambda status: {"wide", "local"} <= {each.get("volume") for each in status["problems"]},
                          "both volumes to be named")
        four.down()
        restore(four, latest, "disks")
        four.up()
        four.wait()
        for twin in twins:
            qemu_io(twin.url, "read -P 7 1M 4k")

        four.down()
        restore(four, old, *STATE)
        four.up()
        assert_well(*twins)

        four.down()
        restore(four, latest, "flash")
        restore(four, old, "disks")
        shutil.rmtree(four.directory / "zookeeper")
        four.up()
        four.run("rescue", "metadata")
        page.shows("is an old copy")
        page.run("volume accept")
    assert_well(*twins)


@contextmanager
def started_alone(cluster, daemon):
    """As systemd starts it. `up` would move it away from a port that is taken."""
    command = [BUILD / f"coldstore-{daemon.partition('-')[0]}", cluster.directory / "etc" / f"{daemon}.json"]
    with (cluster.directory / "log" / f"{daemon}.log").open("ab") as log, \
            subprocess.Popen(command, env=cluster.environment, stderr=log) as process:
        try:
            yield
        finally:
            process.terminate()


def admits(url):
    return run("iscsi-inq", "--initiator-name", "iqn.2026-01.com.example:one", url, status=None).returncode == 0


@soak
def test_a_volume_is_not_served(on_host):
    cluster = on_host.cluster
    old = cluster.create("unserved", "8M")
    address, port = cluster.config("endpoint-h1")["portal"].split(":")
    cluster.kill("endpoint-h1")
    eventually(lambda: not cluster.pid("tgtd-h1"), "tgtd to follow its endpoint")
    with Procedure(cluster, "A volume is not served", NAME="unserved") as page:
        with socket.create_server((address, int(port))) as occupant, started_alone(cluster, "endpoint-h1"):
            with occupant:
                page.shows("the iSCSI portal of host h1 is closed")
                assert re.search(r"host: +h1", page.run("volume show"))
                assert f"{address}:{port} is taken by" in page.run("doctor", status=1)
            assert_well(on_host)
            assert admits(old)
        cluster.up()

        cluster.run("volume", "rotate", "unserved")
        assert not admits(old) and admits(url := page.run("volume url").strip())
        cluster.run("volume", "allow", "unserved", "iqn.2026-01.com.example:other")
        assert not admits(url) and re.search(r"allowed: +\S+:other", page.again("volume show"))


@soak
def test_parity_disagrees(make_cluster):
    cluster = make_cluster(*SMALL, "--disks", 4, "--code", "2+2")
    twin = Twin(cluster, "v", 4 * MIB).fill()
    plant_a_wrong_block(twin, twin.parity_disks[0])
    away, = set(members_of(twin)) - {*twin.disks, *twin.parity_disks}
    pull(cluster, away)
    cluster.refused("verify", status=3)
    with Procedure(cluster, "Parity disagrees") as page:
        page.shows("verify could not make the parity")
        put_back(cluster, away)
        cluster.await_status(lambda status: status["survives_disks"] == 2, "the disk to count again")
        page.run("scrub")
        assert "1 block, 1 repaired" in page.run("verify")
        assert_well(twin)
        assert re.search(rf"{group_of(twin)['id'][:8]}.* v$", page.run("group list"), re.MULTILINE)


@soak
def test_space_runs_out(make_cluster):
    cluster = make_cluster(*SMALL, "--disks", 3, "--code", "2+1")
    twin = Twin(cluster, "v", 4 * MIB).fill()
    size = cluster.status()["free_bytes"] * 3 // 4 // MIB * MIB
    cluster.create("large", size)
    with Procedure(cluster, "Space runs out", NAME="large", PATH=sparse_file(cluster.image("d4"), GIB)) as page:
        assert page.symptom("not enough space") in cluster.refused("volume", "create", "more", size)
        pull(cluster, "d1")
        cluster.run("disk", "fail", "d1")
        page.shows("no other disk has room")
        page.run("disk add")
        assert_well(twin)
        assert "d4" in members_of(twin)
        page.run("volume delete")
    cluster.wait()
    cluster.create("more", size)


@soak
def test_a_host_is_down(on_unit):
    cluster = on_unit.cluster
    at_first = wiring(cluster)
    with Procedure(cluster, "A host is down") as page:
        cluster.run("sim", "crash", "h1")
        page.shows("host h1 is down")
        on_unit.write(0, MIB)
        eventually(lambda: "h1" not in wiring(cluster).values(), "the disks to leave h1")
        shutil.rmtree(flash_of(cluster, "endpoint-h1"))
        cluster.run("sim", "boot", "h1")
        assert "\n0 faults" in page.run("doctor")
        assert "h1" not in wiring(cluster).values()
        page.run("host restore")
        assert wiring(cluster) == at_first

        page.run("host drain")
        assert "h1" not in wiring(cluster).values()
        master = cluster.active_master()
        page.run("master failover")
        assert cluster.active_master() != master
        page.run("host restore")
    assert wiring(cluster) == at_first
    assert_well(on_unit)


@soak
def test_a_host_without_a_fabric_is_down(on_host):
    cluster = on_host.cluster
    page = Procedure(cluster, "A host is down")
    cluster.kill("endpoint-h1")
    page.shows("host h1 is down", "cannot be read until", "too few members left")
    shutil.rmtree(flash_of(cluster, "endpoint-h1"))
    cluster.up()
    page.run("doctor")
    page.run("host restore")
    assert_well(on_host)


@contextmanager
def firewall(host, hook, address):
    """The host drops what goes to that port."""
    rule = f"type filter hook {hook} priority 0; tcp dport {address.rpartition(':')[2]} drop;"
    with host.entered():
        run("nft", "--file", "-", input=f"table ip wall {{\nchain only {{ {rule} }}\n}}\n")
    try:
        yield
    finally:
        with host.entered():
            run("nft", "delete", "table", "ip", "wall")


@pytest.fixture
def mainland(keep):
    namespace = Namespace(keep(ExitStack()), "127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.1.1")
    keep(namespace.entered())
    return namespace


@soak
@pytest.mark.parametrize("fabric", [True, False])
def test_the_network_is_cut(keep, mainland, make_cluster, fabric):
    cluster = make_cluster(*SMALL, "--hosts", 2, "--disks", 4, "--code", "2+2", "--spare", 0, *["--sim"] * fabric)

    def hosts():
        return {name: disk["host"] for name, disk in disks_of(cluster).items()}

    at_first = hosts()
    if fabric:
        cluster.run("sim", "crash", "h1")
    else:
        cluster.kill("endpoint-h1")
    host = Island(keep(ExitStack()), mainland, "127.0.0.2")
    with host.entered():
        cluster.run(*(["sim", "boot", "h1"] if fabric else ["up", cluster.directory]))
    cluster.run("host", "restore", "h1")
    twin, master = Twin(cluster, "v", 4 * MIB).fill(), cluster.config("master-m1")["listen"]
    with Procedure(cluster, "The network is cut") as page:
        with firewall(host, "output", master):
            page.shows("host h1 is down" if fabric else "is in ZooKeeper but silent")
            with host.entered():
                printed = page.run("doctor", status=1)
            assert f"Masters: cannot connect to {master}" in printed and "ZooKeeper: 1 of 1 can be" in printed
        with host.cut_off():
            twin.write(0, MIB)
        cluster.await_status(lambda status: status["hosts"][0]["serving"], "h1 to be back")
        page.run("host restore")
        assert hosts() == at_first
        assert_well(twin)

        with firewall(host, "input", cluster.config("endpoint-h1")["listen"]):
            cluster.kill("master-m1")
            restart = cluster.start("up", cluster.directory)
            page.shows("does not take its assignment")
        restart.wait()
        page.again("host restore")
    assert_well(twin)


@soak
def test_the_power_fails(on_unit):
    cluster = on_unit.cluster
    at_first = wiring(cluster)
    on_unit.write(0, MIB)
    cluster.kill(*cluster.pids())
    with Procedure(cluster, "The power fails", DIR=cluster.directory) as page:
        page.run("up")
        assert_well(on_unit)
        cluster.run("sim", "crash", "h1")
        eventually(lambda: "h1" not in wiring(cluster).values(), "the disks to leave the host that is late")
        cluster.run("sim", "boot", "h1")
        page.run("host restore")
    assert wiring(cluster) == at_first
    assert_well(on_unit)


@soak
def test_an_s3_gateway_is_down(on_host):
    cluster = on_host.cluster
    key, first = new_key(cluster, "photos"), owner(cluster)

    def read_at(gateway):
        return key.at(cluster, gateway).client().get_object(Bucket="photos", Key="a")["Body"].read()

    key.client().create_bucket(Bucket="photos")
    key.client().put_object(Bucket="photos", Key="a", Body=b"one")
    with Procedure(cluster, "An S3 gateway is down", g1=first, NAME=first) as page:
        cluster.kill(f"gateway-{first}")
        page.shows("S3 gateway g1 is down")
        assert read_at(owner(cluster, other_than=first)) == b"one"
        shutil.rmtree(flash_of(cluster, f"gateway-{first}"))
        cluster.up()
        assert "\n0 faults" in page.run("doctor") and read_at(first) == b"one"

        cluster.kill(f"gateway-{first}")
        page.shows("S3 gateway g1 is down")
        page.run("s3 gateway forget")
        cluster.wait()
        assert f"gateway {first}" not in page.run("status")
    cluster.up()


@soak
def test_a_hub_switch_or_relay_fails(on_unit):
    cluster = on_unit.cluster
    with Procedure(cluster, "A hub, switch or relay fails") as page:
        cluster.run("sim", "break", "hub3")
        page.shows("does not show in the USB tree")
        assert_well(on_unit)
        assert "hub hub3, FAILED" in page.run("fabric show")
        cluster.run("sim", "mend", "hub3")
        await_gone(cluster, "hub hub3")

        cluster.run("sim", "break", "s1")
        cluster.refused("disk", "move", "d1=h3")
        page.shows("is stuck")
        assert "switch s1 at 0, STUCK" in page.again("fabric show")
        cluster.run("sim", "mend", "s1")
        for host in "h3", "h1":
            cluster.run("disk", "move", f"d1={host}")
        await_gone(cluster, "is stuck")

        cluster.run("sim", "break", "r-d1", "--fault", "line")
        cluster.run("disk", "off", "d1", status=None)
        page.shows("is stuck")
        assert "r-d1" in page.again("fabric show")
        cluster.run("sim", "mend", "r-d1")
        page.run("controller failover")
        await_gone(cluster, "is stuck")
    for order, power in ("off", "off"), ("wake", "spinning"):
        cluster.run("disk", order, "d1")
        eventually(lambda: stats(cluster)["disks"]["d1"]["power"] == power, f"d1 to be {power}")
    assert_well(on_unit)


@soak
def test_a_controller_or_its_board_fails(on_unit):
    cluster = on_unit.cluster
    cluster.await_status(lambda status: status["units"][0]["backups"], "the backup Controller")
    first, at_first = primary_of(cluster), wiring(cluster)
    board = first.replace("h", "b")
    on_unit.write(0, MIB)
    with Procedure(cluster, "A Controller or its board fails") as page:
        cluster.run("sim", "break", board)
        page.shows("cannot use its board")
        page.names["h1"] = second = eventually(lambda: (now := primary_of(cluster)) != first and now, "the takeover")
        cluster.kill(f"controller-{second}")
        page.shows("has no primary Controller", "on host h1 is silent")
        on_unit.check()
        assert wiring(cluster) == at_first
        assert f"host {first} cannot use its board" in page.run("doctor", status=1)
        cluster.run("sim", "mend", board)
        page.played("systemctl restart")
        cluster.kill(f"controller-{first}")
        cluster.up()
    cluster.await_status(lambda status: {status["units"][0]["controller"], *status["units"][0]["backups"]} ==
                         {first, second}, "a primary and a backup")
    assert_well(on_unit)


@soak
def test_io_waits_for_the_budget(make_cluster):
    cluster = make_cluster("--sim", *SMALL, "--disks", 3, "--max-spinning", 1, "--spin-up", 2)
    room = disks_of(cluster)["d1"]["free_bytes"]
    urls = [cluster.create(f"v{number}", room * 3 // 4, "--protect", "local") for number in range(3)]

    @contextmanager
    def all_in_use(byte):
        put_to_sleep(cluster)
        with ThreadPoolExecutor() as pool:
            users = [pool.submit(qemu_io, url, f"write -P {byte} 0 1M", f"read -P {byte} 0 1M") for url in urls]
            yield
        for user in users:
            user.result()

    with Procedure(cluster, "I/O waits for the budget", DIR=cluster.directory, N=3) as page:
        with all_in_use(7):
            page.shows("for a spin grant")
        assert stats(cluster)["peak_spinning"] == 1
        page.run("up")
    with all_in_use(8):
        eventually(lambda: stats(cluster)["peak_spinning"] == 3, "all three to spin")


@soak
def test_no_master_is_active(on_host):
    cluster = on_host.cluster
    cluster.kill("zookeeper", "master-m1")
    with Procedure(cluster, "No Master is active") as page:
        assert "no Master answers" in cluster.refused("status")
        on_host.check()
        printed = page.run("doctor", status=1)
        assert "ZooKeeper: 0 of 1 can be reached" in printed and "Masters: 0 of 1" in printed
        page.played("systemctl start")
        cluster.up()
    assert_well(on_host)


@soak
def test_zookeeper_is_restored_from_a_backup(four, scratch):
    kept = Twin(four, "kept", 4 * MIB).fill()
    four.create("deleted", "4M")
    backup = back_up(four, scratch / "backup", "zookeeper")
    four.run("volume", "delete", "deleted", "--yes")
    newer = Twin(four, "newer", 4 * MIB).fill()
    with Procedure(four, "ZooKeeper is restored from a backup") as page:
        four.kill("master-m1", "zookeeper")
        newer.check()
        restore(four, backup, "zookeeper")
        four.up()
        page.shows("ZooKeeper's records are older than the disks")
        assert "older than the disks" in page.run("status")
        preview = page.run("rescue metadata --dry-run")
        assert "newer" in preview and "deleted" in preview
        page.run_the_rest()
    assert sorted(volume["name"] for volume in four.json("volume", "list")) == ["kept", "newer"]
    assert_well(kept, newer)


@soak
def test_nothing_runs_any_more(make_cluster, new_cluster, scratch):
    cluster = make_cluster(*SMALL, "--disks", 4, "--code", "2+2", "--s3")
    cluster.environment["XDG_CACHE_HOME"] = str(cluster.directory / "cache")
    twin, tree = Twin(cluster, "photos", 4 * MIB).fill(), make_tree(scratch / "tree", {"a/b": noise(MIB, 1)})
    (password := scratch / "password").write_text("correct horse\n")
    cluster.run("archive", "create", "home", "--redundancy", "parity", "--password-file", password)
    cluster.run("archive", "put", "home", "monday", tree, "--password-file", password)
    s3 = new_key(cluster, "k").client()
    s3.create_bucket(Bucket="photos")
    s3.put_object(Bucket="photos", Key="cat", Body=noise(MIB, 2))
    cluster.wait()
    cluster.down()
    disks = [cluster.image(disk).rename(scratch / f"{disk}.img") for disk in ("d2", "d4")]
    written = [disk.stat().st_mtime_ns for disk in disks]

    names = {"/dev/sd[b-h]": disks, "photos.img": scratch / "photos.img", "/tmp/back": scratch / "back",
             "/tmp/photos": scratch / "photos", "~/password": password}
    with Procedure(new_cluster(), "Nothing runs any more", **names) as page:
        listed = page.run("rescue list")
        assert "photos" in listed and "home" in listed
        page.run_the_rest()
    assert filecmp.cmp(scratch / "photos.img", twin.file, shallow=False)
    assert describe(scratch / "back") == describe(tree)
    assert (scratch / "photos" / "cat").read_bytes() == noise(MIB, 2)
    assert [disk.stat().st_mtime_ns for disk in disks] == written
