"""The Master with real ZooKeepers and endpoints: elections, fencing, repeated requests and its guards."""
import json
import signal
import socket
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import pytest
from kazoo.exceptions import NoAuthError

from harness.machine import BUILD, GIB, KIB, MIB, eventually, run, sparse_file
from harness.qemu import qemu_io
from harness.znodes import znodes, zookeeper

SEGMENT = 62 * 128 * KIB
SOME_ID = "5f0c1d7e-0000-4000-8000-000000000001"


@pytest.fixture
def pair(make_cluster):
    """A cluster with an active Master and a standby."""
    return make_cluster("--masters", 2, "--disks", 2, "--disk-size", "1G")


@pytest.fixture
def grouped(make_cluster):
    """A cluster of three hosts whose volumes are protected by 2+1."""
    return make_cluster("--hosts", 3, "--disks", 4, "--disk-size", "1G", "--code", "2+1")


def request(**fields):
    return {"request": str(uuid.uuid4()), **fields}


def insist(cluster, daemon, method, path, body=None):
    """Repeats a request while the Master is unavailable, as a client does. Returns the status and the reply."""
    def attempt():
        with suppress(ConnectionError):
            answer = cluster.http(daemon, method, path, body, as_daemon=path.endswith(("/revise", "/heartbeat")))
            return answer if answer[0] != 503 else None
    return eventually(attempt, f"{daemon} to answer {method} {path}")


def call(cluster, daemon, method, path, body=None):
    status, reply = insist(cluster, daemon, method, path, body)
    assert status == 200, reply
    return reply


def status_of(cluster, daemon="master-m1"):
    return call(cluster, daemon, "GET", "/v1/status")


def settled(cluster, daemon="master-m1"):
    return eventually(lambda: (status := status_of(cluster, daemon))["settled"] and status, "the cluster to settle")


def create(cluster, name, size, daemon="master-m1", **fields):
    return call(cluster, daemon, "POST", "/v1/volumes", request(name=name, size=size, **fields))


def volumes(cluster, daemon="master-m1"):
    return {volume["name"]: volume for volume in call(cluster, daemon, "GET", "/v1/volumes")["volumes"]}


def used_segments(status):
    return (status["capacity_bytes"] - status["free_bytes"]) / SEGMENT


def active_and_standby(cluster):
    active = cluster.active_master()
    return active, "master-m2" if active == "master-m1" else "master-m1"


def records(cluster):
    """The data and the version of each znode of the records."""
    with zookeeper(cluster) as client:
        return {path: (data, stat.version) for path in znodes(client, "/records") for data, stat in [client.get(path)]}


def reconfigure(cluster, daemon, /, **changes):
    """Writes a changed copy of the daemon's file beside it, and returns the command that runs from that."""
    path = cluster.directory / "etc" / f"changed-{daemon}.json"
    path.write_text(json.dumps({**cluster.config(daemon), **changes}))
    return [BUILD / f"coldstore-{daemon.split('-')[0]}", path]


@contextmanager
def running(cluster, name, command):
    with (cluster.directory / "log" / f"{name}.log").open("ab") as log:
        process = subprocess.Popen(command, env=cluster.environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(timeout=60)


def test_a_standby_takes_over_with_a_higher_epoch(pair):
    active, standby = active_and_standby(pair)
    volume = create(pair, "a", 10 * MIB, active)
    before = status_of(pair, active)
    assert before["standbys"] == [standby.removeprefix("master-")]
    assert pair.http(standby, "GET", "/v1/master")[1]["active"] is False
    status, reply = pair.http(standby, "GET", "/v1/volumes")
    assert (status, reply["error"]["code"]) == (503, "unavailable")

    pair.kill(active)
    after = status_of(pair, standby)
    assert (after["health"], after["problems"]) == ("ok", []), "the first answer is a false alarm"
    assert after["epoch"] > before["epoch"]
    assert volumes(pair, standby) == {"a": volume}
    assert create(pair, "b", MIB, standby)["space"] == "/u1/d1/2"


def test_a_standby_believes_no_record_that_has_changed_since_it_read_ahead(pair):
    active, standby = active_and_standby(pair)
    for name in "kept", "grown", "deleted":
        create(pair, name, MIB, active)
    pair.kill(standby)
    earlier = len(pair.log(standby))
    pair.up()
    eventually(lambda: "has read the records ahead" in pair.log(standby)[earlier:], "the standby")
    pair.run("volume", "grow", "grown", "20M")
    pair.run("volume", "delete", "deleted", "--yes")
    create(pair, "new", MIB, active)
    before = volumes(pair, active)
    pair.signal(signal.SIGTERM, active)
    assert volumes(pair, standby) == before and before["grown"]["size"] == 20 * MIB


def test_a_frozen_master_that_comes_back_changes_nothing(pair):
    active, standby = active_and_standby(pair)
    old_epoch = status_of(pair, active)["epoch"]
    with ThreadPoolExecutor() as pool:
        with pair.frozen(active):
            late = pool.submit(pair.http, active, "POST", "/v1/volumes", request(name="late", size=MIB))
            volume = create(pair, "a", MIB, standby)
            epoch = settled(pair, standby)["epoch"]
            before = records(pair)
        assert late.result()[0] == 503
    eventually(lambda: status_of(pair, standby)["standbys"], "the old Master to stand by")
    assert records(pair) == before

    order = {"epoch": old_epoch, "serial": 10**6, "disks": [], "volumes": [], "groups": [], "peers": [],
             "parity_lag_ms": 0, "staggered_rebuild": False}
    assert pair.http("endpoint-h1", "PUT", "/v1/assignment", order)[1]["error"]["code"] == "stale"
    assert settled(pair, standby)["epoch"] == epoch
    assert volumes(pair, standby) == {"a": volume}


def test_a_master_that_has_not_noticed_a_later_epoch_cannot_write(cluster):
    epoch = status_of(cluster)["epoch"] + 10
    before = records(cluster)
    with zookeeper(cluster) as client:
        client.set("/epoch", json.dumps({"version": 1, "epoch": epoch}).encode())
    assert cluster.http("master-m1", "POST", "/v1/volumes", request(name="a", size=MIB))[0] == 503
    assert records(cluster) == before
    assert status_of(cluster)["epoch"] > epoch


def test_a_restarted_master_does_not_wait_for_its_predecessors_session(cluster):
    cluster.kill("master-m1")
    patient = {**cluster.config("master-m1")["zookeeper"], "session_timeout_ms": 600_000}
    command = reconfigure(cluster, "master-m1", zookeeper=patient)
    epochs = []
    for _ in range(2):
        with running(cluster, "master-m1", command) as process:
            epochs.append(status_of(cluster)["epoch"])
            process.kill()
    assert epochs[1] > epochs[0]


@pytest.mark.parametrize("outage", ["killed", "frozen"])
def test_the_master_recovers_from_an_outage_of_zookeeper(cluster, outage):
    volume = create(cluster, "a", MIB)
    pids = cluster.pids()
    with ExitStack() as stack:
        if outage == "killed":
            cluster.kill("zookeeper")
            stack.callback(cluster.up)
        else:
            stack.enter_context(cluster.frozen("zookeeper"))
        eventually(lambda: not cluster.http("master-m1", "GET", "/v1/master")[1]["active"], "the Master to step down")
        assert cluster.http("master-m1", "POST", "/v1/volumes", request(name="b", size=MIB))[0] == 503
    assert settled(cluster)["health"] == "ok"
    assert volumes(cluster) == {"a": volume}
    assert create(cluster, "b", MIB)["state"] == "serving"
    assert all(cluster.pid(daemon) == pids[daemon] for daemon in ["master-m1", "endpoint-h1"])
    with zookeeper(cluster) as client:
        eventually(lambda: client.exists("/hosts/00/00/h1"), "the host's znode")


def test_a_repeated_request_has_its_effect_once(pair, scratch):
    active, standby = active_and_standby(pair)
    creation = request(name="a", size=3 * SEGMENT)
    addition = request(path=str(sparse_file(scratch / "extra.img", GIB)))

    def repeat_all(daemon):
        with ThreadPoolExecutor() as pool:
            made = list(pool.map(lambda _: call(pair, daemon, "POST", "/v1/volumes", creation), range(4)))
            grown = list(pool.map(lambda _: call(pair, daemon, "POST", "/v1/volumes/a/grow", {"size": 5 * SEGMENT}),
                                  range(4)))
            added = list(pool.map(lambda _: call(pair, daemon, "POST", "/v1/disks", addition), range(4)))
        assert {volume["id"] for volume in made + grown} == {creation["request"]}
        assert {disk["name"] for disk in added} == {"d3"}
        status = status_of(pair, daemon)
        assert (status["volume_count"], status["disk_count"], used_segments(status)) == (1, 3, 5)

    repeat_all(active)
    pair.kill(active)
    repeat_all(standby)

    deletion = {"id": creation["request"]}
    assert call(pair, standby, "POST", "/v1/volumes/a/delete", deletion) == {}
    assert used_segments(status_of(pair, standby)) == 0
    namesake = create(pair, "a", MIB, standby)
    assert call(pair, standby, "POST", "/v1/volumes/a/delete", deletion) == {}
    assert volumes(pair, standby) == {"a": namesake}


def test_a_successor_finishes_what_was_interrupted(pair):
    active, standby = active_and_standby(pair)
    create(pair, "grown", SEGMENT, active)
    doomed = create(pair, "doomed", 10 * SEGMENT, active)
    creation = request(name="new", size=2 * SEGMENT)
    orders = [("/v1/volumes", creation), ("/v1/volumes/grown/grow", {"size": 4 * SEGMENT}),
              ("/v1/volumes/doomed/delete", {"id": doomed["id"]})]
    with pair.frozen("endpoint-h1"):
        with ThreadPoolExecutor() as pool:
            answers = pool.map(lambda order: pair.http(active, "POST", *order)[0], orders)
        assert list(answers) == [503, 503, 200]
        assert used_segments(status_of(pair, active)) == 16
        pair.kill(active)
    eventually(lambda: used_segments(settled(pair, standby)) == 6, "the deleted volume's space")
    assert {name: (volume["size"], volume["state"]) for name, volume in volumes(pair, standby).items()} == {
        "grown": (4 * SEGMENT, "serving"), "new": (2 * SEGMENT, "serving")}
    assert call(pair, standby, "POST", "/v1/volumes", creation)["id"] == creation["request"]


def test_what_the_host_cannot_carry_out_is_undone(cluster):
    """The Master has forgotten a volume, as after a restore from an old copy, and the disk defends its space."""
    volume = create(cluster, "a", MIB)
    forgotten = create(cluster, "forgotten", MIB)
    cluster.kill("master-m1")
    with zookeeper(cluster) as client:
        client.delete(next(path for path in znodes(client) if path.endswith(forgotten["id"])))
    cluster.up()
    creation = request(name="b", size=MIB)
    for path, body in [("/v1/volumes", creation)] * 2 + [("/v1/volumes/a/grow", {"size": 3 * SEGMENT})] * 2:
        error = insist(cluster, "master-m1", "POST", path, body)[1]["error"]
        assert error["code"] == "failed" and "still belongs to volume forgotten" in error["message"]
        assert used_segments(status_of(cluster)) == 1
        assert volumes(cluster) == {"a": volume}
    assert settled(cluster)["health"] == "ok"


def test_allocation_prefers_the_service_then_the_host_then_the_rack(make_cluster):
    cluster = make_cluster("--hosts", 3, "--disks", 3, "--disk-size", "1G")
    cluster.kill("endpoint-h3")
    with running(cluster, "endpoint-h3", reconfigure(cluster, "endpoint-h3", rack="attic")):
        eventually(lambda: settled(cluster)["hosts"][2]["rack"] == "attic", "h3 to be back")
        settled(cluster)
        web = create(cluster, "a", MIB, service="web", near_host="h2", near_rack="attic")
        assert web["host"] == "h2"
        assert create(cluster, "b", MIB, service="web", near_host="h1")["disks"] == web["disks"]
        assert create(cluster, "c", MIB, service="mail", near_host="h1")["host"] == "h1"
        assert create(cluster, "d", MIB, near_host="my laptop", near_rack="attic")["host"] == "h3"
        error = insist(cluster, "master-m1", "POST", "/v1/volumes", request(name="e", size=GIB))[1]["error"]
        assert error["code"] == "full" and "one host" in error["message"]


def test_a_frozen_host_holds_up_no_other(make_cluster):
    cluster = make_cluster("--hosts", 2, "--disks", 2, "--disk-size", "1G")
    with ThreadPoolExecutor() as pool, cluster.frozen("endpoint-h1"):
        stuck = pool.submit(cluster.http, "master-m1", "POST", "/v1/volumes",
                            request(name="stuck", size=MIB, near_host="h1"))
        eventually(lambda: "stuck" in volumes(cluster), "the volume to be recorded")
        assert create(cluster, "a", MIB, near_host="h2")["state"] == "serving"
        assert "h1 is not up" in stuck.result()[1]["error"]["message"]
        status = status_of(cluster)
        assert (status["health"], [host["up"] for host in status["hosts"]]) == ("degraded", [False, True])
        assert create(cluster, "b", MIB, near_host="h1")["host"] == "h2"
    assert settled(cluster)["health"] == "ok"
    assert volumes(cluster)["stuck"]["state"] == "serving"


def test_bad_requests_change_nothing(cluster):
    volume = create(cluster, "a", 10 * MIB)
    before = records(cluster)
    for path, body, code, words in [
        ("/v1/volumes", request(name="a", size=MIB), "exists", "already exists"),
        ("/v1/volumes", request(name="../b", size=MIB), "invalid", "not a valid name"),
        ("/v1/volumes", request(name="b", size=0), "invalid", "size"),
        ("/v1/volumes", request(name="b", size=-1), "invalid", "size"),
        ("/v1/volumes", request(name="b", size=2**63 - 1), "full", "GiB is free"),
        ("/v1/volumes", request(name="b", size=MIB, protect="sync"), "full", "needs 4 disks"),
        ("/v1/volumes", request(name="b", size=MIB, stripe=3), "full", "stripe of 3"),
        ("/v1/volumes", request(name="b", size=MIB, stripe=32), "invalid", "stripe"),
        ("/v1/volumes", request(name="b", size=MIB, request=volume["id"]), "invalid", "another request"),
        ("/v1/volumes", request(name="b", size=MIB, request=str(uuid.UUID(int=0))), "invalid", "nil"),
        ("/v1/volumes/a/grow", {"size": 9 * MIB}, "invalid", "cannot shrink"),
        ("/v1/volumes/a/grow", {"size": 2 * GIB}, "full", "is free"),
        ("/v1/volumes/b/grow", {"size": MIB}, "not_found", "no volume named b"),
        ("/v1/volumes/b/delete", {"id": volume["id"]}, "invalid", "volume a's"),
        ("/v1/disks", request(path="d3.img"), "invalid", "absolute"),
        ("/v1/disks", request(path=str(cluster.image("d3")), host="h9"), "not_found", "h9"),
        ("/v1/disks", request(path=str(cluster.image("d3")), name="d1"), "exists", "named d1"),
        ("/v1/disks", request(path=str(cluster.image("d3"))), "not_found", "d3.img"),
        ("/v1/disks", request(path=str(cluster.image("d1")), wipe=True), "exists", "already disk d1"),
        ("/v1/disks/d9/scrub", request(), "not_found", "d9"),
        ("/v1/disks/d9/fail", {}, "not_found", "d9"),
        ("/v1/disks/d1/fail", {}, "busy", "volume a is on it"),
        ("/v1/volumes/b/accept", {}, "not_found", "no volume named b"),
        ("/v1/verify", {"group": SOME_ID}, "not_found", "no group"),
        ("/v1/rescue/metadata", {"devices": ["d1.img"]}, "invalid", "absolute"),
        ("/v1/rescue/metadata", {}, "exists", "not empty"),
    ]:
        error = cluster.http("master-m1", "POST", path, body)[1]["error"]
        assert error["code"] == code and words in error["message"], (path, body, error)
    assert call(cluster, "master-m1", "POST", "/v1/volumes/a/grow", {"size": 10 * MIB}) == volume
    assert records(cluster) == before


def test_znodes_refuse_a_client_without_the_digest(cluster):
    create(cluster, "a", MIB)
    with zookeeper(cluster) as client:
        eventually(lambda: client.exists("/hosts/00/00/h1"), "the host's znode")
        paths = list(znodes(client))
        assert not any(cluster.secret.encode() in (client.get(path)[0] or b"") for path in paths)
    for secret in ["", "another secret"]:
        with zookeeper(cluster, secret) as stranger:
            for path in paths:
                for attempt in [stranger.get, stranger.get_children, lambda at: stranger.set(at, b""),
                                lambda at: stranger.create(at.rstrip("/") + "/child")]:
                    pytest.raises(NoAuthError, attempt, path)
            for path in paths[1:]:
                pytest.raises(NoAuthError, stranger.delete, path)


def test_a_master_refuses_what_is_newer_broken_or_not_its_own(cluster, scratch):
    volume = create(cluster, "a", MIB)
    cluster.kill("master-m1")
    before = records(cluster)

    def complaint(**changes):
        return run(*reconfigure(cluster, "master-m1", **changes), status=1).stderr

    assert "belongs to another cluster" in complaint(cluster=SOME_ID)
    (scratch / "secret").touch(0o600)
    (scratch / "secret").write_text("not the secret of this cluster\n")
    assert "made with another secret" in complaint(secret_file=str(scratch / "secret"))
    assert records(cluster) == before

    path, = (path for path in before if path.endswith(volume["id"]))
    record = json.loads(before[path][0])
    astray = [{**record["extents"][0], "start": 10**6}]
    with zookeeper(cluster) as client:
        for data, words in [(json.dumps({**record, "version": 3}), "use a newer coldstore"),
                            (json.dumps({**record, "extents": astray}), "on no disk"), ("{", "JSON")]:
            client.set(path, data.encode())
            assert words in (said := complaint()) and path in said
        client.set(path, json.dumps({**record, "a_later_field": 1}).encode())
    cluster.up()
    assert volumes(cluster) == {"a": volume}


def record_of(cluster, identity):
    return next(json.loads(data) for path, (data, _) in records(cluster).items() if path.endswith(identity))


def groups(cluster):
    return call(cluster, "master-m1", "GET", "/v1/groups")["groups"]


def test_a_proposal_is_taken_once_and_only_on_the_present_revision(grouped):
    create(grouped, "a", MIB)
    settled(grouped)
    group, = groups(grouped)
    path = f"/v1/groups/{group['id']}/revise"
    proposal = record_of(grouped, group["id"])
    first, again = (call(grouped, "master-m1", "POST", path, {"record": proposal}) for _ in range(2))
    assert (first["accepted"], again["accepted"]) == (True, False)
    assert first["record"]["revision"] == again["record"]["revision"] == proposal["revision"] + 1
    assert record_of(grouped, group["id"])["revision"] == proposal["revision"] + 1
    for route, record, code in [(path, {**proposal, "id": SOME_ID}, "invalid"),
                                (f"/v1/groups/{SOME_ID}/revise", {**proposal, "id": SOME_ID}, "not_found")]:
        assert grouped.http("master-m1", "POST", route, {"record": record}, as_daemon=True)[1]["error"]["code"] == code


def test_a_group_goes_with_its_last_volume(grouped):
    free = settled(grouped)["free_bytes"]
    made = [create(grouped, "a", MIB), create(grouped, "b", status_of(grouped)["free_bytes"])]
    assert status_of(grouped)["free_bytes"] == 0
    for volume in made:
        call(grouped, "master-m1", "POST", f"/v1/volumes/{volume['name']}/delete", {"id": volume["id"]})
    assert (groups(grouped), status_of(grouped)["free_bytes"]) == ([], free)


def test_the_schedules_outlast_a_master(grouped):
    create(grouped, "a", MIB)
    formed, = groups(grouped)
    grouped.kill("master-m1")
    with running(grouped, "master-m1", reconfigure(grouped, "master-m1", verify_interval=1, scrub_interval=1)):
        eventually(lambda: groups(grouped)[0]["verified"] > formed["verified"], "a verify")
        disks = call(grouped, "master-m1", "GET", "/v1/disks")["disks"]
        eventually(lambda: all(uuid.UUID(record_of(grouped, disk["id"])["scrub"]).int for disk in disks), "the scrubs")
    verified = record_of(grouped, formed["id"])["verified"]
    grouped.up()
    assert groups(grouped)[0]["verified"] == verified > formed["verified"]


def test_an_emptied_zookeeper_is_refilled_while_the_hosts_go_on_serving(grouped):
    url = grouped.create("a", "8M")
    qemu_io(url, "write -P 7 0 1M")
    before = volumes(grouped), call(grouped, "master-m1", "GET", "/v1/disks")["disks"]
    epoch = status_of(grouped)["epoch"]
    grouped.kill("master-m1")
    with zookeeper(grouped) as client:
        client.delete("/records", recursive=True)
        client.delete("/epoch")
    grouped.up()
    assert status_of(grouped)["epoch"] > epoch
    assert "rescue metadata" in status_of(grouped)["problems"][0]["action"]
    qemu_io(url, "read -P 7 0 1M", "write -P 8 1M 1M")

    refill = call(grouped, "master-m1", "POST", "/v1/rescue/metadata", {})
    assert (refill["hosts"], refill["volumes"], refill["dropped"]) == (["h1", "h2", "h3"], ["a"], [])
    assert settled(grouped)["health"] == "ok"
    assert volumes(grouped) == before[0]
    assert [(disk["name"], disk["host"]) for disk in call(grouped, "master-m1", "GET", "/v1/disks")["disks"]] == [
        (disk["name"], disk["host"]) for disk in before[1]]
    qemu_io(url, "read -P 7 0 1M", "read -P 8 1M 1M")


def test_an_interrupted_refill_is_taken_back_and_can_be_repeated(grouped):
    url = grouped.create("a", "8M")
    qemu_io(url, "write -P 7 0 1M")
    volume = volumes(grouped)["a"]
    grouped.kill("master-m1")
    with zookeeper(grouped) as client:  # the group is stored, and its volume is not yet
        client.delete(next(path for path in znodes(client) if path.endswith(volume["id"])))
        client.create("/refill")
    grouped.up()
    assert (status_of(grouped)["disk_count"], groups(grouped)) == (0, [])
    assert call(grouped, "master-m1", "POST", "/v1/rescue/metadata", {})["volumes"] == ["a"]
    qemu_io(url, "read -P 7 0 1M")


def test_an_old_epoch_beside_the_latest_records_is_raised(cluster):
    with zookeeper(cluster) as client:
        old = client.get("/epoch")[0]
    for _ in range(2):
        cluster.kill("master-m1")
        cluster.up()
    latest = status_of(cluster)["epoch"]
    cluster.kill("master-m1")
    with zookeeper(cluster) as client:
        client.set("/epoch", old)
    with running(cluster, "master-m1", reconfigure(cluster, "master-m1")):
        create(cluster, "a", MIB)
        assert settled(cluster)["epoch"] > latest


def ensemble_commands(directory):
    """The clients' connection string, and the command of each of three servers."""
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.9", 0))).getsockname()[1] for _ in range(9)]
    members = "".join(f"server.{n + 1}=127.0.0.9:{ports[3 + n]}:{ports[6 + n]}\n" for n in range(3))
    commands = {}
    for n in range(3):
        data = directory / f"ensemble{n + 1}"
        data.mkdir()
        (data / "myid").write_text(str(n + 1))
        (data / "zoo.cfg").write_text(f"dataDir={data}\nclientPortAddress=127.0.0.9\nclientPort={ports[n]}\n"
                                      f"tickTime=500\ninitLimit=40\nsyncLimit=20\npreAllocSize=1024\n"
                                      f"admin.enableServer=false\n{members}")
        commands[data.name] = ["java", "-Xmx128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData",
                               "-cp", "/usr/share/java/zookeeper.jar:/usr/share/java/slf4j-simple.jar",
                               "org.apache.zookeeper.server.quorum.QuorumPeerMain", data / "zoo.cfg"]
    return ",".join(f"127.0.0.9:{port}" for port in ports[:3]), commands


def test_an_ensemble_of_three_may_lose_any_one(make_cluster, scratch):
    cluster = make_cluster("--disks", 1, "--disk-size", "1G")
    cluster.down()
    servers, commands = ensemble_commands(scratch)
    with ExitStack() as stack:
        members = {name: stack.enter_context(running(cluster, name, command)) for name, command in commands.items()}
        for daemon in ["master-m1", "endpoint-h1"]:
            command = reconfigure(cluster, daemon, zookeeper={"servers": servers, "root": "/shared/cold"},
                                  cluster=SOME_ID, **({"run": str(scratch / "run")} if "endpoint" in daemon else {}))
            stack.enter_context(running(cluster, daemon, command))
        call(cluster, "master-m1", "POST", "/v1/disks",
             request(path=str(sparse_file(scratch / "disk.img", GIB)), state="contributing"))
        for name, member in members.items():  # so the leader goes too, and the Master's server
            member.kill()
            member.wait()
            create(cluster, name, MIB)
            stack.enter_context(running(cluster, name, commands[name]))
        assert used_segments(settled(cluster)) == 3
        assert [volume["state"] for volume in volumes(cluster).values()] == ["serving"] * 3
