"""`coldstore init`, and the guide in docs/operating/deploy.md."""
import json
import re
import shlex
import shutil
import socket
import subprocess
from contextlib import ExitStack, suppress

import pytest

from conftest import CLUSTERS
from harness.cluster import Cluster
from harness.library import LibrarySession
from harness.load import Load
from harness.machine import BUILD, GIB, PROJECT, eventually, run, sparse_file
from harness.site import Machine, Switch

GUIDE = (PROJECT / "docs/operating/deploy.md").read_text()
DESCRIPTION = re.search(r"```json\n(.*?)```", GUIDE, re.DOTALL)[1]


def step(words):
    """The arguments of the guide's command that begins so."""
    return shlex.split(re.search(rf"^coldstore ({words}.*)", GUIDE, re.MULTILINE)[1], comments=True)


def init(directory, description=DESCRIPTION, *options, status=0):
    (directory / "cluster.json").write_text(description)
    return run(BUILD / "coldstore", *step("init"), *options, cwd=directory, status=status)


def contents(directory):
    return {str(path.relative_to(directory)): path.read_text() for path in directory.rglob("*") if path.is_file()}


def zookeeper_mode(machine):
    with suppress(OSError), socket.create_connection((machine.address, 2181), timeout=5) as connection:
        connection.sendall(b"srvr")
        return "".join(re.findall(r"Mode: (\w+)", connection.makefile().read()))
    return ""


@pytest.mark.timeout(400)
def test_the_guide_survives_a_zookeeper_a_master_and_a_host_in_turn(request, scratch):
    init(scratch)
    cluster = Cluster(scratch / "site")
    request.node.stash[CLUSTERS] = [cluster]
    with ExitStack() as stack:
        switch = Switch(stack, "192.0.2.1")
        machines = {entry["name"]: Machine(stack, switch, cluster, entry["name"], entry["address"])
                    for entry in json.loads(DESCRIPTION)["machines"]}
        masters = [machines[name] for name in ("m1", "m2", "m3")]
        stack.enter_context(switch.entered())

        def await_whole():
            eventually(lambda: sorted(map(zookeeper_mode, masters)) == ["follower", "follower", "leader"], "ZooKeeper")
            cluster.await_status(lambda status: len(status.get("standbys", [])) == 2
                                 and [host["up"] for host in status["hosts"]] == [True] * 4, "every machine")

        for machine in reversed(machines.values()):
            machine.start()
        await_whole()
        for host in "h1", "h2", "h3", "h4":
            ours = {"/dev/disk/by-id/usb-DISK": sparse_file(scratch / f"{host}.img", GIB), "h1": host}
            cluster.run(*(ours.get(word, word) for word in step("disk add")))
        cluster.run(*step("wait"))
        cluster.run(*step("volume create"))
        load = Load(cluster, "v", "--service", "photos", writers=2)

        (client := Cluster(scratch / "client")).directory.mkdir()
        for name in "client.json", "ca.pem":
            shutil.copy(scratch / "h1" / "etc" / name, client.directory)
        cluster.run(*step("token create")[:-1], client.directory / "token")

        with load.running(lambda _, volume: LibrarySession(client, volume)):
            leader, = (machine for machine in masters if zookeeper_mode(machine) == "leader")
            leader.kill("zookeeper")
            client.run("volume", "create", "without-a-zookeeper", "1M")
            load.progresses()
            shutil.rmtree(scratch / leader.name / "var/lib/coldstore/zookeeper/version-2")  # the others have it
            leader.start()
            await_whole()

            active = cluster.status()["master"]
            with machines[active].without_power():
                client.run("volume", "create", "without-a-master", "1M")
                assert cluster.status()["master"] != active
                load.progresses()
            await_whole()

            host = client.json("volume", "show", "v")["host"]
            with machines[host].without_power():
                eventually(lambda: client.json("volume", "show", "v")["host"] != host, "another host to take over")
                load.progresses()
            await_whole()
            cluster.wait()
            load.progresses()
        load.check_all()
        assert cluster.json("verify")["consistent"]


def described(*zookeepers, gone=(), **more):
    """m1 is the Master and the host, and m2 to m9 run ZooKeeper or nothing."""
    machines = [{"name": f"m{n}", "address": f"192.0.2.1{n}",
                 "roles": ["master", "endpoint"] * (n == 1) + ["zookeeper"] * (n in zookeepers)}
                for n in range(1, 10) if n not in gone]
    return json.dumps({"version": 1, "machines": machines, **more})


def ensemble_in(directory):
    """The machines that have ZooKeeper's files. They and the Master's must agree."""
    files = {path.parent.name: path.read_text() for path in (directory / "site" / "machines").glob("*/zoo.cfg")}
    servers = json.loads((directory / "site" / "machines" / "m1" / "master.json").read_text())["zookeeper"]["servers"]
    assert sorted(servers.split(",")) == sorted(f"192.0.2.1{name[1]}:2181" for name in files)
    numbers = {(directory / "site" / "machines" / name / "myid").read_text().strip(): name[1] for name in files}
    for text in files.values():
        assert dict(re.findall(r"server\.(\d+)=192.0.2.1(\d)", text)) == (numbers if len(files) > 1 else {})
    return set(files)


@pytest.mark.timeout(400)
def test_zookeeper_grows_from_one_to_three_with_the_new_machines_first_and_a_dead_one_is_replaced(request, scratch):
    init(scratch, described(1))
    cluster = Cluster(scratch / "site")
    request.node.stash[CLUSTERS] = [cluster]
    with ExitStack() as stack:
        switch = Switch(stack, "192.0.2.1")
        machines = {f"m{n}": Machine(stack, switch, cluster, f"m{n}", f"192.0.2.1{n}") for n in (4, 3, 2, 1)}
        stack.enter_context(switch.entered())

        def change(description):
            steps_left = True
            while steps_left:
                done = eventually(lambda: (done := init(scratch, description, "--json", status=None)).returncode == 0
                                  and done, "the last step to be done")
                steps_left = json.loads(done.stdout).get("zookeeper", {}).get("steps_left")
                written = ensemble_in(scratch)
                for name, machine in machines.items():
                    if steps_left and name == "m1":
                        assert "is not ready for the next step" in init(scratch, description, status=1).stderr
                        assert ensemble_in(scratch) == written
                    if name == "m1" and len(written) > 2:
                        eventually(lambda: any(zookeeper_mode(machines[new]) for new in written - {"m1"}), "a majority")
                    machine.take_files()
            eventually(lambda: all(zookeeper_mode(machines[name]) for name in written), "every server")
            cluster.await_status(lambda status: status.get("settled"), "the Master")
            assert [volume["name"] for volume in cluster.json("volume", "list")] == ["v"]
            assert cluster.status()["health"] == "ok"

        machines["m1"].start()
        cluster.await_status(lambda status: any(host["up"] for host in status.get("hosts", [])), "the host")
        cluster.run("disk", "add", sparse_file(scratch / "d.img", GIB), "--host", "m1", "--burn-in", 0)
        cluster.wait()
        cluster.run("volume", "create", "v", "1M")
        change(described(1, 2, 3))
        machines.pop("m3").kill()
        change(described(1, 2, 4, gone=[3]))


@pytest.mark.parametrize("before, after", [((1,), (2,)), ((1,), (1, 2, 3, 4, 5)), ((1, 2, 3), (4, 5, 6)),
                                           ((1, 2, 3, 4, 5), (5,)), (range(1, 10), (2, 3, 4))])
def test_each_step_changes_one_server_also_from_the_files_of_the_release(scratch, before, after):
    init(scratch, described(*before))
    (scratch / "site" / "zookeeper.json").unlink()
    present = ensemble_in(scratch)
    wanted = described(*after, gone=set(before) - set(after) - {1})
    for steps_left in reversed(range(len(set(before) ^ set(after)))):
        step_taken = json.loads(init(scratch, wanted, "--no-check", "--json").stdout)["zookeeper"]
        former, present = present, ensemble_in(scratch)
        assert step_taken["steps_left"] == steps_left and set(step_taken["servers"]) == present
        assert [*(former ^ present)] == step_taken["joining"] + step_taken["leaving"] and len(former ^ present) == 1
    assert present == {f"m{n}" for n in after}


@pytest.mark.parametrize("zookeepers, settings", [((1,), {"root": "/other"}), ((), {"servers": "192.0.2.99:2181"})])
def test_a_move_that_would_leave_the_records_behind_is_refused(scratch, zookeepers, settings):
    init(scratch, described(1))
    before = contents(scratch / "site")
    moved = described(*zookeepers, zookeeper=settings)
    assert "--new-zookeeper" in init(scratch, moved, status=1).stderr
    assert contents(scratch / "site") == before
    init(scratch, moved, "--new-zookeeper")
    init(scratch, moved)
    assert settings.items() <= json.loads(contents(scratch / "site")["machines/m1/master.json"])["zookeeper"].items()


def test_zookeeper_may_have_an_ipv6_address(cluster):
    config = cluster.config("master-m1")
    config["zookeeper"]["servers"] = config["zookeeper"]["servers"].replace("127.0.0.1", "[::ffff:127.0.0.1]")
    (file := cluster.directory / "etc" / "mapped.json").write_text(json.dumps(config))
    cluster.kill("master-m1")
    with subprocess.Popen([BUILD / "coldstore-master", file], env=cluster.environment) as master:
        try:
            cluster.await_status(lambda status: status.get("health") == "ok", "the Master to reach ZooKeeper")
        finally:
            master.terminate()


def test_each_machine_gets_only_what_it_needs_and_a_second_run_keeps_the_keys(scratch):
    (scratch / "u.json").write_text(run(BUILD / "coldstore-fabric", "generate", "--hosts", 4, "--disks", 8).stdout)
    site = json.loads(DESCRIPTION)
    for machine in site["machines"][3:]:
        machine["unit"] = "u.json"
    site["machines"].append({"name": "desk", "address": "2001:db8::7", "roles": [], "rack": "r1"})
    init(scratch, json.dumps(site))
    first = contents(scratch / "site")

    def files(name):
        return {path.name for path in (scratch / "site" / "machines" / name).iterdir()} - {"ca.pem", "client.json"}

    keys = {"machine.key", "machine.pem", "secret"}
    assert files("m1") == keys | {"master.json", "portal.json", "zoo.cfg", "myid"}
    assert files("h1") == keys | {"endpoint.json", "unit.json", "controller.json"}
    assert files("h4") == keys | {"endpoint.json", "unit.json"}
    assert files("desk") == set()
    for name, text in first.items():
        assert name == "keys/token" or first["keys/token"].strip() not in text
        if "PRIVATE KEY" in text or name.endswith(("secret", "token")):
            assert (scratch / "site" / name).stat().st_mode & 0o777 == 0o600, name
    init(scratch, json.dumps(site))
    assert contents(scratch / "site") == first

    site["machines"][0]["aliases"] = ["cold.example"]
    del site["machines"][3]["unit"]
    site["machines"].reverse()
    init(scratch, json.dumps(site))
    second = contents(scratch / "site")
    assert files("h1") == keys | {"endpoint.json"}
    assert {name for name in second if not name.endswith(("json", "cfg")) and second[name] != first[name]} == {
        "machines/m1/machine.key", "machines/m1/machine.pem"}
    run("openssl", "verify", "-CAfile", "ca.pem", "-verify_hostname", "cold.example", "machines/m1/machine.pem",
        cwd=scratch / "site")

    (scratch / "site" / "keys" / "authority.pem").unlink()
    assert "the CA is new" in init(scratch, json.dumps(site)).stderr
    host = scratch / "site" / "machines" / "h2"
    run(BUILD / "coldstore-endpoint", "--check", host / "endpoint.json")
    (host / "machine.pem").write_text(second["machines/h2/machine.pem"])
    assert re.search(r'endpoint.json:4: "certificate_file": .* is not signed by this cluster',
                     run(BUILD / "coldstore-endpoint", "--check", host / "endpoint.json", status=1).stderr)

    (scratch / "site" / "keys" / "secret").unlink()
    assert "back from any Master" in init(scratch, status=1).stderr
    shutil.rmtree(scratch / "site" / "keys")
    assert "put its keys/ back" in init(scratch, status=1).stderr


@pytest.mark.parametrize("good, bad, complaint", [
    ('"version": 1', '"version": 2', ':2: "version" is 2'),
    ('"version": 1', '"version": 1, "prots": {}', ':2: "prots" is not a known key'),
    ('"version": 1', '"version": 1, "ports": {"iscsi": 3260}', ':2: "ports": "iscsi" is 3260, like "portal"'),
    ('"version": 1', '"version": 1, "zookeeper": {"root": "x"}', ':2: for the master of m1: "zookeeper": "root" must'),
    ('"code": "2+1"', '"cdoe": "2+1"', ':3: for the master of m1: "cdoe" is not a known key\n'),
    ('"code": "2+1"', '"listen": "a:1"', ':3: for the master of m1: "listen" follows from'),
    ('"h3",', '"h3", "endpoint": {"read_cache_mib": -1},', ':10: for the endpoint of h3: "read_cache_mib" must be'),
    ('"h3",', '"h3", "master": {},', ':10: "machines": "master" is set for a machine that runs none'),
    ('"h3"', '"../h3"', ':10: "machines": "name": "../h3" is not a valid name'),
    ('"h3"', '"H2"', ':10: "machines": "name" is H2, like another'),
    ('"192.0.2.23"', '"192.0.2.22"', ':10: "machines": "address" is also that of h2'),
    ('"192.0.2.23"', '"192.0.2.256"', ':10: "machines": "address" has "192.0.2.256" where'),
    ('"192.0.2.23"', '"0.0.0.0"', ':10: "machines": "address" has "0.0.0.0" where'),
    ('"192.0.2.23"', r'"a\nserver.9=b"', ':10: "machines": "address" has'),
    ('["endpoint"]', '["host"]', ':8: "machines": "roles" has "host", and may have only'),
    (', "zookeeper"]', ']', ':4: "machines" must give the role "zookeeper" to an odd number'),
])
def test_a_mistake_is_named_with_its_line_and_key(scratch, good, bad, complaint):
    assert "cluster.json" + complaint in init(scratch, DESCRIPTION.replace(good, bad, 1), status=1).stderr
    assert not list(scratch.rglob("draft.json")) and not (scratch / "site" / "client.json").exists()
