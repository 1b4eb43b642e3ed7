"""Encryption at rest: what the disks give away, the life of the keys, and erasing a disk."""
import hmac
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from botocore.exceptions import ClientError
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.keywrap import aes_key_unwrap

from harness import release
from harness.damage import noise, overwrite, places_of
from harness.disks import disks_of, pull, put_back
from harness.machine import BUILD, GIB, KIB, MIB, allocated_bytes, eventually, run, sparse_file
from harness.qemu import QemuSession
from harness.runbook import follow
from harness.s3 import new_key
from harness.trees import describe, make_tree
from harness.twin import Twin, striped
from harness.znodes import znodes, zookeeper

PAGE = 4096
SECRET_NAME = "the-merger-with-globex"


def keys_in(file):
    """By id, as docs/internals/encryption.md gives it."""
    keys = map(bytes.fromhex, re.findall(r"^[0-9a-f]{64}", file.read_text(), re.MULTILINE))
    return {hmac.digest(key, b"key id", "sha256")[:8].hex(): key for key in keys}


def records_of(cluster):
    with zookeeper(cluster) as client:
        records = [json.loads(client.get(path)[0] or "{}") for path in znodes(client, "/records/volumes")]
    return {record["name"]: record for record in records if "extents" in record and not record["deleting"]}


def unseal(record, file):
    sealer = keys_in(file)[record["encryption"]["sealed_by"]]
    derived = hmac.digest(sealer, f"volume key {record['id']}".encode(), "sha256")
    return aes_key_unwrap(derived, bytes.fromhex(record["encryption"]["sealed_key"]))


def xts(key, page):
    return Cipher(algorithms.AES(key), modes.XTS(page.to_bytes(16, "little")))


def images(cluster):
    return sorted((cluster.directory / "disks").glob("*.img"))


def holders(files, *needles):
    return {file.name for file in files if file.stat().st_size and any(places_of(file, each) for each in needles)}


def read_caches(cluster):
    """The hosts' files on flash that have no name."""
    pids = [pid for daemon, pid in cluster.pids().items() if daemon.startswith("endpoint")]
    return [link for pid in pids for link in Path(f"/proc/{pid}/fd").iterdir()
            if link.is_file() and ".cache (deleted)" in str(link.readlink())]


def files_under(*directories):
    return [path for top in directories for path in top.rglob("*") if path.is_file() and not path.is_symlink()]


def problems(cluster):
    return {problem["kind"]: problem for problem in cluster.status()["problems"]}


def code_of(call, **arguments):
    with pytest.raises(ClientError) as refusal:
        call(**arguments)
    return refusal.value.response["Error"]["Code"]


def fill_volumes(cluster, key_file):
    """Returns them, and pieces of all that they have held."""
    twins = [striped(cluster, "striped", 2, units=1), Twin(cluster, "deferred", 4 * MIB, "--protect", "deferred"),
             Twin(cluster, "local", 4 * MIB, "--protect", "local")]
    pieces = [twins[0].file.read_bytes()[MIB:][:64]]
    for twin in twins:
        pieces += [twin.write(offset, length)[:64] for offset, length in [(0, MIB), (512, 1024), (MIB + 512, 512)]]
        twin.discard(64 * KIB + 512, 130 * KIB)
    cluster.wait()
    cluster.run("disk", "sleep", twins[1].disks[0])
    pieces.append(twins[1].write(3 * MIB, 64 * KIB)[:64])

    # The page that XTS turns into zeros must not be taken for a hole.
    awkward = xts(unseal(records_of(cluster)["local"], key_file), 700).decryptor().update(bytes(PAGE))
    (source := key_file.with_name("awkward")).write_bytes(awkward)
    cluster.run("volume", "write", "local", source, "--offset", 700 * PAGE)
    overwrite(twins[2].file, 700 * PAGE, awkward)
    for twin in twins:
        twin.check()
    return twins, pieces


def fill_bucket(cluster):
    s3 = new_key(cluster, "test").client()
    objects = {SECRET_NAME: noise(100 * KIB, 11), "cold": noise(MIB, 12), "parts": noise(6 * MIB, 13)}
    sse = {"Bucket": "bucket", "ServerSideEncryption": "AES256"}
    s3.create_bucket(Bucket="bucket")
    replies = [s3.put_object(Key=SECRET_NAME, Body=objects[SECRET_NAME], Metadata={"of": SECRET_NAME}, **sse),
               s3.put_object(Bucket="bucket", Key="cold", Body=objects["cold"], StorageClass="GLACIER"),
               upload := s3.create_multipart_upload(Key="parts", **sse)]
    parts = {"Bucket": "bucket", "Key": "parts", "UploadId": upload["UploadId"]}
    replies += [part := s3.upload_part(PartNumber=1, Body=objects["parts"], **parts),
                s3.complete_multipart_upload(MultipartUpload={"Parts": [{"PartNumber": 1, "ETag": part["ETag"]}]},
                                             **parts),
                s3.copy_object(Key="copy", CopySource="bucket/parts", **sse),
                s3.head_object(Bucket="bucket", Key="copy")]
    assert {reply["ServerSideEncryption"] for reply in replies} == {"AES256"}

    def rules(algorithm):
        return {"Rules": [{"ApplyServerSideEncryptionByDefault": {"SSEAlgorithm": algorithm},
                           "BucketKeyEnabled": False}]}
    s3.put_bucket_encryption(Bucket="bucket", ServerSideEncryptionConfiguration=rules("AES256"))
    s3.delete_bucket_encryption(Bucket="bucket")
    assert s3.get_bucket_encryption(Bucket="bucket")["ServerSideEncryptionConfiguration"] == rules("AES256")
    assert code_of(s3.put_bucket_encryption, Bucket="bucket",
                   ServerSideEncryptionConfiguration=rules("aws:kms")) == "NotImplemented"
    for wish, code in [({"ServerSideEncryption": "aws:kms"}, "NotImplemented"),
                       ({"SSECustomerAlgorithm": "AES256", "SSECustomerKey": "k" * 32}, "NotImplemented"),
                       ({"ServerSideEncryption": "ROT13"}, "InvalidArgument")]:
        assert code_of(s3.put_object, Bucket="bucket", Key="refused", Body=b"x", **wish) == code

    s3.restore_object(Bucket="bucket", Key="cold", RestoreRequest={"Days": 1})
    eventually(lambda: "expiry-date" in s3.head_object(Bucket="bucket", Key="cold")["Restore"], "the restore")
    assert s3.get_object(Bucket="bucket", Key="cold", Range="bytes=600001-")["Body"].read() == objects["cold"][600001:]
    return {**objects, "copy": objects["parts"]}


def delete_another_bucket(cluster, key_file, objects):
    """Its key goes with the key volume that sealed it, and an object that was copied out of it stays."""
    s3 = new_key(cluster, "owner", "--bucket", "bucket").client()
    other = new_key(cluster, "other").client()
    other.create_bucket(Bucket="doomed")
    both = new_key(cluster, "both", "--bucket", "bucket", "--bucket", "doomed").client()
    objects["saved"] = noise(300 * KIB, 14)
    other.put_object(Bucket="doomed", Key="o", Body=objects["saved"])
    both.copy_object(Bucket="bucket", Key="saved", CopySource="doomed/o")

    # The volume's own key does not give an object away, though it does its name.
    log = min(name for name in records_of(cluster) if name.startswith("s3.1.l"))
    cluster.down()
    cluster.run("rescue", "extract", log, pack := key_file.with_name("pack"), *images(cluster), "--key-file", key_file)
    assert holders([pack], SECRET_NAME.encode()) and not holders([pack], objects[SECRET_NAME][:32])
    cluster.up()

    sealed = records_of(cluster)["s3.1.k1"]["encryption"]["sealed_key"].encode()
    assert holders(images(cluster), sealed)
    other.delete_object(Bucket="doomed", Key="o")
    other.delete_bucket(Bucket="doomed")
    eventually(lambda: "destroyed the keys" in cluster.log("gateway-g1"), "the former key volume to go")
    assert not holders(images(cluster), sealed)
    assert s3.get_object(Bucket="bucket", Key="saved")["Body"].read() == objects["saved"]


def rescue_all(cluster, scratch, key_file, left_out, twins, tree, objects):
    """From all disks but one."""
    devices = [image for image in images(cluster) if image.stem != left_out]
    other = scratch / "other.key"
    other.write_text(noise(32, 99).hex())
    out = scratch / "out"
    for command in ["extract", "striped", out], ["archive", "papers", "s", out], ["objects", "bucket", out]:
        assert "--key-file" in cluster.refused("rescue", *command, *devices)
        assert "not in the key file" in cluster.refused("rescue", *command, *devices, "--key-file", other)
        assert not out.exists()
    listed = cluster.json("rescue", "list", *devices)
    assert all(volume["encrypted"] and volume["lacks_key"] for volume in listed["volumes"])
    listed = cluster.json("rescue", "list", *devices, "--key-file", key_file)
    assert [snapshot["name"] for snapshot in listed["archives"][0]["snapshots"]] == ["s"]

    for twin in twins:
        cluster.run("rescue", "extract", twin.name, out, *(devices if twin is twins[0] else images(cluster)),
                    "--key-file", key_file)
        assert out.read_bytes() == twin.file.read_bytes()
        out.unlink()
    cluster.run("rescue", "archive", "papers", "s", scratch / "papers", *devices, "--key-file", key_file)
    assert describe(scratch / "papers") == describe(tree)
    cluster.run("rescue", "objects", "bucket", out, *devices, "--key-file", key_file)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == objects

    release.build()
    old = run(release.BUILD / "coldstore", "rescue", "extract", "local", scratch / "old", *images(cluster), status=1)
    assert re.search("version|format", old.stderr) and not (scratch / "old").exists()


def test_the_disks_hold_no_plaintext_and_no_key_and_are_rescued_with_the_key_file(make_cluster, scratch):
    key_file = scratch / "cluster.key"
    cluster = make_cluster("--hosts", 2, "--disks", 5, "--disk-size", "1G", "--code", "2+2", "--s3",
                           "--encrypt", key_file)
    cluster.environment["XDG_CACHE_HOME"] = str(scratch / "cache")
    twins, pieces = fill_volumes(cluster, key_file)
    big = noise(17 * MIB, 10)  # more than a row
    tree = make_tree(scratch / "tree", {SECRET_NAME: big})
    cluster.run("archive", "create", "papers")
    cluster.run("archive", "put", "papers", "s", tree)
    objects = fill_bucket(cluster)
    delete_another_bucket(cluster, key_file, objects)
    assert cluster.json("verify")["consistent"]

    records = records_of(cluster)
    keys = [unseal(record, key_file) for record in records.values()]
    assert len(set(keys)) == len(records)
    keys = [key[:32] for key in [*keys, *keys_in(key_file).values()]]
    keys += [key.hex().encode() for key in keys]
    pieces += [content[at:][:32] for content in [big, *objects.values()] for at in range(100, len(content), 8 * MIB)]
    pieces.append(SECRET_NAME.encode())
    restored = files_under(cluster.directory / "flash" / "g1" / "restored")
    caches = read_caches(cluster)
    assert restored and any(cache.stat().st_blocks for cache in caches)
    assert not holders([*caches, *restored], *pieces, *keys)

    # Killed, so that the journals are as they were in use.
    left_out, local_disk = twins[0].disks[0], twins[2].disks[0]
    cluster.kill("gateway-g1", "endpoint-h1", "endpoint-h2")
    cluster.down()
    hosts_flash = files_under(cluster.directory / "flash" / "h1", cluster.directory / "flash" / "h2")
    assert not holders([*images(cluster), *hosts_flash], *pieces)
    assert not holders(files_under(cluster.directory), *keys)
    # The same search does find a page, once it has been encrypted as the manual says.
    stored = xts(unseal(records["local"], key_file), 200).encryptor().update(
        twins[2].file.read_bytes()[200 * PAGE:][:PAGE])
    assert holders(images(cluster), stored) == {f"{local_disk}.img"}
    rescue_all(cluster, scratch, key_file, left_out, twins, tree, objects)


def save_the_key(cluster, scratch):
    assert cluster.status()["health"] == "ok" and "for good" in problems(cluster)["unsaved-key"]["what"]
    cluster.run("status", "--check", status=1)
    assert "not a copy" in cluster.refused("key", "saved", scratch / "cluster.key")
    (scratch / "other.key").touch(0o600)
    (scratch / "other.key").write_text(noise(32, 1).hex())
    assert "lacks key" in cluster.refused("key", "saved", scratch / "other.key")
    assert "not hold this cluster's key" in cluster.refused("up", cluster.directory, "--encrypt", scratch / "other.key")
    (scratch / "safe").mkdir()
    follow(cluster, "The key file has no copy", scratch)
    cluster.run("status", "--check")
    assert "save a copy" not in cluster.up().stderr


def change_the_key(cluster, scratch, twin):
    before = records_of(cluster)["v"]
    former = Path(shutil.copy(scratch / "cluster.key", scratch / "former.key"))
    sealed = before["encryption"]["sealed_key"].encode()
    absent, = twin.parity_disks
    assert len(holders(images(cluster), sealed)) == 2
    pull(cluster, absent)
    with QemuSession(twin.url) as session:
        session.do("read 0 64k")
        assert absent in follow(cluster, "The key has to be changed", scratch).stderr
        session.do("read 0 64k")
    assert not holders(images(cluster), sealed)
    put_back(cluster, absent)
    cluster.wait()
    eventually(lambda: not holders(images(cluster), sealed), "the disk that was away to forget the former seal")

    after = records_of(cluster)["v"]
    assert after["encryption"]["sealed_by"] == cluster.json("key", "status")["key"] not in keys_in(former)
    assert unseal(after, scratch / "cluster.key") == unseal(before, former)
    assert "lacks key" in cluster.refused("key", "change", former, "--yes")
    assert "key change" in {entry["action"] for entry in cluster.json("audit")}
    return former


def keep_a_standby_behind(cluster, scratch):
    """It would serve nothing after a takeover."""
    name, = cluster.status()["standbys"]
    cluster.edit(f"master-{name}", encryption_key_file=str(scratch / "safe" / "cluster.key"))
    cluster.kill(f"master-{name}")
    with (log := scratch / "standby.log").open("w") as output:
        standby = subprocess.Popen([BUILD / "coldstore-master", cluster.directory / "etc" / f"master-{name}.json"],
                                   env=cluster.environment, stdout=output, stderr=output)
    try:
        eventually(lambda: "listens on" in log.read_text(), "the standby to run")
        cluster.run("key", "add", scratch / "cluster.key")
        shutil.copy(scratch / "cluster.key", scratch / "newest.key")
        assert f"Master {name} lacks" in cluster.refused("key", "change", scratch / "newest.key", "--yes")
    finally:
        standby.terminate()
        standby.wait()


def lose_the_key_file(cluster, scratch, twin, former):
    key_file = scratch / "cluster.key"
    key_file.unlink()
    eventually(lambda: "key-file" in problems(cluster), "the Master to miss its file")
    twin.check()
    cluster.down()
    assert "a new key would open nothing" in cluster.refused("up", cluster.directory, "--encrypt", key_file)
    assert not key_file.exists()
    assert "not in the key file" in cluster.refused("rescue", "extract", "v", scratch / "out", *images(cluster),
                                                    "--key-file", former)
    shutil.copy(former, key_file)
    assert "which is not in" in cluster.refused("up", cluster.directory)
    assert cluster.json("volume", "show", "v")["state"] == "offline"
    assert "needs key" in cluster.refused("volume", "create", "new", "1M")
    follow(cluster, "The key file is lost", scratch)
    twin.check()


def test_the_key_is_saved_changed_lost_and_put_back(new_cluster, scratch):
    cluster = new_cluster()
    made = cluster.up("--masters", 2, "--disks", 4, "--disk-size", "1G", "--code", "2+1",
                      "--encrypt", scratch / "cluster.key")
    assert "save a copy" in made.stderr and "all data is lost" in made.stderr
    assert (scratch / "cluster.key").stat().st_mode & 0o777 == 0o600
    twin = Twin(cluster, "v", 4 * MIB).fill()
    save_the_key(cluster, scratch)
    former = change_the_key(cluster, scratch, twin)

    keep_a_standby_behind(cluster, scratch)
    lose_the_key_file(cluster, scratch, twin, former)

    # The records come back from the disks with their sealed keys, and the Master goes on with the same key.
    current = cluster.json("key", "status")["key"]
    cluster.down()
    shutil.rmtree(cluster.directory / "zookeeper")
    cluster.up()
    cluster.run("rescue", "metadata")
    cluster.wait()
    twin.check()
    assert cluster.json("key", "status")["key"] == current and "unsaved-key" in problems(cluster)


def test_deleting_a_volume_destroys_its_key_and_a_retired_disk_is_erased(make_cluster, scratch):
    cluster = make_cluster("--disks", 4, "--disk-size", "1G", "--code", "2+1")
    plain = Twin(cluster, "plain", 4 * MIB)
    data = plain.write(0, 4 * MIB)
    assert not cluster.json("key", "status")["encrypted"]
    cluster.up("--encrypt", scratch / "cluster.key")
    assert "1 plain volume" in problems(cluster)["plain-volumes"]["what"]

    for protect in "sync", "local":
        Twin(cluster, protect, 8 * MIB, "--protect", protect).fill()
        sealed = records_of(cluster)[protect]["encryption"]["sealed_key"].encode()
        assert holders(images(cluster), sealed)
        cluster.run("volume", "delete", protect, "--yes")
        assert not holders(images(cluster), sealed)
        with zookeeper(cluster) as client:
            assert not any(sealed in (client.get(path)[0] or b"") for path in znodes(client))
        Twin(cluster, f"after-{protect}", 8 * MIB, "--protect", "sync").check()

    disk, = plain.disks
    image = cluster.image(disk)
    assert "retire it first" in cluster.refused("disk", "erase", disk, "--yes")
    cluster.run("disk", "add", sparse_file(cluster.image("new"), GIB), "--burn-in", 0)
    cluster.run("disk", "retire", disk)
    cluster.wait()
    assert "--yes" in cluster.run("disk", "erase", disk, status=None).stderr and places_of(image, data[:64])

    # It is held up, and outlasts its host.
    cluster.run("task", "pause", "erase")
    cluster.run("disk", "erase", disk, "--yes", "--no-wait")
    assert [(task["kind"], task["subject"]) for task in cluster.json("tasks") if task["subject"] == disk] == [
        ("erase", disk)]
    assert not disks_of(cluster)[disk]["may_be_pulled"]
    cluster.kill("endpoint-h1")
    cluster.up()
    cluster.run("task", "resume", "erase")
    assert cluster.json("disk", "erase", disk, "--yes")["erasure"]["state"] == "done"
    assert allocated_bytes(image) < MIB
    run("cmp", "--bytes", GIB, image, "/dev/zero")
    assert "(erased)" in cluster.run("disk", "list").stdout

    cluster.run("disk", "add", image, "--burn-in", 0)
    moved = Twin(cluster, "moved", 8 * MIB, "--protect", "local")
    moved.write(MIB + 512, MIB)
    cluster.run("disk", "retire", first := moved.disks[0])
    cluster.wait()
    assert moved.disks != [first]
    moved.check()
    cluster.run("disk", "add", sparse_file(cluster.image("newer"), GIB), "--burn-in", 0)
    follow(cluster, "A disk leaves the building", scratch)
    run("cmp", "--bytes", GIB, cluster.image("d3"), "/dev/zero")
    cluster.wait()
    plain.check()


def test_init_gives_the_key_to_the_masters_alone(new_cluster, scratch):
    cluster, key_file, site = new_cluster(), scratch / "cluster.key", scratch / "site.json"
    site.write_text(json.dumps({"version": 1, "machines": [
        {"name": "m1", "address": "127.0.0.1", "roles": ["zookeeper", "master"]},
        {"name": "h1", "address": "127.0.0.2", "roles": ["endpoint"]}]}))
    out = scratch / "site"
    assert "save a copy" in cluster.run("init", site, out, "--encrypt", key_file).stderr
    cluster.run("key", "add", key_file)
    cluster.run("init", site, out, "--encrypt", key_file)
    cluster.run("init", site, out)
    assert keys_in(out / "machines" / "m1" / "cluster.key") == keys_in(key_file) and len(keys_in(key_file)) == 2
    assert json.loads((out / "machines" / "m1" / "master.json").read_text())["encryption_key_file"] == "cluster.key"
    digits = [key.hex().encode() for key in keys_in(key_file).values()]
    assert holders(files_under(out / "machines"), *digits) == {"cluster.key"}
    assert not holders(files_under(out / "machines" / "h1"), *digits)

    key_file.write_text(noise(32, 1).hex())
    assert "not hold this cluster's key" in cluster.refused("init", site, out, "--encrypt", key_file)
    (out / "keys" / "cluster.key").unlink()
    assert "the cluster is encrypted" in cluster.refused("init", site, out)
