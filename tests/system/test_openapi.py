"""docs/openapi.yaml against a running Master: its routes, who may call them, and what they take and give."""
import hashlib
import re
import shutil
import uuid

import jsonschema
import yaml

from harness.machine import GIB, MIB, PROJECT, eventually, sparse_file
from harness.receivers import webhook
from harness.s3 import Key

SPEC = yaml.safe_load((PROJECT / "docs" / "openapi.yaml").read_text())
OPERATIONS = {operation["operationId"]: (method.upper(), path, operation) for path, item in SPEC["paths"].items()
              for method, operation in item.items() if method != "parameters"}
ODD_VALUES = [True, -1, 0.5, 1e300, "../\u202e\n", "x" * 5000, [[]], [{}], {"a": 1}]


def closed(schema):
    """The same, but with no room for a field that it does not name."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    return {**{key: closed(value) for key, value in schema.items()},
            **({"additionalProperties": False} if "properties" in schema else {})}


def validator(carrier):
    content, = carrier["content"].values()
    return jsonschema.Draft202012Validator(closed({**content["schema"], "components": SPEC["components"]}))


def validate(value, carrier):
    validator(carrier).validate(value)


def spoiled(body, carrier):
    """The body with one field at a time replaced by something that the file forbids."""
    is_valid = validator(carrier).is_valid
    return [wrong for key in body for value in ODD_VALUES if not is_valid(wrong := {**body, key: value})]


def random_id():
    return str(uuid.uuid4())


def digest():
    return hashlib.sha256(uuid.uuid4().bytes).hexdigest()


class Client:
    """Calls operations by their ids, and holds each body and reply against the file. Wrong bodies go first."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.called = set()

    def __call__(self, operation_id, parameter="", /, status=200, **body):
        method, path, operation = OPERATIONS[operation_id]
        if body or "requestBody" in operation:
            validate(body, operation["requestBody"])
        path = re.sub("{.*}", parameter, path)
        master = self.cluster.active_master()
        for wrong in spoiled(body, operation["requestBody"]) if body else []:
            got, reply = self.cluster.http(master, method, path, wrong)
            assert got == 400 and reply["error"]["code"] == "invalid", (operation_id, wrong, reply)
        got, reply = self.cluster.http(master, method, path, body or None)
        assert got == status, reply
        validate(reply, operation["responses"]["200"] if got == 200 else SPEC["components"]["responses"]["Failure"])
        if got == 200:
            self.called.add(operation_id)
        return reply


def use_tokens(call):
    call("createToken", name="t", role="service", services=["s"], mode="read-only", sha256=digest(), expires=2**33)
    call("rotateToken", "t", sha256=digest(), grace=5, expires=0)
    call("listTokens")
    call("revokeToken", "t")
    call("setQuota", "s", quota=GIB)
    call("revokeCertificates", "gone", before=1, force=True)
    assert call("listQuotas")["quotas"] and call("listCertificates")["revocations"]


def use_s3(call):
    call.cluster.up("--s3")
    made = call("createS3Key", request=random_id(), name="k", mode="full", buckets=[])
    Key(made["access_key"], made["secret_key"], made["endpoint"]).client().create_bucket(Bucket="photos")
    assert call("listS3Keys")["keys"] and call("listBuckets")["buckets"] and call("listGateways")["gateways"]
    call("setBucketQuota", "photos", quota=MIB)
    call("getBucket", "photos")
    call("addBucketMirror", "photos", url=f"{made['endpoint']}/copy", access_key=made["access_key"],
         secret_key=made["secret_key"])
    assert call("listBucketMirrors")["mirrors"]
    call("removeBucketMirror", "photos")
    call("getStatus")
    call("revokeS3Key", "k")
    call("forgetGateway", "g9")


def use_the_operators_tools(call):
    call("setSchedule", kind="scrub", paused=False, hours="always")
    call("reportOnArchive", "archive.a", action="archive check", snapshot="s",
         check={"bytes": 1, "damaged_copies": 0, "lost_files": 0})
    with webhook() as receiver:
        call("createChannel", name="c", webhook=receiver.url, credentials="a:b")
        for operation in ["testChannel", "listChannels", "deleteChannel"]:
            call(operation, "c")
    call("createLink", sha256=digest())
    call("createSession", sha256=digest())
    for operation in ["endSession", "listAudit", "listTasks", "getUsage", "listChecks"]:
        call(operation)


def use_a_volume(call):
    holder = random_id()
    epoch = call("takeLease", "s", holder=holder, seconds=600, who="a test")["epoch"]
    call("takeLease", "s", holder=holder, seconds=600, epoch=epoch)
    call("getLease", "s")
    volume = call("createVolume", request=random_id(), name="v", size=MIB, service="s", protect="sync", stripe=1,
                  near_host="h1", near_rack="r", avoid_disks=["d1"], one_disk=True, if_holder=holder)
    call("createVolume", status=409, request=random_id(), name="v", size=MIB)
    for made in call("createRowSet", request=random_id(), names=["r1", "r2"], size=MIB, min_size=MIB, service="s",
                     near_host="h1", near_rack="r", avoid_disks=["d1"], if_holder=holder)["volumes"]:
        call("deleteVolume", made["name"], id=made["id"])
    call("growVolume", "v", size=2 * MIB, if_holder=holder)
    call("getAccessAsHolder", "v", if_holder=holder)
    call("rotateVolume", "v", request=random_id())
    call("allowInitiators", "v", allowed=["127.0.0.0/8"])
    for operation in ["getVolume", "getAccess", "acceptLoss"]:
        call(operation, "v")
    call("renameVolume", "v", id=volume["id"], name="w")
    assert call("getVolumeName", volume["id"]) == {"name": "w"}
    call("renameVolume", "w", id=volume["id"], name="v")
    call("releaseLease", "s", holder=holder, note="done")
    return volume


def use_an_archive(call):
    holder = random_id()
    call("takeLease", "archive.a", holder=holder, seconds=600, seals=True, only_adds=False)
    volume = call("createVolume", request=random_id(), name="archive.a.d1", size=MIB, service="archive.a")
    call("sealVolumes", "archive.a", holder=holder, volumes=[{"name": volume["name"], "sealed": 512}], unchanged=False,
         summary={"least_copies": 1, "complete": True, "sets": [{"volumes": [1], "bytes": 9}]}, added_snapshots=True,
         added_bytes=9)
    mirror = {"kind": "archive", "name": "a", "target": "elsewhere"}
    call("reportMirror", **mirror, label="far", problem="", max_lag_seconds=9, lag_seconds=0, lag_bytes=0, changes=0)
    assert call("listMirrors")["mirrors"] and call("getStatus")["archives"]
    call("forgetMirror", **mirror)
    call("deleteVolume", volume["name"], id=volume["id"], force=True)


def use_the_fabric(call):
    call("drainHost", "h2")
    call("restoreHost", "h2")
    call("failHostOver", "h2")
    call("restoreHost", "h2")
    other = {"h1": "h2", "h2": "h1"}[call("getDisk", "d1")["host"]]
    assert call("moveDisks", moves=[{"disk": "d1", "host": other}], force=True)["moves"]
    unit, = call.cluster.await_status(lambda status: status["units"][0]["backups"], "a backup Controller")["units"]
    call("failControllerOver", **{"unit": unit["name"], "from": unit["controller"]})
    eventually(lambda: call("getFabric")["units"][0]["parts"], "the fabric")


def use_disks(call, volume, scratch):
    disk = volume["disks"][0]
    call("scrubDisk", disk, request=random_id())
    call.cluster.wait()
    call("verify", group=call("listGroups")["groups"][0]["id"])
    eventually(lambda: call.cluster.run("disk", "sleep", disk, status=None).returncode == 0, "the disk to sleep")
    assert call("setPower", disk, power="spinning", wait=True)["smart"]
    assert call("retireDisk", disk, dry_run=True)["moves"]
    call("retireDisk", disk, cancel=True)
    call("failDisk", disk, force=False)
    sparse_file(scratch / "new.img", GIB)
    for dry_run in [True, False]:
        call("addDisk", request=random_id(), path=str(scratch / "new.img"), host="h1", name="new", wipe=True,
             dry_run=dry_run, batch="b", milliwatts=5000, burn_in=0, state="contributing")
    call("replaceDisk", "new", request=random_id(), path=str(sparse_file(scratch / "newer.img", GIB)), host="h1",
         name="newer", wipe=False, force=False, batch="b", milliwatts=5000)
    call.cluster.wait()
    call("eraseDisk", "new", dry_run=True)
    call("locateDisk", "new")
    call("forgetDisk", "new")
    call("setCode", code="1+2", force=False, dry_run=True)


def forget_a_host(call):
    """One that has reported once, and was never heard of again."""
    report = {"cluster": call("getMaster")["cluster"], "name": "h9", "address": call.cluster.config("sim")["listen"],
              "portal": call.cluster.config("sim")["listen"], "incarnation": random_id(), "number": 1, "epoch": 0,
              "serial": 0, "serving": False, "disks": [], "volumes": [], "groups": []}
    assert call.cluster.http(call.cluster.active_master(), "POST", "/v1/heartbeat", report, as_daemon=True)[0] == 200
    call("forgetHost", "h9")


def use_the_key(call):
    ids = [key["id"] for key in call("getKey")["keys"]]
    call("confirmKeyCopy", keys=ids)
    call("changeKey", keys=ids)


def test_the_file_and_the_master_agree(make_cluster, scratch):
    cluster = make_cluster("--sim", "--hosts", 2, "--disks", 5, "--disk-size", "1G", "--code", "2+1", "--masters", 2,
                           "--encrypt", scratch / "cluster.key")
    call = Client(cluster)
    served = {(route["method"], route["path"]): route["callers"] for route in call("listRoutes")["routes"]}
    assert served == {(method, re.sub("{.*}", "*", path)): operation["x-callers"]
                      for method, path, operation in OPERATIONS.values()}

    use_tokens(call)
    volume = use_a_volume(call)
    use_an_archive(call)
    use_the_fabric(call)
    use_disks(call, volume, scratch)
    use_the_key(call)
    forget_a_host(call)
    use_the_operators_tools(call)
    for operation in ["getMaster", "getCaller", "getStatus", "getMetrics", "listDisks", "listHosts", "listVolumes"]:
        call(operation)
    assert call("getSpace")["one_more_disk"]
    assert call("listEvents")["events"] and call("getWatts", "hour")["samples"]
    call("deleteVolume", "v", id=volume["id"])
    use_s3(call)
    call("failMasterOver", **{"from": cluster.status()["master"]})

    cluster.down()
    shutil.rmtree(cluster.directory / "zookeeper")
    cluster.up()
    assert call("rescueMetadata", devices=[str(scratch / "new.img"), str(scratch / "newer.img")])["disks"]
    assert call.called == {name for name, (_, _, each) in OPERATIONS.items() if "admin" in each["x-callers"]}
