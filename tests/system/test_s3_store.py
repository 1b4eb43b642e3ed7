"""The store behind the S3 gateway: takeover, a lost index, sleep, restores, compaction and a full cluster."""
import hashlib
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from botocore.exceptions import ClientError

from harness.damage import noise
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


def test_objects_outlive_their_gateway_its_index_and_two_disks(make_cluster, scratch):
    cluster = make_cluster("--disks", 6, "--disk-size", "1G", "--code", "4+2", "--spare", 0, "--s3", "--gateways", 2)
    key = new_key(cluster, "test")
    clients = {name: key.at(cluster, name).client() for name in ("g1", "g2")}
    first = owner(cluster)
    second, = set(clients) - {first}
    bucket = Bucket(clients[first], "photos")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: bucket.put(f"small/{number}", noise(number * KIB, number)), range(40)))
    bucket.put("large", noise(100 * MIB + 3, 1))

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
