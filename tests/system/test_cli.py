"""The command line: usage, output, bad input, and copying in and out."""
import json
import os
import pty
import random
import re
import signal
import subprocess

import pytest

from harness.damage import BLOCK, destroy_blocks, noise
from harness.machine import BUILD, GIB, KIB, MIB, PROJECT, allocated_bytes, eventually, mounted, run, sparse_file
from harness.qemu import qemu_io


def tool(*arguments, **options):
    """Runs the tool where no cluster is."""
    return run(BUILD / "coldstore", *arguments, env={**os.environ, "COLDSTORE_CLUSTER": str(BUILD / "absent")},
               **options)


def commands():
    return re.findall(r"^  ([a-z][a-z0-9]*(?: [a-z]+){0,2}) ", tool("--help").stdout, re.MULTILINE)


def noise_file(path, size, seed=0):
    path.write_bytes(noise(size, seed))
    return path


def contents(cluster, *options):
    with cluster.start("volume", "read", "v", "-", *options, stdout=subprocess.PIPE) as reader:
        data = reader.stdout.read()
    assert reader.returncode == 0
    return data


def feed(cluster, data, *options):
    """Pipes the data into volume v, and returns the exit status and the complaint."""
    with cluster.start("volume", "write", "v", "-", *options, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as writer:
        complaint = writer.communicate(data)[1]
    return writer.returncode, complaint.decode()


def rot(cluster, data, blocks):
    """Spoils those blocks of volume v, which holds `data`, on its disk."""
    destroy_blocks(cluster.image(cluster.json("volume", "show", "v")["disks"][0]), data, *blocks, length=64)


def test_every_command_has_help_and_is_in_the_manual():
    manual = (PROJECT / "docs/reference/cli.md").read_text()
    assert {"up", "status", "volume attach", "rescue extract"} <= set(commands())
    for command in commands():
        text = tool(*command.split(), "--help").stdout
        assert text.startswith(f"Usage: coldstore {command} ")
        assert json.loads(tool("--json", "help", *command.split()).stdout) == {"help": text}
        assert f"`{command}" in manual
        for option in re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE):
            assert option in manual, f"{command} {option}"
    assert tool("--version").stdout == f"coldstore {json.loads(tool('--version', '--json').stdout)['version']}\n"


@pytest.mark.parametrize("arguments, words", [
    (["stauts"], "did you mean coldstore status?"),
    (["volumes"], "did you mean coldstore volume?"),
    (["volume", "craete", "v", "1M"], "did you mean coldstore volume create?"),
    (["volume"], "see coldstore volume --help"),
    (["volume", "create", "v"], "needs SIZE"),
    (["volume", "create", "v", "2", "GB"], '"GB" is one argument too many'),
    (["volume", "create", "v", "1M", "--servce", "s"], "did you mean --service?"),
    (["volume", "create", "v", "1M", "--service", "a b"], "not a valid service name"),
    (["volume", "create", "v", "1M", "--protect", "raid"], "sync, deferred or local"),
    (["volume", "create", "v", "1M", "--stripe", "0"], "--stripe must be"),
    *((["volume", "create", name, "1M"], "not a valid volume name")
      for name in ["", "../x", "a b", "é", "\udcff", "a\nb", "$(id)", ".", "x" * 64]),
    *((["volume", "grow", "v", size], "size") for size in ["0", "-1", "", "1X", "lots", "9" * 30]),
    (["volume", "read", "v", "f", "--offset", "x"], "--offset"),
    (["volume", "attach", "v", "--timeout", "0"], "--timeout must be above 0"),
    (["wait", "--timeout", "soon"], "--timeout must be"),
    (["volume", "create", "v", "1M", "--stripe", "32"], "--stripe must be"),
    (["volume", "accept", "a b"], "not a valid volume name"),
    (["disk", "fail"], "needs NAME"),
    (["disk", "add", "--bay", "d1", "--host", "h1"], "--host cannot go with --bay"),
    (["disk", "add", "image", "--unit", "u1"], "needs --bay"),
    (["s3", "key"], "see coldstore s3 key --help"),
    (["s3", "key", "craete", "k"], "did you mean coldstore s3 key create?"),
    (["s3", "key", "create", "$(id)"], "not a valid key name"),
    (["s3", "key", "create", "k", "--bucket", "Photos"], "not a bucket's name"),
    (["s3", "key", "create", "k", "--read-only", "--append-only"], "cannot go with"),
    (["s3", "bucket", "show", "../keys"], "not a bucket's name"),
    (["s3", "bucket", "set", "photos"], "needs --quota"),
    (["s3", "bucket", "set", "photos", "--quota", "lots"], "--quota"),
    (["verify", "d1"], "too many"),
    (["scrub", "d/1"], "not a valid disk name"),
    (["rescue", "extract", "v", "out"], "needs DEVICE"),
], ids=ascii)
def test_wrong_usage_needs_no_cluster(arguments, words):
    done = tool(*arguments, status=2)
    assert done.stdout == "" and done.stderr.startswith("coldstore: ") and words in done.stderr
    error = json.loads(tool(*arguments, "--json", status=2).stdout)["error"]
    assert done.stderr == f"coldstore: {error['message']}\n  {error['hint']}\n"


def test_a_command_that_asks_nothing_takes_yes_too(scratch):
    for command in ["disk", "retire", "d1"], ["volume", "create", "v", "1G"]:
        assert "absent" in run(BUILD / "coldstore", "-c", scratch / "absent", *command, "--yes", status=1).stderr


def test_a_bad_client_file_is_named(scratch):
    assert "coldstore up DIR" in tool("status", status=1).stderr
    (scratch / "client.json").write_text('{"version": 1,\n"masters": [}')
    assert re.search(r"client\.json.*2", tool("-c", scratch, "status", status=1).stderr)


def test_output_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "w") as full:
        done = subprocess.run([BUILD / "coldstore", "--version"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and "cannot write to standard output" in done.stderr


def test_the_life_of_a_volume(cluster):
    assert cluster.json("volume", "list") == []
    made = cluster.json("volume", "create", "v", "1.5m", "--service=mail")
    assert (made["name"], made["size"], made["host"], made["parity_disks"]) == ("v", 1536 * KIB, "h1", [])
    assert cluster.json("volume", "show", "v") == made and cluster.json("volume", "list") == [made]
    assert cluster.run("volume", "list").stdout.splitlines()[1].split() == \
        ["v", "1.5", "MiB", "serving", "local", "mail", "h1", *made["disks"], "-"]
    assert made["id"] in cluster.run("volume", "show", "v").stdout
    assert cluster.json("volume", "url", "v")["url"] == cluster.url("v")

    assert "already exists" in cluster.refused("volume", "create", "v", "1M")
    assert cluster.json("volume", "create", "w", "1T", status=1)["error"]["code"] == "full"
    assert cluster.json("volume", "grow", "v", "1M", status=1)["error"]["code"] == "invalid"
    for verb, *rest in (["show"], ["url"], ["grow", "2M"], ["delete", "--yes"], ["write", "-"]):
        assert cluster.json("volume", verb, "w", *rest, status=1)["error"]["code"] == "not_found"
    assert "--yes" in cluster.refused("volume", "delete", "v")
    assert cluster.json("volume", "list") == [made]

    assert cluster.json("volume", "grow", "v", "20 MB")["size"] == 20_000_768
    assert cluster.json("volume", "delete", "v", "--yes") == {"name": "v", "id": made["id"]}
    assert cluster.json("volume", "list") == []


def test_delete_asks_on_a_terminal(cluster):
    cluster.create("v", "1M")
    for answer, status, left in ((b"\n", 1, 1), (b"yesterday\n", 1, 1), (b"y\n", 0, 0)):
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        assert "Really delete volume v (1 MiB)?" in \
            cluster.run("volume", "delete", "v", stdin=theirs, status=status).stderr
        os.close(ours)
        os.close(theirs)
        assert len(cluster.json("volume", "list")) == left


def test_a_write_touches_only_its_own_bytes(cluster, scratch):
    qemu_io(cluster.create("v", "40M"), "write -P 7 0 40M")
    model = bytearray([7]) * (40 * MIB)
    for offset, size in ((0, 0), (0, 1), (0, 30 * MIB + 77), (511, 2), (MIB - 3, 2 * MIB), (40 * MIB - 513, 513)):
        data = noise_file(scratch / "in", size, seed=size).read_bytes()
        assert cluster.json("volume", "write", "v", scratch / "in", "--offset", offset)["bytes"] == size
        model[offset:offset + size] = data
    for offset, data in ((5, bytes(3 * MIB + 1)), (9 * MIB + 1, b"piped" * 700_001)):
        assert feed(cluster, data, "--offset", offset) == (0, "")
        model[offset:offset + len(data)] = data
    assert feed(cluster, b"0123456789", "--length", 4) == (0, "")
    model[:4] = b"0123"
    assert contents(cluster) == model
    assert contents(cluster, "--offset", 9 * MIB, "--length", 1001) == model[9 * MIB:][:1001]
    assert contents(cluster, "--offset", "40M") == b""


def test_what_does_not_fit_is_refused(cluster, scratch):
    cluster.create("v", "2M")
    big = noise_file(scratch / "big", 2 * MIB + 1)
    assert "does not fit" in cluster.refused("volume", "write", "v", big)
    with big.open() as source:
        assert "does not fit" in cluster.run("volume", "write", "v", "-", stdin=source, status=1).stderr
    assert "does not fit" in cluster.refused("volume", "write", "v", big, "--offset", 1, "--length", "2M")
    assert "has only" in cluster.refused("volume", "write", "v", noise_file(scratch / "small", 5), "--length", 6)
    assert "is a directory" in cluster.refused("volume", "write", "v", scratch)
    assert "No such file" in cluster.refused("volume", "write", "v", scratch / "absent")
    assert "beyond" in cluster.refused("volume", "read", "v", scratch / "out", "--offset", "3M")
    assert "has only" in cluster.refused("volume", "read", "v", scratch / "out", "--length", "3M")
    assert "No space" in cluster.refused("volume", "read", "v", "/dev/full")
    assert "in use" in cluster.refused("volume", "read", "v", cluster.image("d1"))
    assert "error" in cluster.json("volume", "read", "v", "-", status=2)
    assert contents(cluster) == bytes(2 * MIB) and not (scratch / "out").exists()

    assert feed(cluster, big.read_bytes()[:-1]) == (0, "")
    status, complaint = feed(cluster, big.read_bytes())
    assert status == 1 and f"took only its first {2 * MIB} bytes" in complaint
    status, complaint = feed(cluster, b"abc", "--length", 4)
    assert status == 1 and "ended after 3 of 4 bytes" in complaint


def test_a_read_replaces_a_file_with_a_sparse_one(cluster, scratch):
    qemu_io(cluster.create("v", "64M"), "write -P 7 1M 4k")
    out = noise_file(scratch / "out", 65 * MIB)
    cluster.run("volume", "read", "v", out)
    assert out.read_bytes() == bytes(MIB) + bytes([7]) * 4096 + bytes(63 * MIB - 4096)
    assert allocated_bytes(out) < MIB


def test_a_write_rides_through_a_restart(cluster):
    cluster.create("v", "64M")
    data = random.Random(1).randbytes(64 * MIB)
    with cluster.start("volume", "write", "v", "-", stdin=subprocess.PIPE, stderr=subprocess.PIPE) as writer:
        writer.stdin.write(data[:40 * MIB])
        cluster.kill("endpoint-h1")
        cluster.up()
        complaint = writer.communicate(data[40 * MIB:])[1]
    assert writer.returncode == 0 and b"lost the connection" in complaint
    assert contents(cluster) == data


def test_repair_and_loss_are_reported(cluster, scratch):
    cluster.create("v", "16M")
    data = noise_file(scratch / "in", 16 * MIB).read_bytes()
    cluster.run("volume", "write", "v", scratch / "in")
    rot(cluster, data, [3, 70])
    scrub = cluster.json("scrub")
    assert (scrub["repaired_blocks"], scrub["lost_blocks"]) == (2, 0) and scrub["checked_bytes"] >= len(data)
    assert [disk["name"] for disk in scrub["disks"]] == ["d1", "d2"]
    assert cluster.json("scrub", "d1")["repaired_blocks"] == 0
    assert re.search(r"^repaired: +2 blocks", cluster.run("status").stdout, re.MULTILINE)

    rot(cluster, data, [9, 10, 11])
    (scratch / "out").mkdir()
    complaint = cluster.refused("volume", "read", "v", scratch / "out" / "copy", status=3)
    first, last = map(int, re.search(r"cannot read volume v: bytes (\d+) to (\d+) are damaged", complaint).groups())
    assert 9 * BLOCK == first < last < 12 * BLOCK
    assert not os.listdir(scratch / "out")
    assert contents(cluster, "--offset", 12 * BLOCK) == data[12 * BLOCK:]
    scrub = cluster.json("scrub", status=3)
    assert scrub["lost_blocks"] == 3 and scrub["error"]["code"] == "damaged"
    ranges = "".join(rf"unreadable: +bytes {block * BLOCK} to {block * BLOCK + 4095} .*\n" for block in (9, 10, 11))
    assert re.search(rf"health: +damaged.*\nproblem: .*volume v.*\n{ranges}action: ",
                     cluster.run("status", status=3).stdout)
    assert cluster.json("status", status=3)["health"] == "damaged"
    assert "volume v" in cluster.refused("wait", status=3)
    assert re.findall(r"unreadable: +bytes (\d+) to", cluster.run("volume", "show", "v").stdout) == \
        [str(block * BLOCK) for block in (9, 10, 11)]

    cluster.run("volume", "write", "v", scratch / "in")
    eventually(lambda: cluster.json("status", status=None)["health"] == "ok", "the damage to be gone")


def test_a_missing_disk_is_named(cluster, scratch):
    lost = cluster.json("volume", "create", "v", "1M")["disks"][0]
    spare = {"d1": "d2", "d2": "d1"}[lost]
    cluster.down()
    cluster.image(spare).rename(scratch / "spare.img")
    cluster.up()
    assert cluster.json("status")["health"] == "degraded"
    assert f"disk {spare}" in cluster.refused("wait", "--timeout", 0.2)
    assert f"cannot scrub disk {spare}: it is offline" in cluster.refused("scrub")
    assert "offline" in cluster.run("disk", "show", spare).stdout

    cluster.down()
    cluster.image(lost).rename(scratch / "lost.img")
    cluster.up()
    assert f"disk {lost} is offline" in cluster.refused("volume", "read", "v", scratch / "out", status=3)


def test_wait_outlasts_a_restart(cluster):
    cluster.kill("endpoint-h1")
    eventually(lambda: cluster.json("status")["health"] == "degraded", "the host to be missed")
    cluster.kill("master-m1")
    with cluster.start("wait", "--json", stdout=subprocess.PIPE) as waiter:
        cluster.up()
        assert json.loads(waiter.communicate(timeout=60)[0])["health"] == "ok"
    assert waiter.returncode == 0


def test_a_scrub_is_ordered_again_after_a_restart(cluster, scratch):
    cluster.create("v", "8M")
    data = noise_file(scratch / "in", 8 * MIB).read_bytes()
    cluster.run("volume", "write", "v", scratch / "in")
    rot(cluster, data, [5])
    cluster.signal(signal.SIGSTOP, "endpoint-h1")
    with cluster.start("scrub", "--json", stdout=subprocess.PIPE) as scrubber:
        with pytest.raises(subprocess.TimeoutExpired):
            scrubber.wait(1)
        cluster.kill("endpoint-h1")
        cluster.up()
        assert json.loads(scrubber.communicate(timeout=120)[0])["repaired_blocks"] == 1
    assert scrubber.returncode == 0


def test_a_full_filesystem_is_named(new_cluster, scratch):
    with mounted("none", scratch / "small", "-t", "tmpfs", "-o", "size=24M"):
        cluster = new_cluster()
        cluster.up("--device", sparse_file(scratch / "small" / "disk.img", GIB))
        cluster.create("v", "64M")
        error = cluster.json("volume", "write", "v", noise_file(scratch / "in", 64 * MIB), status=1)["error"]
        assert error["code"] == "full"
        assert re.match(r"cannot write volume v: bytes \d+ to \d+ were not stored: disk d1 ", error["message"])
        cluster.down()


def test_a_cluster_that_is_down_says_so(cluster):
    cluster.down()
    error = cluster.json("volume", "create", "v", "1M", status=1)["error"]
    assert error["code"] == "unavailable" and "coldstore up" in error["hint"]
    assert "no Master answers" in cluster.refused("wait", "--timeout", 1)


def test_disks_are_added_with_care(cluster, scratch):
    image = sparse_file(scratch / "new disk.img", GIB)
    run("mkfs.ext4", "-q", image)
    assert "--wipe" in cluster.refused("disk", "add", image)
    assert "--burn-in" in cluster.refused("disk", "add", image, "--wipe", "--burn-in", "soon", status=2)
    assert "h9" in cluster.refused("disk", "add", image, "--wipe", "--host", "h9")
    run("e2fsck", "-fn", image)

    disk = cluster.json("disk", "add", image.name, "--wipe", "--burn-in", 0, "--host", "h1", cwd=scratch)
    assert (disk["name"], disk["path"], disk["state"], disk["power"]) == ("d3", str(image), "pending", "spinning")
    assert cluster.json("disk", "show", "d3")["id"] == disk["id"]
    assert [disk["name"] for disk in cluster.json("disk", "list")] == ["d1", "d2", "d3"]
    assert cluster.run("disk", "list").stdout.splitlines()[3].endswith(str(image))


def test_rescue_gets_its_arguments_as_they_are(cluster, scratch):
    cluster.create("v", "1M")
    data = noise_file(scratch / "in", MIB).read_bytes()
    cluster.run("volume", "write", "v", scratch / "in")
    cluster.down()
    done = tool("--json", "rescue", "extract", "v", "--", "--an odd; name", cluster.image("d1"), cluster.image("d2"),
                cwd=scratch)
    assert json.loads(done.stdout)["size"] == MIB and (scratch / "--an odd; name").read_bytes() == data
