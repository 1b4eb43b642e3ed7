"""Quotas, tokens that expire, failed logins and machines' certificates; and all of that coming back from the disks."""
import hashlib
import http.client
import os
import shutil
import ssl
import time
import uuid
from contextlib import suppress

from harness.disks import disks_of
from harness.keys import NEW_CERTIFICATE, https, trusting
from harness.load import Load
from harness.machine import GIB, MIB, eventually, run, sparse_file
from harness.power import put_to_sleep, woken
from harness.qemu import qemu_io
from harness.runbook import follow
from harness.s3 import new_key


def works(cluster, token):
    return cluster.http(cluster.active_master(), "GET", "/v1/whoami", token=token)[0] == 200


def keep_to_a_quota(cluster, scratch):
    mailer = ["-c", cluster.client_file("mailer", cluster.new_token("mailer", "--service", "mail"))]
    cluster.run("quota", "set", "web", "1T")
    assert cluster.json("quota", "set", "mail", "10M") == {"service": "mail", "quota": 10 * MIB, "used_bytes": 0}
    cluster.run(*mailer, "volume", "create", "a", "6M")
    for command in [[*mailer, "volume", "create", "b", "5M"], [*mailer, "volume", "grow", "a", "11M"],
                    ["volume", "create", "b", "5M", "--service", "mail"]]:
        assert "has used 6 MiB of its quota of 10 MiB" in cluster.refused(*command)
    assert "administrator's token" in cluster.refused(*mailer, "quota", "set", "mail", "1T")
    row_set = cluster.api("POST", "/v1/row-sets", {"request": str(uuid.uuid4()), "names": ["r1", "r2"], "size": GIB,
                                                   "min_size": MIB, "service": "mail"})["volumes"]
    assert sum(volume["size"] for volume in row_set) <= 4 * MIB
    for volume in row_set:
        cluster.run(*mailer, "volume", "delete", volume["name"], "--yes")
    cluster.run(*mailer, "volume", "grow", "a", "10M")
    assert cluster.json(*mailer, "quota", "list") == [{"service": "mail", "quota": 10 * MIB, "used_bytes": 10 * MIB}]
    cluster.refused("quota", "set", "mail", "plenty", status=2)
    assert ("quota set", "mail") in [(entry["action"], entry["subject"]) for entry in cluster.json("audit")]

    (files := scratch / "files").mkdir()
    (files / "small").write_bytes(os.urandom(MIB))
    cluster.run("archive", "create", "home")
    quota = cluster.json("quota", "set", "archive.home", "1T")["used_bytes"] + 64 * MIB
    cluster.run("quota", "set", "archive.home", quota)
    cluster.run("archive", "put", "home", "first", files)
    (files / "large").write_bytes(os.urandom(70 * MIB))
    assert "quota" in cluster.refused("archive", "put", "home", "second", files)
    assert cluster.json("quota", "list")[0]["used_bytes"] <= quota
    cluster.run("archive", "get", "home", "first", scratch / "back")


def let_a_token_expire(cluster):
    for wrong in "2020-01-01", "soon", "0d", "5":
        assert "--expires" in cluster.refused("token", "create", "guest", "--role", "viewer", "--expires", wrong,
                                              status=2)
    lasting = cluster.new_token("lasting", "--role", "viewer", "--expires", "90d")
    expires = cluster.json("token", "rotate", "lasting", "--grace", 600)["expires"]
    assert 89 < (expires - time.time()) / 86400 < 91 and works(cluster, lasting)

    guest = cluster.new_token("guest", "--role", "viewer", "--expires", "2s")
    eventually(lambda: not works(cluster, guest), "the token to expire")
    assert "token guest has expired" in cluster.refused("-c", cluster.client_file("guest", guest), "status")
    assert "(expired)" in cluster.run("token", "list").stdout
    assert "expired already" in cluster.refused("token", "rotate", "guest")
    successor = cluster.json("token", "rotate", "guest", "--expires", "never", "--grace", 600)["token"]
    assert works(cluster, successor) and not works(cluster, guest)


def guess_tokens(cluster):
    address = cluster.config(cluster.active_master())["listen"]
    fresh = cluster.new_token("fresh", "--role", "viewer")
    guesser = http.client.HTTPSConnection(address, context=trusting(cluster.ca_file), source_address=("127.0.9.9", 0))

    def attempt(token):
        guesser.request("GET", "/v1/whoami", headers={"Authorization": f"Bearer {token}"})
        (response := guesser.getresponse()).read()
        assert (response.getheader("Retry-After") == "1") == (response.status == 429)
        return response.status

    assert attempt(cluster.token) == 200
    assert {attempt("an outdated token") for _ in range(50)} == {401}
    began = time.monotonic()
    outcomes = [attempt(f"guess {number}") for number in range(300)]
    assert set(outcomes) == {401, 429} and outcomes.count(401) <= 21 + time.monotonic() - began
    assert attempt(cluster.token) == 200, "a client beside the guesser"
    assert works(cluster, fresh), "a new client elsewhere"
    eventually(lambda: attempt(fresh) == 200, "a new client beside the guesser to get its turn")
    guesser.close()
    assert "127.0.9.9 has tried too many wrong tokens" in cluster.log(cluster.active_master())


def copy_of_certificate(cluster, machine, directory):
    directory.mkdir()
    for suffix in ".pem", ".key":
        shutil.copy(cluster.directory / "etc" / f"{machine}{suffix}", directory)
    return trusting(cluster.ca_file, directory / f"{machine}.pem")


def answer(cluster, daemon, context, route="GET /v1/routes"):
    return https(cluster.config(daemon)["listen"], context, "", *route.split())[0]


def use_a_certificate_without_roles(cluster, scratch):
    authority = cluster.directory / "etc" / "authority.pem"
    run(*NEW_CERTIFICATE, "-subj", "/CN=old", "-keyout", "old.key", "-out", "old.pem", "-CA", authority,
        "-CAkey", authority, "-addext", "basicConstraints=CA:FALSE", cwd=scratch)
    old = trusting(cluster.ca_file, scratch / "old.pem")
    assert answer(cluster, cluster.active_master(), old, "POST /v1/heartbeat") == 400
    assert answer(cluster, "endpoint-h1", old, "PUT /v1/assignment") == 400
    assert "no host or running Master is named old" in cluster.refused("certificate", "revoke", "old", "--yes")
    cluster.run("certificate", "revoke", "old", "--yes", "--force")
    assert answer(cluster, "endpoint-h1", old) == 401


def renew_and_revoke_certificates(cluster, scratch):
    if cluster.active_master() != "master-m1":
        cluster.run("master", "failover")
    former = {machine: copy_of_certificate(cluster, machine, scratch / machine) for machine in ["h1", "m1"]}
    running = cluster.pids()
    assert "runs the active Master" in cluster.refused("certificate", "revoke", "m1", "--yes")
    assert "no Master or host named h9" in cluster.refused("certificate", "renew", "h1", "h9")
    with Load(cluster, "v", writers=2).running() as load:
        follow(cluster, "A certificate expires", scratch)
        follow(cluster, "A machine's key has leaked", scratch)
        cluster.run("certificate", "revoke", "m1", "--superseded")
        for daemon in "master-m1", "endpoint-h1", "endpoint-h2":
            assert [answer(cluster, daemon, context) for context in former.values()] == [401, 401], daemon
        for daemon, machine in [("master-m1", "m1"), ("endpoint-h1", "h1")]:
            host, port = cluster.config(daemon)["listen"].split(":")
            shown = ssl.get_server_certificate((host, int(port)))
            assert shown == (cluster.directory / "etc" / f"{machine}.pem").read_text()
        load.progresses()
        cluster.create("after", "1M")
        assert cluster.status()["health"] == "ok"
    load.check()

    follow(cluster, "A machine is stolen", scratch)
    cluster.await_status(lambda status: "host h3 is" in str(status["problems"]), "the host to be shut out")
    listed = cluster.json("certificate", "list")["certificates"]
    assert [each["machine"] for each in listed if each["revoked"]] == ["h3"]
    cluster.run("certificate", "renew", "h3")
    cluster.await_status(lambda status: all(host["up"] for host in status["hosts"]), "the host to be let in")

    cluster.run("certificate", "revoke", "m2", "--yes")
    cluster.run("master", "failover", status=None)
    eventually(lambda: "has been revoked, so it does not lead" in cluster.log("master-m2"), "m2 to decline")
    assert cluster.active_master() == "master-m1" and answer(cluster, "master-m1", former["h1"]) == 401
    assert cluster.json("quota", "list")[-1]["service"] == "web"
    assert cluster.pids() == running, "nothing was restarted"


def test_tenants_and_machines_are_kept_within_their_rights(make_cluster, scratch):
    cluster = make_cluster("--masters", 2, "--hosts", 3, "--disks", 3, "--disk-size", "2G", "--code", "2+1")
    keep_to_a_quota(cluster, scratch)
    let_a_token_expire(cluster)
    guess_tokens(cluster)
    use_a_certificate_without_roles(cluster, scratch)
    renew_and_revoke_certificates(cluster, scratch)


def contents_of(image):
    """Without its holes."""
    pieces, end = [], 0
    with image.open("rb", buffering=0) as file, suppress(OSError):
        while True:
            start = file.seek(end, os.SEEK_DATA)
            end = file.seek(start, os.SEEK_HOLE)
            pieces.append(os.pread(file.fileno(), end - start, start))
    return b"".join(pieces)


def revoke_with_one_disk_awake(cluster, token, disk):
    put_to_sleep(cluster)
    cluster.run("disk", "wake", disk)
    cluster.run("token", "revoke", token)
    assert list(woken(cluster)) == [disk]


def test_a_cluster_comes_back_on_a_machine_that_has_only_its_disks(make_cluster, new_cluster, scratch):
    old = make_cluster("--sim", "--hosts", 2, "--disks", 5, "--disk-size", "1G", "--code", "2+1", "--idle", 0, "--s3")
    qemu_io(old.create("v", "4M", "--service", "mail"), "write -P 7 0 4M")
    tokens = {name: old.new_token(name, "--service", "mail", "--expires", "30d") for name in ["kept", "gone", "late"]}
    key, revoked_key = new_key(old, "backup"), new_key(old, "leaver")
    key.client().create_bucket(Bucket="photos")
    key.client().put_object(Bucket="photos", Key="k", Body=b"a picture")
    old.run("s3", "key", "revoke", "leaver")
    old.run("quota", "set", "mail", "1G")
    old.run("code", "set", "2+1", "--yes")
    old.run("disk", "retire", "d5")
    old.wait()
    volume = old.json("volume", "show", "v")
    early, late = volume["disks"][0], volume["parity_disks"][0]
    revoke_with_one_disk_awake(old, "gone", early)
    revoke_with_one_disk_awake(old, "late", late)
    before = {"tokens": old.json("token", "list"), "quotas": old.json("quota", "list")}
    old.kill("gateway-g1")  # so that it wakes no disk on its way out
    old.down()

    (machine := scratch / "machine").mkdir()
    shutil.move(old.directory / "disks", machine)
    shutil.copy(old.directory / "etc" / "secret", machine)
    images = sorted((machine / "disks").glob("*.img"))
    devices = [word for image in images for word in ["--device", image]]
    new = new_cluster("machine/cluster")
    stored = b"".join(contents_of(image) for image in images)
    assert b'{"code":"2+1"}' in stored and b"s3-key/backup" in stored
    assert hashlib.sha256(tokens["kept"].encode()).hexdigest().encode() in stored
    for secret in [old.secret, old.token, key.secret_key, *tokens.values()]:
        assert secret.encode() not in stored
    offer = new.refused("up", new.directory, *devices)
    assert old.config("master-m1")["cluster"] in offer and "d1, d2" in offer and ", v" in offer
    assert "--recover" in offer and "--wipe" not in offer and not new.directory.exists()
    blank = sparse_file(scratch / "blank.img", GIB)
    assert "none of the devices" in new.refused("up", new.directory, "--recover", "--device", blank)

    # The one disk that knows of the last revocation is not there at first.
    (machine / "disks" / f"{late}.img").rename(scratch / "late.img")
    sparse_file(machine / "disks" / f"{late}.img", GIB)
    follow(new, "Only the disks are left", machine)
    assert [works(new, token) for token in tokens.values()] == [True, False, True]
    assert new.json("quota", "list") == before["quotas"] and new.status()["code"] == "2+1"
    assert disks_of(new)["d5"]["state"] == "expired"
    assert [each["name"] for each in new.json("s3", "key", "list")] == ["backup"]
    assert key.at(new, "g1").client().get_object(Bucket="photos", Key="k")["Body"].read() == b"a picture"
    assert revoked_key.access_key not in str(new.json("s3", "key", "list"))
    qemu_io(new.url("v"), "read -P 7 0 4M")
    assert "in use" in new.refused("up", scratch / "second", "--recover", *devices)

    (scratch / "late.img").rename(machine / "disks" / f"{late}.img")
    eventually(lambda: not works(new, tokens["late"]), "the late disk to be heard")
    assert new.json("token", "list") == before["tokens"]


def test_tokens_outlast_an_old_zookeeper_an_empty_one_and_a_new_secret(make_cluster, new_cluster, scratch):
    cluster = make_cluster("--disks", 2, "--disk-size", "1G", "--s3", "--encrypt", scratch / "key")
    qemu_io(cluster.create("v", "1M"), "write -P 7 0 1M")
    zookeeper = cluster.directory / "zookeeper"
    leaver = cluster.new_token("leaver", "--role", "admin")
    new_key(cluster, "backup")
    shutil.copytree(zookeeper, scratch / "backup")
    cluster.run("token", "revoke", "leaver")
    joiner = cluster.new_token("joiner", "--role", "viewer")
    cluster.down()
    shutil.rmtree(zookeeper)
    shutil.move(scratch / "backup", zookeeper)
    cluster.up()
    eventually(lambda: works(cluster, joiner), "the hosts to be heard")
    assert not works(cluster, leaver)

    cluster.down()
    for directory in zookeeper, cluster.directory / "flash":
        shutil.rmtree(directory)
    (cluster.directory / "etc" / "secret").write_text("a new line, which nobody has seen\n")
    cluster.up()
    assert cluster.json("rescue", "metadata", "--dry-run")["tokens"] == ["joiner"] and not works(cluster, joiner)
    assert "another secret of the cluster, and are left out: backup" in \
        follow(cluster, "ZooKeeper's data is lost", scratch).stderr
    assert works(cluster, joiner) and not works(cluster, leaver) and cluster.json("s3", "key", "list") == []

    cluster.down()
    new = new_cluster()
    recover = ["up", new.directory, "--recover", "--device", cluster.image("d1"), "--device", cluster.image("d2")]
    assert "is encrypted" in new.refused(*recover)
    assert "absent" in new.refused(*recover, "--encrypt", scratch / "absent") and not (scratch / "absent").exists()
    (scratch / "one.json").write_text('{"version": 1, "machines": [{"name": "a", "address": "127.0.0.1", '
                                      '"roles": ["zookeeper", "master", "endpoint"]}]}')
    new.run("init", scratch / "one.json", scratch / "site", "--encrypt", scratch / "wrong")
    assert "latest copy" in new.refused(*recover, "--encrypt", scratch / "wrong") and not new.directory.exists()
    new.run(*recover, "--encrypt", scratch / "key", "--max-spinning", 2)
    qemu_io(new.url("v"), "read -P 7 0 1M")
    assert works(new, joiner) and new.status()["max_spinning"] == 2

    former = (scratch / "site" / "machines" / "a" / "machine.pem").read_text()
    renewed, = new.json("-c", scratch / "site", "certificate", "renew", "a")["certificates"]
    assert renewed["roles"] == ["master", "host"]
    assert (scratch / "site" / "machines" / "a" / "machine.pem").read_text() != former
