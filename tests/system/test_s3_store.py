"""The store behind the S3 gateway: takeover, a lost index, rescue, sleep, restores, compaction and a full cluster."""
import hashlib
import http.client
import json
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from botocore.exceptions import ClientError, ResponseStreamingError

from harness.damage import noise, overwrite, places_of
from harness.disks import pull
from harness.machine import KIB, MIB, eventually
from harness.power import put_to_sleep, stats, woken
from harness.s3 import new_key, owner


class Bucket:
    """A bucket, and the digest of what each of its keys should hold."""

    def __init__(self, client, name):
        self.client, self.name, self.digests = client, name, {}
        client.create_bucket(Bucket=name)

    def put(self, key, body, client=None, **options):
        (client or self.client).put_object(Bucket=self.name, Key=key, Body=body, **options)
        self.digests[key] = hashlib.md5(body).hexdigest()

    def delete(self, *keys):
        reply = self.client.delete_objects(Bucket=self.name, Delete={"Objects": [{"Key": key} for key in keys]})
        assert "Errors" not in reply
        for key in keys:
            del self.digests[key]

    def get(self, key, client=None):
        return (client or self.client).get_object(Bucket=self.name, Key=key)["Body"].read()

    def check_listing(self, client=None):
        listed = (client or self.client).list_objects_v2(Bucket=self.name).get("Contents", [])
        assert {each["Key"]: each["ETag"].strip('"') for each in listed} == self.digests

    def check(self, client=None):
        self.check_listing(client)
        assert {key: hashlib.md5(self.get(key, client)).hexdigest() for key in self.digests} == self.digests


def packs(cluster):
    return {volume["name"]: volume for volume in cluster.json("volume", "list") if volume["service"] == "s3.1"}


def flash(cluster, gateway):
    return cluster.directory / "etc" / Path(cluster.config(f"gateway-{gateway}")["flash"])


def restart(cluster, **settings):
    """Without a kill, after which the lease would have to run out."""
    cluster.edit("gateway-g1", **settings)
    cluster.signal(signal.SIGTERM, "gateway-g1")
    eventually(lambda: not cluster.pid("gateway-g1"), "the gateway to stop")
    cluster.up()
    owner(cluster)


def disks_of(volume):
    return {*volume["disks"], *volume["parity_disks"]}


def wake(cluster, disks):
    with ThreadPoolExecutor(len(disks)) as pool:
        list(pool.map(lambda disk: cluster.run("disk", "wake", disk), disks))


def refusal(call, *arguments, **options):
    with pytest.raises(ClientError) as caught:
        call(*arguments, **options)
    return caught.value.response["Error"]["Code"]


def cut_off_put(bucket, key, size):
    """Sends half of the body, and hangs up."""
    url = urlsplit(bucket.client.generate_presigned_url("put_object", {"Bucket": bucket.name, "Key": key}))
    connection = http.client.HTTPConnection(url.netloc)
    connection.request("PUT", f"{url.path}?{url.query}", bytes(size // 2), {"Content-Length": str(size)})
    connection.close()


def files_in(directory):
    return {str(path.relative_to(directory)): path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def test_objects_outlive_their_gateway_its_index_and_two_disks(make_cluster):
    cluster = make_cluster("--disks", 6, "--disk-size", "1G", "--code", "4+2", "--spare", 0, "--s3", "--gateways", 2)
    key = new_key(cluster, "test")
    clients = {name: key.at(cluster, name).client() for name in ("g1", "g2")}
    first = owner(cluster)
    second, = set(clients) - {first}
    bucket = Bucket(clients[first], "photos")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: bucket.put(f"small/{number}", noise(number * KIB, number)), range(40)))
    bucket.put("large", noise(100 * MIB + 3, 1))
    cut_off_put(bucket, "large", 40 * MIB)
    assert all("for the gateway alone" in cluster.refused("volume", "delete", name, "--yes") for name in packs(cluster))

    with cluster.frozen(f"gateway-{first}"):
        assert owner(cluster, other_than=first) == second
        bucket.put("small/1", b"newer", clients[second])
    assert bucket.get("small/1", clients[first]) == b"newer"
    bucket.put("small/2", b"through the former owner", clients[first])

    cluster.kill(f"gateway-{second}")
    bucket.check(key.at(cluster, first).client(attempts=5))
    bucket.delete("small/3")

    cluster.kill(f"gateway-{first}")
    shutil.rmtree(flash(cluster, first))
    (flash(cluster, second) / "index.sqlite").write_bytes(noise(64 * KIB, 2))
    pull(cluster, *next(volume for volume in packs(cluster).values())["disks"],
         *next(volume for volume in packs(cluster).values())["parity_disks"][:1])
    bucket.check()
    for number in range(3):
        bucket.put(f"degraded/{number}", noise(30 * MIB, number))
    bucket.check()


def test_a_bucket_is_rescued_from_its_disks_and_damage_is_never_served(make_cluster, scratch):
    cluster = make_cluster("--disks", 4, "--disk-size", "1G", "--code", "2+2", "--spare", 0, "--s3")
    client = new_key(cluster, "test").client()
    bucket = Bucket(client, "photos")
    client.put_bucket_versioning(Bucket="photos", VersioningConfiguration={"Status": "Enabled"})
    plain = {"2020/été/100% a+b.jpg": noise(100 * KIB, 1), "2020/empty": b"", "large": noise(11 * MIB, 2)}
    odd = {key: key.encode() for key in ("../outside", "a/../../outside", f"{scratch}/outside", "2020", "n" * 300)}
    for key, body in {**plain, **odd, "deleted": b"behind a marker"}.items():
        bucket.put(key, body, Metadata={"camera": "old"})
    bucket.delete("deleted")
    where = {"Bucket": "photos", "Key": "joined"}
    where["UploadId"] = client.create_multipart_upload(**where)["UploadId"]
    first = client.upload_part_copy(**where, PartNumber=1, CopySource="photos/large",
                                    CopySourceRange=f"bytes=7-{6 * MIB}")["CopyPartResult"]
    second = client.upload_part(**where, PartNumber=2, Body=b"the end")
    client.complete_multipart_upload(**where, MultipartUpload={"Parts": [
        {"PartNumber": number, "ETag": part["ETag"]} for number, part in ((1, first), (2, second))]})
    plain["joined"] = plain["large"][7:6 * MIB + 1] + b"the end"
    log, = (volume for name, volume in packs(cluster).items() if name == "s3.1.l1")
    cluster.down()

    def rescue(name, images, *options, status=0):
        return cluster.json("rescue", "objects", "photos", scratch / name, *images, *options, status=status)

    images = sorted((cluster.directory / "disks").glob("*.img"))
    parity = [image for image in images if image.stem in log["parity_disks"]]
    for name, some in {"all": images, "parity": parity}.items():
        assert rescue(name, some)["objects"] == len(plain) + len(odd)
        found = files_in(scratch / name)
        listed = [json.loads(line) for line in found.pop(".coldstore-objects/keys.jsonl").splitlines()]
        assert {each["key"]: found.pop(each["file"]) for each in listed} == odd
        assert found == plain and not (scratch / "outside").exists()

    rescue("versions", images, "--prefix", "del", "--versions", "--manifest", scratch / "manifest")
    hidden = json.loads((scratch / "manifest").read_text())
    assert (scratch / "versions" / hidden["file"]).read_bytes() == b"behind a marker"
    assert (hidden["key"], hidden["current"], hidden["headers"]["x-amz-meta-camera"]) == ("deleted", False, "old")
    assert "not empty" in cluster.refused("rescue", "objects", "photos", scratch / "all", *images)
    assert "they hold photos" in cluster.refused("rescue", "objects", "fotos", scratch / "none", *images)
    assert not (scratch / "none").exists()

    # More blocks than a disk's own parity mends, on the data disk and on its parity.
    for image in images:
        for place in places_of(image, plain["large"][10 * MIB:][:64]):
            for each in images:
                overwrite(each, place, noise(512 * KIB, place))
    assert [each["key"] for each in rescue("damaged", images, status=3)["lost"]] == ["large"]
    assert (scratch / "damaged" / "joined").read_bytes() == plain["joined"]
    assert not (scratch / "damaged" / "large").exists()
    cluster.up()
    assert bucket.get("joined") == plain["joined"]
    with pytest.raises((ResponseStreamingError, ClientError)):
        bucket.get("large")


def test_only_reads_and_writes_wake_disks_and_restores_wake_each_once(make_cluster):
    cluster = make_cluster("--sim", "--hosts", 1, "--disks", 7, "--disk-size", "2G", "--code", "4+2", "--idle", 0,
                           "--spin-up", 1.5, "--s3")
    client = new_key(cluster, "test").client()
    bucket = Bucket(client, "cold")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: bucket.put(f"small/{number}", noise(20 * KIB, number)), range(16)))
        list(pool.map(lambda number: bucket.put(f"frozen/{number}", noise(30 * MIB, number), StorageClass="GLACIER"),
                      range(4)))
    put_to_sleep(cluster)

    def look():
        bucket.check_listing()
        assert client.head_object(Bucket="cold", Key="small/1")["ContentLength"] == 20 * KIB
        assert client.list_object_versions(Bucket="cold")["Versions"] and client.list_buckets()["Buckets"]
        assert refusal(bucket.get, "frozen/0") == "InvalidObjectState"
        assert cluster.json("s3", "bucket", "show", "cold")["objects"] == len(bucket.digests)
    look()
    eventually(lambda: cluster.api("GET", "/v1/leases/s3.1")["note"].startswith("idle"), "the owner to rest")
    cluster.configure("gateway-g1", patience_seconds=1)
    owner(cluster)
    look()
    assert not woken(cluster), "nor does a gateway that was killed and starts again"

    assert refusal(bucket.get, "small/1") == "SlowDown"
    restart(cluster, patience_seconds=50, restore_batch_seconds=1)
    assert bucket.get("small/2") == noise(20 * KIB, 2)
    assert len(woken(cluster)) == 1

    put_to_sleep(cluster)
    for number in range(4):
        reply = client.restore_object(Bucket="cold", Key=f"frozen/{number}", RestoreRequest={"Days": 1})
        assert reply["ResponseMetadata"]["HTTPStatusCode"] == 202
    assert refusal(client.restore_object, Bucket="cold", Key="frozen/3",
                   RestoreRequest={"Days": 1}) == "RestoreAlreadyInProgress"
    for key in (f"frozen/{number}" for number in range(4)):
        eventually(lambda: '"false"' in client.head_object(Bucket="cold", Key=key)["Restore"], "the restore")
    assert set(woken(cluster).values()) == {1}
    put_to_sleep(cluster)
    assert all(bucket.get(f"frozen/{number}") == noise(30 * MIB, number) for number in range(4))
    assert not woken(cluster), "restored objects are on flash"

    # A put goes to a data disk that spins, though the log has not been there.
    logs = [volume for name, volume in packs(cluster).items() if name.startswith("s3.1.l")]
    other = next(volume for volume in packs(cluster).values()
                 if all(volume["disks"] != log["disks"] for log in logs))
    wake(cluster, disks_of(other))
    bucket.put("late", noise(10 * KIB, 1))
    assert set(woken(cluster)) == disks_of(other)

    before = sum(volume["size"] for volume in packs(cluster).values())
    bucket.delete(*(f"frozen/{number}" for number in range(4)))
    time.sleep(3)  # compaction looks every second
    assert set(woken(cluster)) == disks_of(other), "compaction waits"
    wake(cluster, stats(cluster)["disks"])
    eventually(lambda: sum(volume["size"] for volume in packs(cluster).values()) <= before - 120 * MIB, "compaction")
    bucket.check()


def test_a_full_cluster_refuses_puts_deletes_and_takes_puts_again(make_cluster):
    cluster = make_cluster("--disks", 3, "--disk-size", "1G", "--code", "2+1", "--spare", 0, "--s3")
    cluster.create("other", cluster.status()["free_bytes"] - 320 * MIB)
    client = new_key(cluster, "test").client()
    bucket = Bucket(client, "full")
    cluster.run("s3", "bucket", "set", "full", "--quota", "1M")
    assert refusal(bucket.put, "large", bytes(MIB + 1)) == "QuotaExceeded"
    cluster.run("s3", "bucket", "set", "full", "--quota", "1T")

    def fill(prefix):
        for number in range(100):
            bucket.put(f"{prefix}/{number:02}", noise(6 * MIB, number))
    assert refusal(fill, "first") == "InsufficientStorage"
    held = len(bucket.digests)
    assert held * 6 > 160
    bucket.delete(*sorted(bucket.digests)[::2])
    assert refusal(fill, "second") == "InsufficientStorage"
    assert len(bucket.digests) >= held * 0.8
    bucket.check()
