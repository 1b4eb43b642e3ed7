"""What joins S3 gateways to a cluster: `up`, `init`, keys, quotas, status, and the guard on their volumes."""
import json
import re
import shlex
import shutil
import ssl
import uuid
from contextlib import ExitStack
from dataclasses import replace

import pytest
from botocore.exceptions import ClientError

from conftest import CLUSTERS
from harness.cluster import Cluster
from harness.keys import https, trusting
from harness.machine import BUILD, GIB, KIB, MIB, PROJECT, eventually, run, sparse_file
from harness.s3 import Key, new_key, owner
from harness.site import Machine, Switch
from harness.znodes import znodes, zookeeper

SMALL = ("--code", "2+1", "--disks", 3, "--disk-size", "1G")


def refusal(call, **arguments):
    with pytest.raises(ClientError) as caught:
        call(**arguments)
    return caught.value.response["Error"]["Code"]


def read(client, bucket, key):
    return client.get_object(Bucket=bucket, Key=key)["Body"].read()


def key_from_shell(cluster, name):
    """As the manual has it."""
    shown = run("bash", "-c", f'eval "$({shlex.join(cluster.tool)} s3 key create {name} --env)" && env -0',
                env=cluster.environment).stdout
    variables = dict(entry.split("=", 1) for entry in shown.split("\0") if entry.startswith("AWS_"))
    assert variables["AWS_REGION"] == variables["AWS_DEFAULT_REGION"]
    return Key(*(variables[f"AWS_{word}"] for word in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "ENDPOINT_URL", "REGION")),
               variables.get("AWS_CA_BUNDLE"))


def test_a_later_up_adds_gateways_and_tls_and_they_keep_their_ports(new_cluster):
    cluster = new_cluster("it's $(false) here")
    cluster.up(*SMALL)
    assert "--s3" in cluster.refused("s3", "key", "create", "k") and "--s3" in cluster.refused("s3", "bucket", "list")
    before = cluster.pids()
    printed = cluster.up("--s3").stdout
    assert before.items() < cluster.pids().items(), "nothing else is restarted"
    key = new_key(cluster, "k")
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+", key.endpoint) and key.endpoint in printed
    key.client().create_bucket(Bucket="photos")
    key.client().put_object(Bucket="photos", Key="a", Body=b"one")

    cluster.up("--gateways", 2, "--s3-tls")
    assert before.items() < cluster.pids().items()
    assert "--gateways" in cluster.refused("up", cluster.directory, "--gateways", 1)
    cluster.run("s3", "key", "revoke", "k")
    again = key_from_shell(cluster, "k")
    assert (again.endpoint, again.ca_file) == (key.endpoint.replace("http", "https"), str(cluster.ca_file))
    for gateway in "g1", "g2":
        assert read(again.at(cluster, gateway).client(), "photos", "a") == b"one"
    as_daemon = trusting(cluster.ca_file, cluster.directory / "etc" / "g1.pem")
    assert https(cluster.config("master-m1")["listen"], as_daemon, "", "GET", "/v1/hosts")[0] == 401
    assert cluster.json("doctor", cluster.directory, status=None)["faults"] == 0

    cluster.down()
    assert cluster.pids() == {}
    shutil.rmtree(cluster.directory / "zookeeper")
    shutil.rmtree(cluster.directory / "flash")
    cluster.up()
    cluster.await_status(lambda status: [(each["role"], "no disks on record" in each["problem"]) for each in
                                         status["gateways"]] == [("standby", True)] * 2, "no empty store to be served")
    cluster.run("rescue", "metadata")
    cluster.wait()
    assert read(again.client(), "photos", "a") == b"one", "the disks bring the key back"


def test_keys_and_quotas_hold_through_a_change_of_master(make_cluster):
    cluster = make_cluster("--gateways", 2, "--masters", 2, *SMALL)
    keys = {"laptop": new_key(cluster, "laptop")}
    laptop = keys["laptop"].client()
    for bucket in "photos", "mail":
        laptop.create_bucket(Bucket=bucket)
        laptop.put_object(Bucket=bucket, Key="a", Body=b"one")
    for name, options in {"other": [], "reader": ["--bucket", "photos", "--read-only"],
                          "adder": ["--bucket", "photos", "--append-only"]}.items():
        keys[name] = new_key(cluster, name, *options)
    other, reader, adder = (keys[name].at(cluster, "g2").client() for name in ("other", "reader", "adder"))
    adder.put_object(Bucket="photos", Key="b", Body=b"two")
    assert read(reader, "photos", "b") == b"two"
    assert {refusal(other.get_object, Bucket="photos", Key="a"), refusal(reader.get_object, Bucket="mail", Key="a"),
            refusal(reader.put_object, Bucket="photos", Key="c"), refusal(adder.create_bucket, Bucket="more"),
            refusal(adder.put_object, Bucket="photos", Key="a", Body=b"new"),
            refusal(adder.delete_object, Bucket="photos", Key="a")} == {"AccessDenied"}
    assert "already exists" in cluster.refused("s3", "key", "create", "laptop")
    assert "no S3 key named absent" in cluster.refused("s3", "key", "revoke", "absent")

    assert [(each["name"], each["owner"], each["objects"], each["bytes"])
            for each in cluster.json("s3", "bucket", "list")] == [("mail", "laptop", 1, 3), ("photos", "laptop", 2, 6)]
    assert cluster.json("s3", "bucket", "set", "photos", "--quota", "64K")["quota"] == 64 * KIB
    for command in ["show", "absent"], ["set", "absent", "--quota", "1M"]:
        assert "absent" in cluster.refused("s3", "bucket", *command)

    former = cluster.active_master()
    cluster.kill(former)
    laptop.put_object(Bucket="photos", Key="c", Body=b"three")
    assert read(reader, "photos", "c") == b"three"
    assert "Quota" in refusal(laptop.put_object, Bucket="photos", Key="d", Body=bytes(64 * KIB))
    cluster.run("s3", "bucket", "set", "photos", "--quota", "none")
    laptop.put_object(Bucket="photos", Key="d", Body=bytes(64 * KIB))
    assert cluster.active_master() != former and read(reader, "photos", "a") == b"one"

    cluster.run("s3", "key", "revoke", "reader")
    for gateway in "g1", "g2":
        assert refusal(keys["reader"].at(cluster, gateway).client().list_buckets) == "InvalidAccessKeyId"
    listed = cluster.json("s3", "key", "list")
    assert [(key["name"], key["mode"], key["buckets"]) for key in listed] == [
        ("adder", "append-only", ["photos"]), ("laptop", "full", []), ("other", "full", [])]
    with zookeeper(cluster) as client:
        seen = repr([listed, cluster.json("events"), cluster.status(), [client.get(path) for path in znodes(client)]])
    assert "S3 key reader was revoked by admin" in seen and not any(key.secret_key in seen for key in keys.values())


def test_the_objects_volumes_are_the_gateways_alone_and_a_dead_gateway_is_a_problem(make_cluster, scratch):
    cluster = make_cluster("--gateways", 2, *SMALL)
    key = new_key(cluster, "k")
    key.client().create_bucket(Bucket="photos")
    key.client().put_object(Bucket="photos", Key="a", Body=b"one")
    volume = cluster.json("volume", "list")[0]
    assert cluster.json("volume", "show", volume["name"])["service"] == "s3.1"
    sparse_file(scratch / "zeros", KIB)
    for verb, *more in ["delete", "--yes"], ["write", scratch / "zeros"], ["url"], ["rotate"], ["grow", "1G"]:
        assert "S3 gateway's objects" in cluster.refused("volume", verb, volume["name"], *more)
    body = {"request": str(uuid.uuid4()), "holder": str(uuid.uuid4()), "seconds": 9, "name": "new", "names": ["a", "b"],
            "size": MIB, "service": "s3.1", "id": volume["id"], "allowed": []}
    names = {"volumes": volume["name"], "leases": "s3.1"}
    changes = [route["path"].replace("*", names.get(route["path"].split("/")[2], ""))
               for route in cluster.api("GET", "/v1/routes")["routes"] if route["method"] == "POST"
               and re.match("/v1/(volumes|leases|row-sets)", route["path"]) and not route["path"].endswith("/accept")]
    assert len(changes) >= 9
    for token in cluster.token, cluster.new_token("impostor", "--service", "s3.1"):
        for path in changes:
            assert cluster.http("master-m1", "POST", path, body, token=token)[0] == 403, path

    own_token = (cluster.directory / "etc" / "gateway.token").read_text().strip()
    assert len(cluster.http("master-m1", "GET", "/v1/disks", token=own_token)[1]["disks"]) == 3, "it must see all spin"

    first = owner(cluster)
    sample = f'coldstore_gateway_objects{{gateway="{first}"}} 1\n'
    eventually(lambda: sample in cluster.api("GET", "/metrics"), "the next report")
    assert re.search(rf"s3: +{first} at \S+ owner of 1 bucket, with 3 B in 1 object\n", cluster.run("status").stdout)
    assert "is up" in cluster.refused("s3", "gateway", "forget", first)
    cluster.kill(f"gateway-{first}")
    second = owner(cluster, other_than=first)
    status = cluster.await_status(lambda status: f"gateway {first} is down" in str(status["problems"]), "a problem")
    assert status["health"] == "degraded"
    cluster.run("s3", "gateway", "forget", first)
    assert cluster.status()["health"] == "ok" and read(key.at(cluster, second).client(), "photos", "a") == b"one"

    cluster.kill(f"gateway-{second}", "master-m1")
    (cluster.directory / "etc" / f"gateway-{second}.json").write_text("{}")
    assert "ended while starting" in cluster.refused("up", cluster.directory)
    cluster.await_status(lambda status: f"gateway {second} is down" in str(status.get("problems")), "a new Master too")
    assert "S3 gateway's objects" in cluster.refused("volume", "delete", volume["name"], "--yes")


def test_the_guide_gives_gateways_with_the_clusters_and_the_sites_certificate(request, scratch):
    guide = (PROJECT / "docs/operating/gateways.md").read_text()
    site = json.loads(re.search(r"```json\n(.*?)```", guide, re.DOTALL)[1])
    own = {"tls_certificate_file": str(scratch / "own.pem"), "tls_key_file": str(scratch / "own.key")}
    site["machines"][2]["gateway"] = own
    site["gateway"]["access_log"] = "/var/lib/coldstore/gateway/access.log"  # each machine has its own /var/lib
    (scratch / "cluster.json").write_text(json.dumps(site))
    run(BUILD / "coldstore", "init", scratch / "cluster.json", scratch / "site")
    assert {path.name for path in (scratch / "site/machines/g1").iterdir()} == {
        "ca.pem", "client.json", "gateway.json", "gateway.token", "gateway.pem", "gateway.key"}
    run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=site", "-addext",
        "subjectAltName=IP:192.0.2.32", "-out", scratch / "own.pem", "-keyout", scratch / "own.key")

    cluster = Cluster(scratch / "site")
    request.node.stash[CLUSTERS] = [cluster]
    with ExitStack() as stack:
        switch = Switch(stack, "192.0.2.1")
        m1, g1, g2 = (Machine(stack, switch, cluster, entry["name"], entry["address"]) for entry in site["machines"])
        stack.enter_context(switch.entered())
        m1.start()
        g2.start()
        cluster.await_status(lambda status: [host["up"] for host in status.get("hosts", [])] == [True], "the host")
        for number in range(4):
            cluster.run("disk", "add", sparse_file(scratch / f"{number}.img", GIB), "--host", "m1", "--burn-in", 0)
        assert owner(cluster) == "g2"
        g1.start()
        cluster.await_status(lambda status: len(status["gateways"]) == 2, "the second gateway")
        key = new_key(cluster, "k")
        assert (key.endpoint, key.region) == ("https://192.0.2.31:9000", "eu-north-1")
        key.client().create_bucket(Bucket="photos", CreateBucketConfiguration={"LocationConstraint": key.region})
        key.client().put_object(Bucket="photos", Key="a", Body=b"one")
        direct = replace(key, endpoint="https://192.0.2.32:9000", ca_file=str(scratch / "own.pem"))
        assert read(direct.client(), "photos", "a") == b"one"
        assert ssl.get_server_certificate(("192.0.2.32", 9000)) == (scratch / "own.pem").read_text()
