"""What the gateway says on the wire: S3's operations, what each kind of key may do, and the bounds."""
import base64
import hashlib
import http.client
import itertools
import json
import select
import shutil
import signal
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from urllib.parse import urlsplit

import pytest
from botocore.exceptions import ClientError

from harness.cluster import Cluster
from harness.damage import noise, overwrite, places_of
from harness.machine import KIB, MIB, eventually
from harness.power import put_to_sleep, woken
from harness.s3 import new_key, owner
from harness.s3_raw import (SIGNED_CHUNKS, SIGNED_TRAILER, UNSIGNED_TRAILER, Signer, ask, chunked_put, connect,
                            read_reply, send)

GATEWAYS = ("gateway-g1", "gateway-g2")
DENIED = (403, "AccessDenied")
NOT_IMPLEMENTED = (501, "NotImplemented")
NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, java_options):
    directory = tmp_path_factory.mktemp("protocol")
    with closing(Cluster(directory / "cluster")) as cluster:
        cluster.environment["JAVA_TOOL_OPTIONS"] = java_options
        cluster.up("--sim", "--spin-up", 2, "--idle", 0, "--disks", 4, "--disk-size", "4G", "--code", "2+1",
                   "--s3", "--gateways", 2)
        yield cluster
    shutil.rmtree(directory)


@pytest.fixture(scope="module")
def main_key(cluster):
    return new_key(cluster, "main")


@pytest.fixture
def key(cluster, main_key):
    return main_key.at(cluster, owner(cluster))


@pytest.fixture
def s3(key):
    return key.client()


@pytest.fixture
def bucket(s3):
    s3.create_bucket(Bucket=(name := f"bucket-{next(NUMBERS)}"))
    return name


@pytest.fixture(params=["owner", "standby"])
def either(request, cluster, key):
    """The key, for the gateway that has the store, and for the one that relays to it."""
    return key if request.param == "owner" else key.at(cluster, standby(cluster))


def standby(cluster):
    return {"g1": "g2", "g2": "g1"}[owner(cluster)]


@contextmanager
def settings(cluster, key, **changes):
    """Restarts both gateways with them, and afterwards without. Yields the key for the owner and the standby."""
    def restart(values):
        for name in GATEWAYS:
            cluster.edit(name, **values)
        cluster.signal(signal.SIGTERM, *GATEWAYS)
        eventually(lambda: not any(map(cluster.pid, GATEWAYS)), "the gateways to end")
        cluster.up()

    restart(changes)
    try:
        yield key.at(cluster, owner(cluster)), key.at(cluster, standby(cluster))
    finally:
        restart({"idle_seconds": 30, "patience_seconds": 50, "connections": 1024})


def refusal(call, **arguments):
    with pytest.raises(ClientError) as caught:
        call(**arguments)
    return caught.value.response["ResponseMetadata"]["HTTPStatusCode"], caught.value.response["Error"]["Code"]


def content(s3, bucket, name, **options):
    return s3.get_object(Bucket=bucket, Key=name, **options)["Body"].read()


def crc32(data):
    return base64.b64encode(zlib.crc32(data).to_bytes(4, "big")).decode()


def upload(s3, bucket, name, pieces, **options):
    """Returns the arguments that complete it."""
    where = {"Bucket": bucket, "Key": name}
    where["UploadId"] = s3.create_multipart_upload(**where, **options)["UploadId"]
    parts = [{"PartNumber": number, "ETag": s3.upload_part(**where, PartNumber=number, Body=piece)["ETag"]}
             for number, piece in enumerate(pieces, 1)]
    return {**where, "MultipartUpload": {"Parts": parts}}


def presigned(s3, operation, **parameters):
    url = urlsplit(s3.generate_presigned_url(operation, parameters))
    return f"{url.path}?{url.query} HTTP/1.1\r\nHost: {url.netloc}\r\n"


def logged(cluster, **fields):
    """The lines of the owner's access log that have these fields."""
    lines = map(json.loads, cluster.log(f"access-{owner(cluster)}").split("\n")[:-1])
    return [line for line in lines if fields.items() <= line.items()]


def is_closed(connection):
    with suppress(ConnectionError):
        return bool(select.select([connection], [], [], 0)[0]) and connection.recv(1) == b""
    return True


def test_any_text_is_a_key_in_every_operation(either, bucket):
    s3 = either.client()
    names = sorted(["/", "a//b", "../up", "a/./b/", "1+1 = 2%", "%41", "?x=1&y#z", "<&\"'>", " ", "line\nbreak",
                    "é😀", "k" * 1024], key=str.encode)
    for name in names:
        s3.put_object(Bucket=bucket, Key=name, Body=name.encode(), Metadata={"empty": "", "two": "a  b"})
    for operation, field in ("list_objects", "Contents"), ("list_objects_v2", "Contents"), \
            ("list_object_versions", "Versions"):
        pages = s3.get_paginator(operation).paginate(Bucket=bucket, PaginationConfig={"PageSize": 5})
        assert [entry["Key"] for page in pages for entry in page[field]] == names
    listed = s3.list_objects_v2(Bucket=bucket, Prefix="a/", Delimiter="/")
    assert [each["Prefix"] for each in listed["CommonPrefixes"]] == ["a/./", "a//"] and listed["KeyCount"] == 2
    for name in names:
        s3.copy_object(Bucket=bucket, Key="copy", CopySource={"Bucket": bucket, "Key": name})
        assert content(s3, bucket, "copy") == name.encode()
    assert s3.head_object(Bucket=bucket, Key="copy")["Metadata"] == {"empty": "", "two": "a  b"}
    assert refusal(s3.put_object, Bucket=bucket, Key="k" * 1025) == (400, "KeyTooLongError")
    assert refusal(s3.delete_bucket, Bucket=bucket) == (409, "BucketNotEmpty")
    s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": name} for name in [*names, "copy"]]})
    s3.delete_bucket(Bucket=bucket)


def test_a_body_in_any_form_is_verified_and_a_bad_one_leaves_the_old_object(either, bucket):
    target = f"/{bucket}/object"
    for seed, form in enumerate([SIGNED_CHUNKS, SIGNED_TRAILER, UNSIGNED_TRAILER]):
        data, other = noise(2 * MIB + 1, seed), noise(100 * KIB, 9)
        name = "" if form == SIGNED_CHUNKS else "x-amz-checksum-crc32:"
        assert send(either, chunked_put(either, target, data, form, name and name + crc32(data))).status == 200
        request = chunked_put(either, target, other, form, name and name + crc32(other))
        assert send(either, request.replace(other[:32], bytes(32))).outcome == (
            (400, "BadDigest") if form == UNSIGNED_TRAILER else (403, "SignatureDoesNotMatch"))
        reply = ask(either, "GET", target, {"x-amz-checksum-mode": "ENABLED"})
        assert reply.body == data and reply.headers["ETag"] == f'"{hashlib.md5(data).hexdigest()}"'
        assert reply.headers["x-amz-checksum-crc32"] == (crc32(data) if name else None)
        assert "Content-Encoding" not in reply.headers
    for header, code in [({"content-md5": "A" * 22 + "=="}, "BadDigest"),
                         ({"x-amz-checksum-crc64nvme": "A" * 11 + "="}, "BadDigest"),
                         ({"x-amz-content-sha256": "0" * 64}, "XAmzContentSHA256Mismatch")]:
        assert ask(either, "PUT", target, header, b"new").outcome == (400, code)
    assert ask(either, "GET", target).body == data


def test_a_put_that_is_cut_off_leaves_the_old_object(cluster, either, bucket):
    assert ask(either, "PUT", f"/{bucket}/object", body=b"old").status == 200
    for framing, start in ({"content-length": str(2 * MIB)}, b""), ({"transfer-encoding": "chunked"}, b"100000\r\n"):
        with connect(either) as connection:
            head = Signer(either, "PUT", f"/{bucket}/object", {**framing, "expect": "100-continue"}).head
            connection.sendall(head)
            assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
            connection.sendall(start + bytes(MIB) + b"\r\n")
    eventually(lambda: len(logged(cluster, bucket=bucket, status=0)) == 2, "the owner to give both up")
    assert ask(either, "GET", f"/{bucket}/object").body == b"old"


def test_a_refusal_spares_the_body_and_reaches_a_client_that_sends_it_anyway(either):
    with connect(either) as connection:
        connection.sendall(Signer(either, "PUT", "/absent/k", {"content-length": "9", "expect": "100-continue"}).head)
        assert connection.recv(12) == b"HTTP/1.1 404"
    assert ask(either, "PUT", "/absent/k", body=bytes(32 * MIB)).outcome == (404, "NoSuchBucket")


def test_reads_and_writes_have_ranges_and_conditions(key, bucket):
    target = f"/{bucket}/object"
    assert ask(key, "PUT", target, {"if-match": "*"}).outcome == (404, "NoSuchKey")
    etag = ask(key, "PUT", target, {"if-none-match": "*"}, b"0123456789").headers["ETag"]
    for method, header in [("PUT", {"if-none-match": "*"}), ("PUT", {"if-match": '"other"'}),
                           ("GET", {"if-match": '"other"'}), ("DELETE", {"if-match": '"other"'}),
                           ("DELETE", {"x-amz-if-match-size": "9"})]:
        assert ask(key, method, target, header).outcome == (412, "PreconditionFailed")
    part = ask(key, "GET", target, {"range": "bytes=-3", "if-match": etag})
    assert (part.status, part.headers["Content-Range"], part.body) == (206, "bytes 7-9/10", b"789")
    assert ask(key, "GET", target, {"range": "bytes=10-"}).outcome == (416, "InvalidRange")
    assert ask(key, "GET", target, {"if-none-match": etag}).status == 304
    assert ask(key, "HEAD", target).headers["Content-Length"] == "10"
    assert ask(key, "GET", "/object", {"host": f"{bucket}.localhost:9"}).body == b"0123456789"
    assert ask(key, "PUT", target, {"if-match": etag}, b"new").status == 200


def test_an_upload_has_the_sums_of_its_parts_and_can_be_copied_in_ranges(key, s3, bucket):
    pieces = [noise(5 * MIB, 1), b"end"]
    whole = b"".join(pieces)
    ending = upload(s3, bucket, "parts", pieces, ChecksumAlgorithm="CRC32")
    composite = crc32(b"".join(base64.b64decode(crc32(piece)) for piece in pieces)) + "-2"
    etag = hashlib.md5(b"".join(hashlib.md5(piece).digest() for piece in pieces)).hexdigest() + "-2"
    listed = s3.list_parts(Bucket=bucket, Key="parts", UploadId=ending["UploadId"], MaxParts=1)
    assert listed["IsTruncated"] and listed["Parts"][0]["ChecksumCRC32"] == crc32(pieces[0])
    assert [each["Key"] for each in s3.list_multipart_uploads(Bucket=bucket)["Uploads"]] == ["parts"]
    assert refusal(s3.complete_multipart_upload, **ending, ChecksumCRC32="AAAAAA==-2") == (400, "BadDigest")
    for _ in range(2):
        done = s3.complete_multipart_upload(**ending)
        assert (done["ETag"], done["ChecksumCRC32"]) == (f'"{etag}"', composite)
    assert content(s3, bucket, "parts", PartNumber=2) == b"end"
    found = s3.get_object_attributes(Bucket=bucket, Key="parts", ObjectAttributes=["ObjectParts", "ETag"])
    assert found["ETag"] == etag and [part["Size"] for part in found["ObjectParts"]["Parts"]] == [5 * MIB, 3]

    reply = ask(key, "POST", f"/{bucket}/copy?uploads",
                {"x-amz-checksum-algorithm": "CRC32", "x-amz-checksum-type": "FULL_OBJECT"})
    where = {"Bucket": bucket, "Key": "copy", "UploadId": reply.body.split(b"UploadId>")[1][:-2].decode()}
    ranges = [(1, 5 * MIB + 1), (5 * MIB, 5 * MIB + 3)]
    etags = [s3.upload_part_copy(**where, PartNumber=number, CopySource=f"{bucket}/parts",
                                 CopySourceRange=f"bytes={start}-{end - 1}")["CopyPartResult"]["ETag"]
             for number, (start, end) in enumerate(ranges, 1)]
    assert etags == [f'"{hashlib.md5(whole[start:end]).hexdigest()}"' for start, end in ranges]
    parts = [{"PartNumber": number, "ETag": each} for number, each in enumerate(etags, 1)]
    done = s3.complete_multipart_upload(**where, MultipartUpload={"Parts": parts})
    expected = b"".join(whole[start:end] for start, end in ranges)
    assert done["ChecksumCRC32"] == crc32(expected) and content(s3, bucket, "copy") == expected
    assert refusal(s3.complete_multipart_upload, **upload(s3, bucket, "small", [b"a", b"b"])) == (400, "EntityTooSmall")


def test_a_locked_version_stays(s3):
    s3.create_bucket(Bucket="locked", ObjectLockEnabledForBucket=True)
    until = datetime.now(timezone.utc).replace(microsecond=0) + timedelta(days=1)
    locks = {"compliance": {"ObjectLockMode": "COMPLIANCE", "ObjectLockRetainUntilDate": until},
             "hold": {"ObjectLockLegalHoldStatus": "ON"},
             "governance": {"ObjectLockMode": "GOVERNANCE", "ObjectLockRetainUntilDate": until}}
    versions = {name: {"Bucket": "locked", "Key": name,
                       "VersionId": s3.put_object(Bucket="locked", Key=name, Body=b"kept", **lock)["VersionId"]}
                for name, lock in locks.items()}
    for name, version in versions.items():
        assert locks[name].items() <= s3.head_object(**version).items()
        assert s3.delete_object(Bucket="locked", Key=name)["DeleteMarker"]
        assert refusal(s3.get_object, Bucket="locked", Key=name) == (404, "NoSuchKey")
        assert refusal(s3.delete_object, **version) == DENIED
        assert s3.get_object(**version)["Body"].read() == b"kept"
    for name in "compliance", "hold":
        assert refusal(s3.delete_object, **versions[name], BypassGovernanceRetention=True) == DENIED
    assert refusal(s3.put_object_retention, **versions["compliance"], Retention={},
                   BypassGovernanceRetention=True) == DENIED
    assert refusal(s3.put_bucket_versioning, Bucket="locked",
                   VersioningConfiguration={"Status": "Suspended"}) == (409, "InvalidBucketState")
    s3.delete_object(**versions["governance"], BypassGovernanceRetention=True)
    s3.put_object_legal_hold(**versions["hold"], LegalHold={"Status": "OFF"})
    s3.delete_object(**versions["hold"])
    assert [each["Key"] for each in s3.list_object_versions(Bucket="locked")["Versions"]] == ["compliance"]


def test_settings_come_back_and_take_effect(key, s3, bucket):
    tags = [{"Key": "a", "Value": "b"}]
    rules = [{"ID": "old", "Status": "Enabled", "Filter": {"Tag": tags[0]}, "Expiration": {"Days": 9}}]
    cors = [{"AllowedOrigins": ["https://*.example"], "AllowedMethods": ["GET"], "ExposeHeaders": ["ETag"]}]
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration={"Rules": rules})
    s3.put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": cors})
    s3.put_bucket_tagging(Bucket=bucket, Tagging={"TagSet": tags})
    assert s3.get_bucket_lifecycle_configuration(Bucket=bucket)["Rules"] == rules
    assert s3.get_bucket_cors(Bucket=bucket)["CORSRules"] == cors
    assert s3.get_bucket_tagging(Bucket=bucket)["TagSet"] == tags
    assert 'rule-id="old"' in s3.put_object(Bucket=bucket, Key="k", Tagging="a=b", ACL="private")["Expiration"]
    assert s3.get_object_tagging(Bucket=bucket, Key="k")["TagSet"] == tags
    acl = s3.get_object_acl(Bucket=bucket, Key="k")
    s3.put_object_acl(Bucket=bucket, Key="k", AccessControlPolicy={"Owner": acl["Owner"], "Grants": acl["Grants"]})

    def preflight(origin):
        return send(key, f"OPTIONS /{bucket}/k HTTP/1.1\r\nOrigin: {origin}\r\n"
                         "Access-Control-Request-Method: GET\r\n\r\n".encode())
    assert preflight("https://a.example").headers["Access-Control-Allow-Origin"] == "https://a.example"
    assert preflight("https://a.invalid").status == 403
    reply = ask(key, "GET", f"/{bucket}/k", {"origin": "https://a.example"})
    assert reply.headers["Access-Control-Expose-Headers"] == "ETag"
    s3.delete_bucket_cors(Bucket=bucket)
    s3.delete_bucket_lifecycle(Bucket=bucket)
    assert preflight("https://a.example").status == 403 and "Expiration" not in s3.head_object(Bucket=bucket, Key="k")


def test_what_is_not_done_is_not_implemented_and_changes_nothing(key, s3, bucket):
    s3.put_object(Bucket=bucket, Key="k", Body=b"old")
    for name in ("policy encryption website replication logging notification accelerate requestPayment inventory "
                 "metrics analytics intelligent-tiering ownershipControls publicAccessBlock policyStatus").split():
        for method in "GET", "PUT", "DELETE":
            assert ask(key, method, f"/{bucket}?{name}").outcome == NOT_IMPLEMENTED, (method, name)
    for method, name in [("GET", "torrent"), ("POST", "select&select-type=2"), ("PUT", "renameObject"),
                         ("PUT", "partNumber=1"), ("DELETE", "retention"), ("POST", "")]:
        assert ask(key, method, f"/{bucket}/k?{name}").outcome == NOT_IMPLEMENTED, (method, name)
    for name, value in {"x-amz-server-side-encryption": "AES256", "x-amz-acl": "public-read",
                        "x-amz-server-side-encryption-customer-algorithm": "AES256", "x-amz-grant-read": "id=you",
                        "x-amz-website-redirect-location": "/a", "x-amz-write-offset-bytes": "3",
                        "x-amz-checksum-xxhash3": "AA", "content-range": "bytes 0-2/3",
                        "if-unmodified-since": "Fri, 24 May 2013 00:00:00 GMT"}.items():
        assert ask(key, "PUT", f"/{bucket}/k", {name: value}, b"new").outcome == NOT_IMPLEMENTED, name
        assert ask(key, "POST", f"/{bucket}/k?uploads", {name: value}).outcome == NOT_IMPLEMENTED, name
    assert ask(key, "PUT", f"/{bucket}/k?x-amz-server-side-encryption=AES256").outcome == NOT_IMPLEMENTED
    assert refusal(key.client(signature_version="s3").list_buckets) == NOT_IMPLEMENTED
    assert content(s3, bucket, "k") == b"old" and "Uploads" not in s3.list_multipart_uploads(Bucket=bucket)


def test_a_request_needs_the_signature_of_a_key_that_reaches_the_bucket(cluster, key, s3, bucket):
    putting = "PUT " + presigned(s3, "put_object", Bucket=bucket, Key="a b") + "Content-Length: 6\r\n"
    assert send(key, f"{putting}\r\nsecret".encode()).status == 200
    getting = "GET " + presigned(s3, "get_object", Bucket=bucket, Key="a b") + "\r\n"
    assert send(key, getting.encode()).body == b"secret"
    assert send(key, getting.replace("a%20b", "other").encode()).outcome == (403, "SignatureDoesNotMatch")
    assert send(key, f"{putting}x-amz-copy-source: {bucket}/k\r\n\r\nsecret".encode()).outcome == DENIED
    assert send(key, f"GET /{bucket}/a%20b HTTP/1.1\r\n\r\n".encode()).outcome == DENIED
    assert ask(replace(key, secret_key="wrong"), "GET", "/").outcome == (403, "SignatureDoesNotMatch")
    assert ask(replace(key, access_key="ABSENT"), "GET", "/").outcome == (403, "InvalidAccessKeyId")

    other = new_key(cluster, "stranger").client()
    other.create_bucket(Bucket="strange")
    assert [each["Name"] for each in other.list_buckets()["Buckets"]] == ["strange"]
    assert refusal(other.create_bucket, Bucket=bucket) == (409, "BucketAlreadyExists")
    assert refusal(other.list_objects_v2, Bucket=bucket) == DENIED
    given = new_key(cluster, "given", "--bucket", bucket, "--bucket", "unmade").client()
    given.create_bucket(Bucket=bucket)
    assert refusal(given.create_bucket, Bucket="unmade") == DENIED
    where = {"Bucket": "strange", "Key": "k"}
    for source in f"{bucket}/a b", f"{bucket}/absent":
        assert refusal(other.copy_object, **where, CopySource=source) == DENIED
        assert refusal(other.upload_part_copy, **where, CopySource=source, PartNumber=1,
                       UploadId=other.create_multipart_upload(**where)["UploadId"]) == DENIED
    foreign = s3.create_multipart_upload(Bucket=bucket, Key="k")["UploadId"]
    assert refusal(other.abort_multipart_upload, **where, UploadId=foreign) == (404, "NoSuchUpload")


@pytest.mark.parametrize("versioned", [False, True])
def test_a_read_only_or_append_only_key_destroys_and_hides_nothing(cluster, s3, bucket, versioned):
    def state():
        listing = s3.list_object_versions(Bucket=bucket)
        return listing["Versions"], listing.get("DeleteMarkers"), s3.list_multipart_uploads(Bucket=bucket)["Uploads"]

    if versioned:
        s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    lock = "repository/locks/" + "0" * 64
    version = s3.put_object(Bucket=bucket, Key="k", Body=b"old").get("VersionId", "null")
    s3.put_object(Bucket=bucket, Key=lock, Body=b"of another key")
    foreign = upload(s3, bucket, "unfinished", [b"part"])["UploadId"]
    reader, appender = (new_key(cluster, f"{mode}-{bucket}", "--bucket", bucket, f"--{mode}")
                        for mode in ("read-only", "append-only"))
    before = state()
    changes = [("PUT", "/k", {}), ("PUT", "/k", {"x-amz-copy-source": f"{bucket}/{lock}"}),
               ("PUT", "/k", {"x-amz-copy-source": f"{bucket}/k", "x-amz-metadata-directive": "REPLACE"}),
               ("DELETE", f"/k?versionId={version}", {"x-amz-bypass-governance-retention": "true"}),
               ("PUT", f"/unfinished?uploadId={foreign}&partNumber=1", {}),
               *(("PUT", path, {}) for path in "/k?tagging /k?acl /k?retention /k?legal-hold ?lifecycle ?versioning "
                                               "?object-lock ?cors ?tagging ?acl".split()),
               *(("DELETE", path, {}) for path in ["", "/k", f"/{lock}", f"/unfinished?uploadId={foreign}",
                                                   "/k?tagging", "?lifecycle", "?cors", "?tagging"])]
    for limited in reader, appender:
        assert content(limited.client(), bucket, "k") == b"old"
        for method, path, headers in changes:
            assert ask(limited, method, f"/{bucket}{path}", headers).outcome == DENIED, (method, path)
    for method, path in ("PUT", "/new"), ("POST", "/new?uploads"), ("POST", "?delete"):
        assert ask(reader, method, f"/{bucket}{path}").outcome == DENIED
    adding = appender.client()
    errors = adding.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "k"}, {"Key": lock}]})["Errors"]
    assert [error["Code"] for error in errors] == ["AccessDenied"] * 2
    ending = upload(adding, bucket, "k", [b"new"])
    assert refusal(adding.complete_multipart_upload, **ending) == DENIED
    adding.abort_multipart_upload(Bucket=bucket, Key="k", UploadId=ending["UploadId"])
    assert state() == before

    own_lock = lock.replace("0", "1")
    for name in "new", "new", own_lock:
        adding.put_object(Bucket=bucket, Key=name, Body=b"new")
    adding.complete_multipart_upload(**upload(adding, bucket, "parts", [b"new"]))
    adding.delete_object(Bucket=bucket, Key=own_lock)
    assert refusal(adding.delete_object, Bucket=bucket, Key="new") == DENIED
    assert [each["Key"] for each in s3.list_objects(Bucket=bucket)["Contents"]] == ["k", "new", "parts", lock]


def test_what_is_too_large_or_has_a_dtd_is_refused_at_once(key, bucket):
    def declared(method, path, size):
        return send(key, Signer(key, method, f"/{bucket}{path}", {"content-length": str(size)}).head).outcome

    assert declared("PUT", "/k", 5 * 1024 * MIB + 1) == (400, "EntityTooLarge")
    assert declared("POST", "?delete", 8 * MIB + 1) == (400, "MaxMessageLengthExceeded")
    assert send(key, Signer(key, "PUT", f"/{bucket}/k", {}).head).outcome == (411, "MissingContentLength")
    assert ask(key, "PUT", f"/{bucket}/k", {"x-amz-meta-a": "v" * (8 * KIB - 1)}).status == 200
    assert ask(key, "PUT", f"/{bucket}/k", {"x-amz-meta-a": "v" * 8 * KIB}).outcome == (400, "MetadataTooLarge")
    assert ask(key, "GET", "/", {"other": "v" * 32 * KIB}).outcome == (400, "RequestHeaderSectionTooLarge")
    for body in b'<!DOCTYPE Delete [<!ENTITY k "k">]><Delete><Object><Key>&k;</Key></Object></Delete>', b"<a>" * 99999:
        assert ask(key, "POST", f"/{bucket}?delete", body=body).outcome == (400, "MalformedXML")
    assert ask(key, "GET", f"/{bucket}/k?response-expires=a%0D%0AEvil%3A1").outcome == (400, "InvalidArgument")
    assert len(ask(key, "HEAD", f"/{bucket}/k").headers["x-amz-meta-a"]) == 8 * KIB - 1


def test_slow_clients_are_cut_off_and_make_room(cluster, key, s3, bucket):
    s3.put_object(Bucket=bucket, Key="large", Body=bytes(24 * MIB))
    with settings(cluster, key, idle_seconds=2, connections=8) as (key, _), ExitStack() as stack:
        silent, head, body, reader, excess = (stack.enter_context(connect(key)) for _ in range(5))
        head.sendall(b"GET / HTTP/1.1\r\nSlow: ")
        body.sendall(Signer(key, "PUT", f"/{bucket}/slow", {"content-length": "100000"}).head)
        reader.sendall(Signer(key, "GET", f"/{bucket}/large", {}).head)
        with pytest.raises(ConnectionError):
            excess.sendall(Signer(key, "GET", "/", {}).head)
            read_reply(excess)

        def trickle():
            for connection in head, body:
                with suppress(ConnectionError):
                    connection.send(b"x")
            return all(map(is_closed, (silent, head, body)))
        eventually(trickle, "the senders to be cut off")
        eventually(lambda: logged(cluster, bucket=bucket, operation="GetObject"), "the reader to be cut off")
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            read_reply(reader)
        with connect(key) as steady:
            steady.sendall(Signer(key, "PUT", f"/{bucket}/steady", {"content-length": str(MIB)}).head)
            for _ in range(32):
                steady.sendall(bytes(32 * KIB))
                time.sleep(0.1)
            assert read_reply(steady).status == 200
        assert ask(key, "HEAD", f"/{bucket}/slow").status == 404


def test_sleeping_disks_give_slow_down_and_cold_objects_need_a_restore(cluster, key, s3, bucket):
    data = noise(MIB, 2)
    for name in "STANDARD", "GLACIER":
        s3.put_object(Bucket=bucket, Key=name, Body=data, StorageClass=name)
    with settings(cluster, key, patience_seconds=1) as (key, relayed):
        s3, cold = key.client(), {"Bucket": bucket, "Key": "GLACIER"}
        put_to_sleep(cluster)
        assert refusal(s3.get_object, **cold) == (403, "InvalidObjectState")
        assert refusal(s3.copy_object, Bucket=bucket, Key="k", CopySource=cold) == (403, "InvalidObjectState")
        assert "Restore" not in s3.head_object(**cold) and s3.list_objects_v2(Bucket=bucket)["KeyCount"] == 2
        assert woken(cluster) == {}
        assert ask(relayed, "GET", f"/{bucket}/STANDARD").outcome == (503, "SlowDown")
        assert content(key.client(attempts=9), bucket, "STANDARD") == data

    s3 = (key := key.at(cluster, owner(cluster))).client()

    def restore():
        return ask(key, "POST", f"/{bucket}/GLACIER?restore", body=b"<RestoreRequest><Days>1</Days></RestoreRequest>")
    put_to_sleep(cluster)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(restore)
        assert eventually(lambda: s3.head_object(**cold).get("Restore"), "it to begin") == 'ongoing-request="true"'
        assert restore().outcome == (409, "RestoreAlreadyInProgress") and first.result().status == 202
    eventually(lambda: 'ongoing-request="false", expiry-date=' in s3.head_object(**cold)["Restore"], "the restore")
    listing = ask(key, "GET", f"/{bucket}", {"x-amz-optional-object-attributes": "RestoreStatus"})
    assert listing.body.count(b"<IsRestoreInProgress>false<") == 1
    assert content(s3, bucket, "GLACIER") == data and restore().status == 200


def test_requests_are_logged_and_counted(cluster, key, s3, bucket):
    def errors():
        name = f'coldstore_gateway_client_errors_total{{gateway="{owner(cluster)}"}} '
        return float(cluster.api("GET", "/metrics").partition(name)[2].split()[0])

    before = errors()
    reply = send(key, ("GET " + presigned(s3, "get_object", Bucket=bucket, Key="a\n") + "\r\n").encode())
    line, = eventually(lambda: logged(cluster, id=reply.headers["x-amz-request-id"]), "its line")
    assert {"key": "main", "operation": "GetObject", "bucket": bucket, "object": "a%0A", "status": 404,
            "error": "NoSuchKey", "sent_bytes": len(reply.body)}.items() <= line.items()
    eventually(lambda: errors() > before, "the Master to count it")


@pytest.fixture(scope="module")
def secure(tmp_path_factory, java_options):
    """A second cluster, with TLS and plain images, and its key."""
    directory = tmp_path_factory.mktemp("secure")
    with closing(Cluster(directory / "cluster")) as cluster:
        cluster.environment["JAVA_TOOL_OPTIONS"] = java_options
        cluster.up("--disks", 3, "--disk-size", "1G", "--code", "1+1", "--s3-tls", "--gateways", 2)
        yield cluster, new_key(cluster, "main")
    shutil.rmtree(directory)


def test_a_standby_relays_over_tls_and_takes_over_from_a_frozen_owner(secure):
    cluster, key = secure
    data, first, relayed = noise(9 * MIB, 3), owner(cluster), key.at(cluster, standby(cluster))
    s3 = relayed.client()
    s3.create_bucket(Bucket="relayed")
    s3.put_object(Bucket="relayed", Key="k", Body=data, ChecksumAlgorithm="SHA256")
    assert content(s3, "relayed", "k", ChecksumMode="ENABLED") == data
    assert logged(cluster, bucket="relayed", operation="PutObject")[0]["relayed_for"].startswith("127.")
    with cluster.frozen(f"gateway-{first}"):
        relayed.client(attempts=3).put_object(Bucket="relayed", Key="k", Body=b"new")
    assert content(key.at(cluster, first).client(attempts=3), "relayed", "k") == b"new"


def test_bytes_that_cannot_be_verified_end_the_response_with_an_error(secure):
    cluster, key = secure
    data = noise(30 * MIB, 4)
    key.client().create_bucket(Bucket="rotten")
    key.client().put_object(Bucket="rotten", Key="k", Body=data)
    cluster.wait()
    cluster.down()
    images = list(cluster.directory.glob("disks/*.img"))
    holder, = (image for image in images if places_of(image, data[27 * MIB:][:32]))
    for place in places_of(holder, data[27 * MIB:][:32]):
        overwrite(holder, place, noise(MIB, place))
    for image in set(images) - {holder}:
        image.unlink()
    cluster.run("up", cluster.directory, status=None)
    for name in owner(cluster), standby(cluster):
        with pytest.raises(http.client.IncompleteRead) as caught:
            ask(key.at(cluster, name), "GET", "/rotten/k")
        assert 0 < len(caught.value.partial) <= 27 * MIB and data.startswith(caught.value.partial)
    within = {"range": f"bytes={27 * MIB + 512 * KIB}-"}
    assert ask(key.at(cluster, "g1"), "GET", "/rotten/k", within).outcome == (500, "InternalError")
