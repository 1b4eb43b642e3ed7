"""Who may call what: every route of every daemon against every kind of caller, and a token's life."""
import json
import re
import socket
import ssl
import uuid

import pytest

from harness.cluster import ROUTES_OF_HOSTS
from harness.keys import https, make_keys, trusting
from harness.machine import MIB, eventually
from harness.znodes import znodes, zookeeper

SOME_ID = "5f0c1d7e-0000-4000-8000-000000000001"
OF_DAEMONS = {"POST /v1/heartbeat", "POST /v1/controllers/heartbeat", "POST /v1/groups/*/revise", "GET /v1/targets/*",
              "POST /v1/discovery", "GET /v1/master/keys"}
OF_GATEWAYS = {"POST /v1/gateways/changes", "POST /v1/gateways/key",
               "POST /v1/gateways/heartbeat", "POST /v1/gateways/orders"}
NEED_A_FIELD = {"/v1/volumes", "/v1/volumes/a/grow", "/v1/volumes/a/delete", "/v1/disks", "/v1/disks/a/scrub",
                "/v1/heartbeat", "/v1/groups/a/revise", "/v1/assignment", "/v1/groups/a/verify", "/v1/inventory",
                "/v1/tokens", "/v1/tokens/a/rotate", "/v1/row-sets"}
OF_ANYONE = {"GET /v1/routes", "GET /v1/master", "GET /v1/whoami"}


def roles_of(daemon, route):
    """The policy, stated apart from the daemons' tables."""
    if route in OF_ANYONE:
        return {"admin", "viewer", "service", "daemon"}
    if route == "POST /v1/append":
        return set()
    if route in OF_GATEWAYS:
        return {"service"}
    if daemon == "sim" or re.search("/tokens|/s3/keys|/channels", route):
        return {"admin"}
    if "/console/" in route:
        return {"admin", "viewer"}
    if daemon != "master-m1" or route in OF_DAEMONS:
        return {"daemon"}
    own = re.search(r"/v1/(volumes|row-sets|leases|mirrors|services|status)|GET /v1/(disks|quotas)|/power", route)
    reads = route.startswith("GET") and "/access" not in route
    return {"admin", *["service"] * bool(own), *["viewer"] * reads, *["daemon"] * (route == "GET /v1/hosts")}


def records(cluster):
    with zookeeper(cluster) as client:
        return {path: client.get(path)[0] for path in znodes(client) if re.match("/(records/(vol|lea)|tokens)", path)}


def test_every_route_refuses_a_missing_wrong_or_weak_token_and_a_broken_body(make_cluster, scratch):
    cluster = make_cluster("--sim", "--hosts", 2, "--disks", 2, "--disk-size", "1G", "--spin-up", 0)
    cluster.run("volume", "create", "a", "1M", "--service", "a")
    tokens = {"admin": cluster.token, "viewer": cluster.new_token("v", "--role", "viewer"),
              "service": cluster.new_token("s", "--service", "a")}
    make_keys(scratch)
    foreigner = trusting(cluster.ca_file, scratch / "host.pem")
    before = records(cluster)
    for daemon, least in {"master-m1": 45, "endpoint-h1": 10, "controller-h1": 5, "sim": 8}.items():
        routes = cluster.http(daemon, "GET", "/v1/routes")[1]["routes"]
        assert len(routes) >= least
        for route in routes:
            method, path = route["method"], route["path"].replace("*", "a")
            roles = roles_of(daemon, f"{method} {route['path']}")
            assert set(route["callers"]) == roles, (daemon, route)

            def outcome(body=None, **caller):
                status, reply = cluster.http(daemon, method, path, body, **caller)
                return status, reply["error"]["code"]

            if not roles:  # it takes only the secrets of volumes
                for caller in [{"as_daemon": True}, *({"token": token} for token in ["", *tokens.values()])]:
                    assert outcome(**caller) == (403, "denied"), (daemon, route)
                continue
            for token in ["", cluster.token[:-1], cluster.secret]:
                assert outcome(token=token) == (401, "denied"), (daemon, route)
            assert https(cluster.config(daemon)["listen"], foreigner, "", method, path)[0] == 401, (daemon, route)
            for role, token in tokens.items():
                known = daemon == "master-m1" or (daemon, role) == ("sim", "admin")
                if not known or role not in roles:
                    assert outcome(token=token) == (403 if known else 401, "denied"), (daemon, route, role)
            if "daemon" in roles and f"{method} {path}" not in OF_ANYONE:
                role, other = ("host", "m1") if re.search(ROUTES_OF_HOSTS, path) else ("master", "h1")
                assert route["machines"] == [role], (daemon, route)
                misplaced = trusting(cluster.ca_file, cluster.directory / "etc" / f"{other}.pem")
                assert https(cluster.config(daemon)["listen"], misplaced, "", method, path)[0] == 403, (daemon, route)
            if "daemon" not in roles:
                assert outcome(as_daemon=True) == (403, "denied"), (daemon, route)
            if f"{method} {path}" in OF_GATEWAYS:  # and no other service's token will do
                assert outcome(token=tokens["service"]) == (403, "denied"), (daemon, route)
            elif path.startswith("/v1/") and path != "/v1/io":
                incomplete = [b"{}"] if method != "GET" and path in NEED_A_FIELD else []
                for body in [b'{"name": "b", ', b"[]", b"\xff", b"[" * 100_000, *incomplete]:
                    assert outcome(body, as_daemon="daemon" in roles) == (400, "invalid"), (daemon, route, body[:9])
        assert cluster.http(daemon, "GET", "/v1/nothing")[1]["error"]["code"] == "not_found"

        host, port = cluster.config(daemon)["listen"].split(":")
        with socket.create_connection((host, int(port)), timeout=60) as plain:
            plain.sendall(b"GET /v1/routes HTTP/1.1\r\nHost: a\r\n\r\n")
            try:
                assert not plain.recv(100).startswith(b"HTTP")
            except ConnectionResetError:
                pass
        old = trusting(cluster.ca_file)
        old.maximum_version = ssl.TLSVersion.TLSv1_2
        pytest.raises((ssl.SSLError, ConnectionError), https, f"{host}:{port}", old, "", "GET", "/v1/routes")
    assert records(cluster) == before
    assets = cluster.api("GET", "/v1/routes")["assets"]
    assert "/" in assets and all(cluster.http("master-m1", "GET", path, token="")[0] == 200 for path in assets)


def test_a_service_reaches_only_what_is_its_own(make_cluster, scratch):
    cluster = make_cluster("--disks", 4, "--disk-size", "1G", "--code", "2+1")
    token = cluster.new_token("mailer", "--service", "mail")
    mailer = ["-c", cluster.client_file("mailer", token)]
    mine = cluster.json(*mailer, "volume", "create", "mine", "1M")
    cluster.create_near("theirs", MIB, "h1", service="web", avoid_disks=mine["disks"])
    cluster.create_near("nobodys", MIB, "h1", protect="local", avoid_disks=mine["disks"])
    theirs = cluster.json("volume", "show", "theirs")
    assert mine["service"] == "mail" and mine["disks"] != theirs["disks"]
    before = records(cluster)

    def ask(method, path, **body):
        return cluster.http("master-m1", method, path, {"request": str(uuid.uuid4()), **body}, token=token)

    body = {"id": theirs["id"], "size": 2 * MIB, "allowed": [], "holder": SOME_ID, "seconds": 9, "power": "spinning"}
    names = {"volumes": ["theirs", "nobodys"], "leases": ["web"], "services": ["web"],
             "disks": theirs["disks"]}
    tried = 0
    for route in cluster.api("GET", "/v1/routes")["routes"]:
        if route["path"] == "/v1/volumes/*/name":  # it takes an id, and does not tell whether another's exists
            assert [ask("GET", f"/v1/volumes/{each['id']}/name")[0] for each in (mine, theirs)] == [200, 404]
        elif "service" in route["callers"] and "*" in route["path"]:
            for name in names[route["path"].split("/")[2]]:
                status, reply = ask(route["method"], route["path"].replace("*", name), **body)
                assert status == 403 and "does not reach" in reply["error"]["message"], (route, reply)
                tried += 1
    assert tried >= 21
    assert ask("POST", "/v1/volumes", name="new", size=MIB, service="web")[0] == 403
    assert ask("POST", "/v1/volumes", name="theirs", size=MIB, request=theirs["id"])[0] == 403
    for name in "mine", "absent":
        assert ask("POST", f"/v1/volumes/{name}/delete", id=theirs["id"])[0] == 400
    assert "does not reach" in cluster.refused(*mailer, "volume", "read", "theirs", scratch / "copy")
    assert records(cluster) == before

    assert [volume["name"] for volume in cluster.json(*mailer, "volume", "list")] == ["mine"]
    assert [disk["name"] for disk in cluster.json(*mailer, "disk", "list")] == mine["disks"]
    cluster.run(*mailer, "volume", "write", "mine", "-", input="a letter")
    cluster.run(*mailer, "volume", "grow", "mine", "2M")
    cluster.run(*mailer, "volume", "rotate", "mine")
    assert cluster.run(*mailer, "volume", "read", "mine", "-").stdout.startswith("a letter\0")
    cluster.run(*mailer, "disk", "wake", mine["disks"][0])
    assert ask("POST", "/v1/leases/mail", holder=SOME_ID, seconds=9)[1]["held"]

    others = [f"d{number}" for number in range(1, 5) if f"d{number}" not in mine["disks"]]
    cluster.create_near("lodger", MIB, "h1", protect="local", avoid_disks=others)
    assert "also has volumes" in cluster.refused(*mailer, "disk", "off", mine["disks"][0])
    cluster.kill("endpoint-h1")
    cluster.await_status(lambda status: status["problems"], "the host to be missed")
    assert "theirs" not in json.dumps(ask("GET", "/v1/status")[1])


def test_the_life_of_a_token(make_cluster, scratch):
    cluster = make_cluster("--masters", 2, "--disks", 1, "--disk-size", "1G")
    first = cluster.new_token("ops", "--role", "viewer")
    ops = ["-c", cluster.client_file("ops", first)]
    token_file = cluster.directory / "ops.token"

    def works(token):
        return cluster.http(cluster.active_master(), "GET", "/v1/whoami", token=token)[0] == 200

    assert cluster.json(*ops, "token", "whoami") == {"name": "ops", "role": "viewer", "services": [], "mode": "full"}
    assert "administrator's token" in cluster.refused(*ops, "token", "create", "more", "--role", "admin")
    assert "already exists" in cluster.refused("token", "create", "ops", "--role", "admin", "--file", token_file)
    assert token_file.read_text() == first
    for wrong in [[], ["--role", "daemon"], ["--role", "admin", "--service", "a"], ["--service", "a b"]]:
        cluster.refused("token", "create", "more", *wrong, status=2)
    for verb in "rotate", "revoke":
        assert "Masters' files" in cluster.refused("token", verb, "admin")
        assert "no token named absent" in cluster.refused("token", verb, "absent")

    cluster.run("token", "rotate", "ops", "--grace", 3600, "--file", token_file)
    second = token_file.read_text().strip()
    assert token_file.stat().st_mode & 0o777 == 0o600
    cluster.kill(cluster.active_master())
    assert cluster.json(*ops, "status")["health"] == "ok", "a viewer waits for the successor"
    assert works(first) and works(second)
    third = cluster.run("token", "rotate", "ops").stdout.strip()
    assert [works(token) for token in (first, second, third)] == [False, False, True]
    assert "rotated or revoked" in cluster.refused(*ops, "status")
    fourth = cluster.json("token", "rotate", "ops", "--grace", 1)["token"]
    eventually(lambda: not works(third), "the grace to end")

    listed = cluster.json("token", "list")
    assert [(token["name"], token["role"]) for token in listed] == [("admin", "admin"), ("ops", "viewer")]
    for text in repr(records(cluster)), repr(cluster.logs()), repr(listed):
        assert not any(token in text for token in (first, second, third, fourth))
    cluster.run("token", "revoke", "ops")
    assert not works(fourth)
    assert cluster.json("events")[-1]["text"] == "token ops was revoked by admin"

    former = cluster.token
    (cluster.directory / "etc" / "token").unlink()
    cluster.up()
    assert [works(token) for token in (former, fourth, cluster.token)] == [False, False, True]
