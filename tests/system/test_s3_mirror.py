"""A bucket is mirrored to a second cluster, and to a server that misbehaves."""
import base64
import hashlib
import http.server
import itertools
import json
import shutil
import signal
import threading
from contextlib import closing

import pytest
from botocore.exceptions import ClientError

from harness.cluster import Cluster
from harness.damage import noise
from harness.machine import KIB, MIB, eventually
from harness.power import put_to_sleep, woken
from harness.s3 import new_key, owner

NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def sites(tmp_path_factory, java_options):
    directory = tmp_path_factory.mktemp("sites")
    with closing(Cluster(directory / "here")) as here, closing(Cluster(directory / "there")) as there:
        for cluster in here, there:
            cluster.environment["JAVA_TOOL_OPTIONS"] = java_options
        here.up("--sim", "--spin-up", 1, "--idle", 0, "--disks", 4, "--disk-size", "4G", "--code", "2+1",
                "--s3", "--gateways", 2)
        there.up("--disks", 3, "--disk-size", "2G", "--code", "1+1", "--s3-tls")
        credentials = directory / "credentials"
        credentials.write_text(there.run("s3", "key", "create", "mirror", "--env").stdout)
        yield here, there, new_key(here, "main"), credentials
    shutil.rmtree(directory)


class Pair:
    """A bucket here, and its namesake there."""

    def __init__(self, here, there, key, credentials):
        self.here, self.there, self.key, self.credentials = here, there, key, credentials
        self.bucket = f"bucket-{next(NUMBERS)}"
        self.s3.create_bucket(Bucket=self.bucket)
        reader = new_key(there, self.bucket, "--bucket", self.bucket)
        self.url, self.remote = reader.endpoint, reader.client(attempts=5)

    @property
    def s3(self):
        return self.key.at(self.here, owner(self.here)).client()

    def put(self, name, data=b"", **options):
        self.s3.put_object(Bucket=self.bucket, Key=name, Body=data, **options)

    def upload(self, name, pieces):
        s3, where = self.s3, {"Bucket": self.bucket, "Key": name}
        where["UploadId"] = s3.create_multipart_upload(**where, Metadata={"in": "parts"})["UploadId"]
        parts = [{"PartNumber": number, "ETag": s3.upload_part(**where, PartNumber=number, Body=piece)["ETag"]}
                 for number, piece in enumerate(pieces, 1)]
        s3.complete_multipart_upload(**where, MultipartUpload={"Parts": parts})

    def add(self, *options, url=None):
        return self.here.json("s3", "mirror", "add", self.bucket, url or self.url, "--credentials", self.credentials,
                              *options)

    def lag(self):
        return next((each for each in self.here.json("s3", "mirror", "list") if each["bucket"] == self.bucket), None)

    def await_problem(self, text):
        return eventually(lambda: text in (lag := self.lag())["problem"] and lag, f"a problem with {text}")

    def catch_up(self):
        lag = eventually(lambda: (lag := self.lag())["lag_seconds"] == 0 and lag, "the mirror to catch up")
        assert (lag["lag_bytes"], lag["lag_objects"], lag["problem"]) == (0, 0, "")

    def contents(self, s3):
        def describe(name):
            found = s3.get_object(Bucket=self.bucket, Key=name)
            return [hashlib.sha256(found["Body"].read()).hexdigest(), found["Metadata"], found["ContentType"],
                    found.get("CacheControl"), s3.get_object_tagging(Bucket=self.bucket, Key=name)["TagSet"]]
        return {each["Key"]: describe(each["Key"]) for each in s3.list_objects(Bucket=self.bucket).get("Contents", [])}

    def received(self, operation):
        lines = map(json.loads, self.there.log("access-g1").split("\n")[:-1])
        return sum({"bucket": self.bucket, "operation": operation, "status": 200}.items() <= line.items()
                   for line in lines)


@pytest.fixture
def pair(sites):
    yield (pair := Pair(*sites))
    pair.here.run("s3", "mirror", "rm", pair.bucket, status=None)


def test_old_objects_and_every_later_change_arrive(pair):
    s3, bucket = pair.s3, pair.bucket
    for name in "a//../b", "1+1 = 2% é?&", "empty/", "deleted", "replaced", "tagged", "relabelled":
        pair.put(name, b"" if name == "empty/" else name.encode(), Metadata={"none": "", "two": "a  b"},
                 CacheControl="no-cache", ContentType="text/plain", Tagging="a=b%20c&d=")
    pair.upload("parts", [noise(5 * MIB, 1), b"end"])
    s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/parts")
    assert pair.add()["url"] == pair.url
    pair.catch_up()
    assert pair.contents(pair.remote) == pair.contents(s3) != {}
    assert len({each.head_object(Bucket=bucket, Key="parts")["ETag"] for each in (s3, pair.remote)}) == 1

    sent = pair.received("PutObject")
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    marker = s3.delete_object(Bucket=bucket, Key="deleted")["VersionId"]
    pair.put("replaced", b"new")
    s3.put_object_tagging(Bucket=bucket, Key="tagged", Tagging={"TagSet": [{"Key": "new", "Value": "tag"}]})
    s3.delete_object_tagging(Bucket=bucket, Key="empty/")
    s3.copy_object(Bucket=bucket, Key="relabelled", CopySource=f"{bucket}/relabelled", MetadataDirective="REPLACE")
    pair.catch_up()
    assert pair.contents(pair.remote) == pair.contents(s3) and pair.received("PutObject") == sent + 2

    s3.delete_object(Bucket=bucket, Key="deleted", VersionId=marker)
    pair.catch_up()
    assert pair.contents(pair.remote) == pair.contents(s3)

    pair.remote.delete_object(Bucket=bucket, Key="tagged")
    pair.add("--keep-deleted")
    pair.catch_up()
    expected = pair.contents(s3)
    s3.delete_object(Bucket=bucket, Key="replaced")
    pair.put("cold", b"cold", StorageClass="GLACIER")
    pair.catch_up()
    found = pair.contents(pair.remote)
    assert found.pop("cold")[0] == hashlib.sha256(b"cold").hexdigest() and found == expected

    pair.here.run("s3", "mirror", "rm", bucket)
    assert pair.lag() is None and pair.here.status()["mirrors"] == []
    assert "no bucket named" in pair.here.refused("s3", "mirror", "rm", bucket)


def test_an_outage_shows_as_lag_and_wakes_no_disk(pair):
    here = pair.here
    pair.add()
    pair.there.run("s3", "bucket", "set", pair.bucket, "--quota", 1)
    pair.there.signal(signal.SIGTERM, "gateway-g1")
    eventually(lambda: not pair.there.pid("gateway-g1"), "the other gateway to end")
    s3 = pair.s3
    for number in range(20):
        s3.put_object(Bucket=pair.bucket, Key=f"object-{number}", Body=noise(300 * KIB, number))
    lag = pair.await_problem("cannot reach")
    assert (lag["lag_bytes"], lag["lag_objects"]) == (6000 * KIB, 20) and lag["lag_seconds"] > 0
    status = here.status()
    assert [(each["name"], each["lag_bytes"]) for each in status["mirrors"]] == [(pair.bucket, 6000 * KIB)]
    assert "cannot reach" in here.run("status", status=None).stdout
    assert any(line.startswith("coldstore_mirror_lag_bytes{") and line.endswith(f" {6000 * KIB}")
               for line in here.api("GET", "/metrics").splitlines())

    here.down()  # the backlog outlasts it, and the endpoint's memory of the bytes does not
    here.up()
    pair.there.up()
    pair.await_problem("QuotaExceeded")
    put_to_sleep(here)
    refusals = pair.there.log("access-g1").count("QuotaExceeded")
    eventually(lambda: pair.there.log("access-g1").count("QuotaExceeded") > refusals, "another attempt")
    assert pair.lag()["lag_objects"] == 20 and woken(here) == {}

    pair.there.run("s3", "bucket", "set", pair.bucket, "--quota", "none")
    pair.catch_up()
    assert list(woken(here).values()) == [1]
    assert pair.contents(pair.remote) == pair.contents(pair.s3)
    assert here.status()["mirrors"][0]["lag_seconds"] == 0


def test_another_gateway_goes_on_within_an_upload(pair):
    pair.add()
    pair.there.run("s3", "bucket", "set", pair.bucket, "--quota", "12M")
    pair.upload("large", [noise(5 * MIB, number) for number in range(4)])
    pair.await_problem("QuotaExceeded")
    first = owner(pair.here)
    pair.here.kill(f"gateway-{first}")
    pair.there.run("s3", "bucket", "set", pair.bucket, "--quota", "none")
    owner(pair.here, other_than=first)
    pair.catch_up()
    assert pair.contents(pair.remote) == pair.contents(pair.s3)
    assert (pair.received("CreateMultipartUpload"), pair.received("UploadPart")) == (1, 4)
    pair.here.up()


def test_a_mirror_that_cannot_work_is_refused(pair, tmp_path):
    def complaint(url, text, bucket=pair.bucket):
        (tmp_path / "key").write_text(text)
        return pair.here.refused("s3", "mirror", "add", bucket, url, "--credentials", tmp_path / "key")

    good = pair.credentials.read_text()
    own = json.dumps({"access_key": pair.key.access_key, "secret_key": pair.key.secret_key})
    assert "no bucket named absent" in complaint(pair.url, good, "absent")
    assert "SignatureDoesNotMatch" in complaint(pair.url, good.replace("SECRET_ACCESS_KEY=", "SECRET_ACCESS_KEY=x"))
    assert "certificate" in complaint(pair.url, good.replace("AWS_CA_BUNDLE", "OTHER"))
    assert "the bucket itself" in complaint(f"{pair.key.endpoint}/{pair.bucket}/copy", own)
    assert pair.lag() is None
    pair.add()
    assert "already" in complaint(f"{pair.url}/other", good)
    with pytest.raises(ClientError, match="InvalidBucketState"):
        pair.s3.delete_bucket(Bucket=pair.bucket)
    secret = good.partition("SECRET_ACCESS_KEY=")[2].split()[0].strip("'")
    assert secret not in json.dumps([pair.here.logs(), pair.here.status(), pair.lag()])


class PlainServer(http.server.BaseHTTPRequestHandler):
    """It has no conditional writes, and always refuses one key."""
    protocol_version = "HTTP/1.1"

    def answer(self, status, body=b""):
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    def do_HEAD(self):
        self.answer(404)

    def do_GET(self):
        self.answer(200, b"<ListBucketResult/>")

    def do_PUT(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if "If-None-Match" in self.headers:
            self.server.conditions += 1
            self.answer(501)
        elif "refused" in self.path:
            self.answer(400, b"<Error><Code>Odd</Code><Message>\xff\x1b")
        else:
            assert base64.b64decode(self.headers["Content-MD5"]) == hashlib.md5(body).digest()
            self.server.objects[self.path] = body
            self.answer(200)


def test_a_plainer_server_gets_all_that_it_takes(pair):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), PlainServer) as server:
        server.objects, server.conditions = {}, 0
        threading.Thread(target=server.serve_forever, daemon=True).start()
        pair.put("refused", b"no")
        pair.add(url=f"http://127.0.0.1:{server.server_port}/other/site")
        pair.await_problem('"refused"')
        pair.put("taken", b"yes")
        eventually(lambda: pair.lag()["lag_objects"] == 1, "the other object to go by")
        assert server.objects == {"/other/site/taken": b"yes"} and server.conditions == 1
        pair.s3.delete_object(Bucket=pair.bucket, Key="refused")
        pair.catch_up()
        server.shutdown()
