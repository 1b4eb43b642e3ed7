"""`coldstore up` and `down`."""
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from harness.machine import BUILD, GIB, MIB, allocated_bytes, eventually, run, sparse_file
from harness.qemu import qemu_io

SMALL = ("--disks", 1, "--disk-size", "1G")
ONE_HOST = {"zookeeper", "master-m1", "portal-m1", "endpoint-h1", "tgtd-h1"}
NOBODY = 65534
# As a killed process does whose last thread waits for a disk, it holds a pid file and a port for 4 s more.
SLOW_TO_DIE = """
import ctypes, fcntl, os, socket, sys, threading
pid_file = open(sys.argv[1], "w")
fcntl.flock(pid_file, fcntl.LOCK_EX)
print(os.getpid(), file=pid_file, flush=True)
host, port = sys.argv[2].split(":")
server = socket.create_server((host, int(port)))
threading.Timer(4, os._exit, [0]).start()
ctypes.CDLL(None).pthread_exit(None)
"""


def listen_on(address):
    host, port = address.split(":")
    return socket.create_server((host, int(port)))


def test_the_defaults_and_the_files(make_cluster):
    cluster = make_cluster()
    disks = cluster.json("disk", "list")
    assert [(disk["name"], disk["host"], disk["state"], disk["size"], disk["local_parity"]) for disk in disks] == \
        [(f"d{number}", "h1", "contributing", 4 * GIB, 2) for number in range(1, 9)]
    assert allocated_bytes(cluster.image("d8")) < 16 * MIB
    assert (cluster.status()["health"], cluster.status()["code"]) == ("ok", "5+2")
    assert cluster.pids().keys() == cluster.logs().keys() == ONE_HOST
    assert (cluster.directory / "flash" / "h1").is_dir()
    for private in cluster.directory / "etc" / "secret", cluster.image("d1"):
        assert private.stat().st_mode & 0o777 == 0o600
    for text in *cluster.directory.glob("*.json"), *cluster.directory.glob("etc/*.*"):
        assert cluster.secret not in text.read_text()


def test_hosts_and_masters(make_cluster):
    cluster = make_cluster("--hosts", 3, "--masters", 2, "--disks", 4, "--disk-size", "1.5G", "--local-parity", 3)
    status = cluster.json("status")
    assert {status["master"], *status["standbys"]} == {"m1", "m2"}
    assert [host["portal"].split(":")[0] for host in status["hosts"]] == ["127.0.0.2", "127.0.0.3", "127.0.0.4"]
    assert [(disk["host"], disk["local_parity"]) for disk in cluster.json("disk", "list")] == \
        [("h1", 3), ("h2", 3), ("h3", 3), ("h1", 3)]


def test_it_listens_only_on_its_own_loopback_ports(cluster):
    pids = cluster.processes()
    ours = [line.split()[3] for line in run("ss", "-Hltnp").stdout.splitlines()
            if any(f"pid={pid}," in line for pid in pids)]
    master, endpoint = cluster.config("master-m1"), cluster.config("endpoint-h1")
    console = cluster.status()["console"].removeprefix("http://").removesuffix("/")
    assert sorted(ours) == sorted([master["zookeeper"]["servers"], master["listen"], console, endpoint["listen"],
                                   endpoint["portal"], master["portal"]])
    assert all(address.startswith("127.") for address in ours)


def test_zookeeper_purges_its_old_snapshots_and_logs(make_cluster):
    """Each start writes a snapshot and begins a log. It also purges all but three, before or after that."""
    cluster = make_cluster(*SMALL)
    data = cluster.directory / "zookeeper" / "version-2"
    first = set(data.iterdir())
    for number in range(5):
        cluster.new_token(f"t{number}", "--role", "viewer")
        cluster.kill("zookeeper")
        cluster.up()
    eventually(lambda: len(list(data.glob("snapshot.*"))) <= 4 and not first & set(data.iterdir()), "the purge")
    assert {f"t{number}" for number in range(5)} < {token["name"] for token in cluster.json("token", "list")}


def test_up_and_down_can_be_repeated_and_urls_stay(make_cluster):
    cluster = make_cluster(*SMALL)
    url = cluster.create("v", "16M")
    qemu_io(url, "write -P 7 0 1M")
    pids = cluster.pids()
    assert cluster.json("up", cluster.directory)["health"] == "ok"
    cluster.up(*SMALL, "--hosts", 1)
    for option, value in ("--disks", 2), ("--disk-size", "2G"), ("--hosts", 2), ("--device", cluster.image("d1")):
        assert option in cluster.refused("up", cluster.directory, option, value)
    assert cluster.pids() == pids

    for _ in range(2):
        cluster.down()
        assert cluster.leftovers() == []
    cluster.up()
    qemu_io(url, "read -P 7 0 1M")


@pytest.mark.parametrize("options, status, words", [
    (("--disks", 0), 2, "--disks"),
    (("--hosts", "many"), 2, "--hosts"),
    (("--masters", 10), 2, "--masters"),
    (("--local-parity", 4), 2, "--local-parity"),
    *((("--code", code), 2, "write K+M") for code in ("", "4", "4+0", "0+2", "3+5", "31+2", "4+2+1", "four")),
    (("--code", "7+2"), 2, "needs 9 disks"),
    (("--rebuild", "fast"), 2, "parallel or staggered"),
    (("--rebuild-delay", "-1"), 2, "--rebuild-delay"),
    (("--parity-lag", "86401"), 2, "--parity-lag"),
    (("--disk-size", "1023M"), 2, "1 GiB"),
    (("--disk-size", "big"), 2, "size"),
    (("--device", "absent", "--disk-size", "1G"), 2, "--device"),
    (("--device", "absent"), 1, "absent"),
])
def test_bad_options_create_nothing(new_cluster, scratch, options, status, words):
    cluster = new_cluster("parent/cluster")
    assert words in cluster.run("up", cluster.directory, *options, status=status, cwd=scratch).stderr
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("options, code", [
    (("--disks", 3), None),
    (("--disks", 4), "1+2"),
    (("--disks", 3, "--code", "2+1"), "2+1"),
    (("--disks", 34), "13+3"),
])
def test_the_code_decides_the_default_protection(make_cluster, options, code):
    cluster = make_cluster("--disk-size", "1G", *options)
    volume = cluster.json("volume", "create", "v", "16M")
    assert cluster.status()["code"] == code
    assert (volume["protect"], len(volume["parity_disks"])) == (("sync", int(code[-1])) if code else ("local", 0))
    qemu_io(cluster.url("v"), "write -P 7 0 1M", "read -P 7 0 1M")


def test_the_code_is_fixed_and_the_care_of_groups_can_be_changed(make_cluster, scratch):
    cluster = make_cluster("--disks", 4, "--disk-size", "1G", "--masters", 2, "--rebuild-delay", 7)
    cluster.run("disk", "add", sparse_file(scratch / "fifth.img", GIB))
    assert cluster.status()["code"] == "1+2"
    assert "--code" in cluster.refused("up", cluster.directory, "--code", "2+2")
    before = cluster.pids()
    cluster.up("--code", "1+2", "--rebuild-delay", 7)
    assert cluster.pids() == before

    cluster.up("--parity-lag", 0, "--rebuild", "staggered")
    cluster.up()
    assert {daemon for daemon, pid in cluster.pids().items() if pid != before[daemon]} == {"master-m1", "master-m2"}
    for master in map(cluster.config, ("master-m1", "master-m2")):
        assert (master["rebuild_delay"], master["parity_lag"], master["rebuild"]) == (7, 0, "staggered")


def test_a_foreign_directory_is_left_alone(new_cluster):
    cluster = new_cluster()
    assert str(cluster.directory) in cluster.refused("down", cluster.directory)
    cluster.directory.mkdir()
    (cluster.directory / "thesis").write_text("only copy")
    assert "not empty" in cluster.refused("up", cluster.directory)
    assert "no cluster" in cluster.refused("down", cluster.directory)
    assert [path.name for path in cluster.directory.iterdir()] == ["thesis"]


def test_an_odd_and_long_directory_beside_another_cluster(new_cluster, cluster):
    odd = new_cluster("it's a \"dir\", ${é}\\ 冷 *[%s]=#/" + "long" * 50 + "/" + "er" * 100)
    printed = odd.up(*SMALL).stdout
    urls = [each.create("v", "16M") for each in (odd, cluster)]
    qemu_io(urls[0], "write -P 1 0 1M")
    qemu_io(urls[1], "write -P 2 0 1M")
    odd.kill(*ONE_HOST)
    odd.up()
    qemu_io(urls[0], "read -P 1 0 1M")
    export, = (line for line in printed.splitlines() if "export " in line)
    assert run("sh", "-c", export + '; printf %s "$COLDSTORE_CLUSTER"').stdout == str(odd.directory)
    odd.down()
    qemu_io(urls[1], "read -P 2 0 1M")


def test_a_directory_can_be_moved_and_a_copy_leaves_the_original_alone(new_cluster, make_cluster):
    original = make_cluster(*SMALL)
    qemu_io(original.create("v", "16M"), "write -P 1 0 1M")
    original.down()
    copy, moved = new_cluster(), new_cluster()
    run("cp", "-a", original.directory, copy.directory)
    assert "is a copy" in copy.refused("up", copy.directory)
    original.directory.rename(moved.directory)
    for cluster in copy, moved:
        cluster.up()
        qemu_io(cluster.url("v"), "read -P 1 0 1M", "write -P 2 0 1M")
        cluster.down()


def test_two_at_once_make_one_cluster(new_cluster):
    cluster = new_cluster()
    both = [cluster.start("up", cluster.directory, *SMALL) for _ in range(2)]
    assert [process.wait() for process in both] == [0, 0]
    assert [disk["name"] for disk in cluster.json("disk", "list")] == ["d1"]
    assert list(cluster.processes().values()).count("java") == 1


@pytest.mark.parametrize("milestone", ["cluster.json", "run/zookeeper.pid", "log/endpoint-h1.log", "disks/d6.img"])
def test_a_first_up_that_was_killed_is_finished(new_cluster, milestone):
    cluster = new_cluster()
    first = cluster.start("up", cluster.directory, "--disks", 6, "--disk-size", "1G")
    while not (cluster.directory / milestone).exists() and first.poll() is None:
        pass
    first.kill()
    first.wait()
    cluster.up()
    assert not any("already running" in log for log in cluster.logs().values())
    assert [(disk["name"], disk["online"]) for disk in cluster.json("disk", "list")] == \
        [(f"d{number}", True) for number in range(1, 7)]


def test_a_daemon_that_has_yet_to_claim_its_pid_file_is_known(make_cluster):
    cluster = make_cluster(*SMALL)
    (cluster.directory / "run" / "master-m1.pid").unlink()
    before = cluster.processes()
    cluster.up()
    assert cluster.processes() == before
    cluster.down()
    assert cluster.leftovers() == []


def test_taken_ports_are_replaced(make_cluster, keep):
    cluster = make_cluster(*SMALL)
    qemu_io(cluster.create("v", "16M"), "write -P 7 0 1M")
    endpoint = cluster.config("endpoint-h1")
    cluster.kill("zookeeper", "endpoint-h1")
    eventually(lambda: not {"java", "tgtd"} & set(cluster.processes().values()), "the ports")
    keep(listen_on(endpoint["portal"]))
    keep(listen_on(endpoint["zookeeper"]["servers"]))
    warnings = cluster.up().stderr
    assert "zookeeper moves" in warnings and "tgtd-h1 moves" in warnings
    assert cluster.config("endpoint-h1")["listen"] == endpoint["listen"]
    qemu_io(cluster.url("v"), "read -P 7 0 1M")


def test_a_daemon_that_is_slow_to_die_keeps_its_port_and_the_others_run_on(make_cluster):
    cluster = make_cluster(*SMALL)
    settings, before = cluster.config("master-m1"), cluster.pids()
    cluster.kill("master-m1")
    eventually(lambda: "coldstore-maste" not in cluster.processes().values(), "the port")
    command = [sys.executable, "-c", SLOW_TO_DIE, cluster.directory / "run" / "master-m1.pid", settings["listen"]]
    with subprocess.Popen(command) as dying:
        eventually(lambda: "\nState:\tZ" in Path(f"/proc/{dying.pid}/status").read_text(), "its first thread to end")
        assert cluster.up().stderr == ""
    assert dying.returncode == 0
    assert cluster.config("master-m1") == settings and cluster.pid("endpoint-h1") == before["endpoint-h1"]


def test_edits_are_kept_and_a_daemon_that_refuses_them_is_quoted(make_cluster):
    cluster = make_cluster(*SMALL)
    path = cluster.directory / "etc" / "endpoint-h1.json"
    settings = cluster.config("endpoint-h1")
    cluster.kill("endpoint-h1")
    path.write_text("{\n  broken")
    assert "endpoint-h1.json:2" in cluster.refused("up", cluster.directory)
    path.write_text(json.dumps({**settings, "rakc": "r7"}))
    assert '"rakc" is not a known key' in cluster.refused("up", cluster.directory)
    path.write_text(json.dumps({**settings, "rack": "r7"}))
    cluster.up()
    assert cluster.json("status")["hosts"][0]["rack"] == "r7"


def test_only_the_lock_says_what_runs(make_cluster):
    cluster = make_cluster(*SMALL)
    cluster.kill("master-m1")
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        for daemon in "master-m1", "zookeeper":
            (cluster.directory / "run" / f"{daemon}.pid").write_text(f"{bystander.pid}\n")
        cluster.up()
        cluster.signal(signal.SIGSTOP, "master-m1", "endpoint-h1", "tgtd-h1")
        cluster.down()
        assert cluster.leftovers() == []
        assert bystander.poll() is None


def test_down_clears_up_after_a_crash(cluster):
    cluster.create("v", "16M")
    for pid in cluster.processes():
        if pid != cluster.pid("zookeeper"):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    cluster.down()
    assert cluster.leftovers() == []


@contextmanager
def as_ordinary_user():
    """Gives a directory, and a command line that runs coldstore in it without root.

    Debian lets every user open /dev/fuse and some containers do not, so root lends the user a node of its own in a
    private mount namespace.
    """
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        if os.geteuid() != 0:
            yield home, [BUILD / "coldstore"]
            return
        os.chown(home, NOBODY, NOBODY)
        (home / "clientlib").mkdir()
        for built in *BUILD.glob("coldstore*"), *BUILD.glob("clientlib/*.so.*"):
            if built.is_file():
                shutil.copy(built, home / built.relative_to(BUILD))
        (home / "dev").mkdir()
        script = (f"mount -t tmpfs none dev && mknod -m 600 dev/fuse c 10 229 && chown {NOBODY} dev/fuse && "
                  "mount --bind dev/fuse /dev/fuse && echo ready && exec cat")
        with subprocess.Popen(["unshare", "--mount", "sh", "-c", script], cwd=home, stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE) as namespace:
            assert namespace.stdout.readline() == b"ready\n"
            yield home, ["nsenter", "--mount", "--root", "--target", namespace.pid,
                         "setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", home / "coldstore"]
            assert " fuse" not in Path(f"/proc/{namespace.pid}/mountinfo").read_text().partition(name)[2]


def test_nothing_needs_root(new_cluster, keep):
    home, tool = keep(as_ordinary_user())
    cluster = new_cluster(home / "cluster", tool=tool)
    cluster.up(*SMALL)
    assert all(Path(f"/proc/{pid}").stat().st_uid != 0 for pid in cluster.pids().values())
    url = cluster.create("v", "16M")
    qemu_io(url, "write -P 7 0 1M")
    cluster.kill(*ONE_HOST)
    cluster.up()
    qemu_io(url, "read -P 7 0 1M")
    assert cluster.json("scrub")["lost_blocks"] == 0
