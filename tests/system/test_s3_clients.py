"""boto3, aws-cli, rclone and restic at their real jobs, with the settings that they come with."""
import json
import os
import shutil
import signal
from contextlib import ExitStack

import pytest

from harness.damage import noise
from harness.disks import pull
from harness.machine import KIB, MIB, eventually, run
from harness.s3 import new_key, owner
from harness.s3_programs import aws, rclone, restic
from harness.trees import make_tree

ODD_NAMES = ["a b+c%20d&e=f?.txt", "été/写真 ①.jpg", "~!@#$^()[]{};,'", "dots/..hidden/x.", "-rf"]


def monday(top):
    """The large file goes in parts."""
    return make_tree(top, {"empty": b"", "large": noise(18 * MIB + 1, 1),
                           **{name: name.encode() for name in ODD_NAMES},
                           **{f"photos/{n % 5}/{n}.raw": noise(n * 3 * KIB + 1, n) for n in range(40)}})


def change(top, seed, count, size):
    """Adds files, and replaces and removes some."""
    shutil.rmtree(top / "photos" / str(seed))
    make_tree(top, {"photos/0/5.raw": noise(seed * KIB, seed),
                    **{f"day{seed}/{n}": noise(size, 100 * seed + n) for n in range(count)}})


class Jobs:
    """Each program keeps the tree in a bucket of its own name."""

    def __init__(self, key, tree):
        self.tree, self.back = tree, tree.with_name("back")
        self.aws, self.rclone, self.restic, self.boto3 = aws(key), rclone(key), restic(key, "restic"), key.client()
        self.aws("s3", "mb", "s3://aws")
        self.rclone("mkdir", "cold:rclone")
        self.restic("init")
        self.boto3.create_bucket(Bucket="boto3")

    def back_up(self):
        self.aws("s3", "sync", "--delete", self.tree, "s3://aws")
        self.rclone("sync", self.tree, "cold:rclone", "--s3-upload-cutoff", "8M")
        self.restic("backup", self.tree)
        self.boto3.upload_file(str(self.tree / "large"), "boto3", "large")

    def assert_restored(self, copy):
        run("diff", "-r", self.tree, copy)
        shutil.rmtree(self.back)

    def restore(self):
        self.aws("s3", "sync", "s3://aws", self.back)
        self.assert_restored(self.back)
        self.rclone("copy", "cold:rclone", self.back)
        self.assert_restored(self.back)
        self.restic("restore", "latest", "--target", self.back)
        self.assert_restored(self.back / self.tree.relative_to("/"))
        self.boto3.download_file("boto3", "large", str(self.back))
        assert self.back.read_bytes() == (self.tree / "large").read_bytes()
        self.back.unlink()

    def check(self):
        assert self.aws("s3", "sync", "--delete", self.tree, "s3://aws").stdout == "", "nothing is sent twice"
        assert "0 differences" in self.rclone("check", self.tree, "cold:rclone").stderr
        assert "no errors" in self.restic("check", "--read-data").stdout

    def prune(self):
        self.restic("forget", "--keep-last", 1, "--prune", "--max-unused", 0)
        assert len(json.loads(self.restic("snapshots", "--json").stdout)) == 1

    def keys_in(self, bucket):
        return {entry["Key"] for entry in self.boto3.list_objects_v2(Bucket=bucket).get("Contents", [])}

    def back_up_across(self, fault):
        """Each program is held once it has stored something, so that the fault meets all in the middle of their job.
        Their own limits on bandwidth keep them from finishing before that."""
        (config := self.tree.with_name("aws.conf")).write_text("[default]\ns3 =\n  max_bandwidth = 4MB/s\n")
        self.aws.environment["AWS_CONFIG_FILE"] = str(config)
        starts = {"aws": lambda: self.aws.start("s3", "sync", "--delete", self.tree, "s3://aws"),
                  "rclone": lambda: self.rclone.start("sync", self.tree, "cold:rclone", "--bwlimit", "4M"),
                  "restic": lambda: self.restic.start("backup", self.tree, "--limit-upload", 4096)}
        with ExitStack() as stack:
            running = []
            for bucket, start in starts.items():
                before = self.keys_in(bucket)
                running.append(stack.enter_context(start()))
                stack.callback(running[-1].kill)
                eventually(lambda: self.keys_in(bucket) - before, f"{bucket} to begin")
                running[-1].send_signal(signal.SIGSTOP)
            assert [program.poll() for program in running] == [None] * 3
            for program in running:
                program.send_signal(signal.SIGCONT)
            fault()
            assert [program.wait(200) for program in running] == [0] * 3
        self.aws.environment["AWS_CONFIG_FILE"] = os.devnull


@pytest.mark.timeout(600)
def test_backups_go_on_across_a_killed_gateway_and_two_lost_disks(make_cluster, scratch):
    cluster = make_cluster("--gateways", 2, "--code", "4+2", "--disks", 8, "--disk-size", "1G")
    first = owner(cluster)
    other = {"g1": "g2", "g2": "g1"}[first]
    jobs = Jobs(new_key(cluster, "laptop").at(cluster, other), monday(scratch / "tree"))
    jobs.back_up()
    jobs.check()
    files = [path for path in jobs.tree.rglob("*") if path.is_file()]
    shown = cluster.json("s3", "bucket", "show", "rclone")
    assert (shown["objects"], shown["bytes"]) == (len(files), sum(path.stat().st_size for path in files))

    change(jobs.tree, 1, 32, 768 * KIB)
    jobs.back_up_across(lambda: cluster.kill(f"gateway-{first}"))
    assert owner(cluster, other_than=first) == other
    jobs.check()

    volumes = cluster.json("volume", "list")
    holders = dict.fromkeys(disk for kind in ("disks", "parity_disks") for volume in volumes for disk in volume[kind])
    pull(cluster, *list(holders)[:2])
    assert cluster.status()["disks_online"] == 6
    jobs.restore()
    change(jobs.tree, 2, 4, MIB)
    jobs.back_up()
    jobs.prune()
    jobs.check()
    jobs.restore()

    jobs.aws("s3", "rb", "--force", "s3://aws")
    jobs.rclone("purge", "cold:rclone")
    assert [bucket["name"] for bucket in cluster.json("s3", "bucket", "list")] == ["boto3", "restic"]


def test_the_programs_work_over_tls_and_restic_with_an_append_only_key(make_cluster, scratch):
    """Over TLS they sign no payload, and send other kinds of body."""
    cluster = make_cluster("--s3-tls", "--code", "2+1", "--disks", 3, "--disk-size", "1G")
    key = new_key(cluster, "laptop")
    assert key.endpoint.startswith("https://127.0.0.1:") and key.ca_file == str(cluster.ca_file)
    jobs = Jobs(key, monday(scratch / "tree"))
    jobs.back_up()
    change(jobs.tree, 1, 1, KIB)
    jobs.restic = restic(new_key(cluster, "nightly", "--bucket", "restic", "--append-only"), "restic")
    jobs.back_up()
    jobs.restore()
    assert len(json.loads(jobs.restic("snapshots", "--json").stdout)) == 2
    assert not [key for key in jobs.keys_in("restic") if key.startswith("locks/")]
