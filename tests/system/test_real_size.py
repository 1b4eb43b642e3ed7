"""Work on disks of 20 TB costs what they store, and not what they could hold. Only counts are asserted, never times."""
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from harness.damage import noise
from harness.machine import GIB, KIB, MIB, allocated_bytes, mounted, run, sparse_file
from harness.meter import Meter, memory_of, resident_bytes
from harness.network import Namespace
from harness.qemu import qemu_io
from harness.s3 import new_key, owner
from harness.trees import make_tree
from harness.twin import STRIPE_UNIT

pytestmark = pytest.mark.soak

MB, GB, TB = 10**6, 10**9, 10**12
SEGMENT = 2 * STRIPE_UNIT
DISKS, VOLUMES, OBJECTS, SNAPSHOTS = 16, 100, 2000, 300
THIN_VOLUMES = 4  # each is half as large again as a disk
PLACES = 8  # at which each of those has a MiB
PIECE = 32768 * SEGMENT  # that one move takes
# Which disk holds what is left to chance, so the other steps meet more of the contents in one run than in another.
STEADY = ("up", "volume create", "restart", "status", "verify", "scrub", "disk add", "rescue list", "extract")


@pytest.fixture
def roomy(scratch, keep):
    """A file system that takes files of 20 TB, which ext4 does not, and a network with no other traffic."""
    image = sparse_file(scratch / "xfs.img", 10 * GIB)
    run("mkfs.xfs", "-q", image)
    keep(Namespace(keep(ExitStack())).entered())
    run("ip", "address", "add", "127.0.0.1/8", "dev", "lo")
    return keep(mounted(image, scratch / "xfs", "-o", "loop"))


def thin_size(disk_size):
    return disk_size * 3 // 2 // MIB * MIB


def places(disk_size):
    return [thin_size(disk_size) * number // PLACES // MIB * MIB for number in range(PLACES)]


def fill(cluster, meter, disk_size):
    with meter.step("volume create"):
        cluster.create("local", disk_size // 4, "--protect", "local")
        for number in range(THIN_VOLUMES):
            cluster.create(f"thin{number}", thin_size(disk_size), "--stripe", 4 if number % 2 else 1)
    with meter.step("fill volumes"):
        qemu_io(cluster.url("local"), "write -P 7 0 1M")
        for number in range(THIN_VOLUMES):
            qemu_io(cluster.url(f"thin{number}"), *(f"write -P 7 {place} 1M" for place in places(disk_size)))
        for number in range(VOLUMES):
            qemu_io(cluster.create(f"v{number}", "16M"), f"write -P {number + 1} 0 256k")
    with meter.step("put objects"), ThreadPoolExecutor(8) as pool:
        s3 = new_key(cluster, "writer").client()
        s3.create_bucket(Bucket="bucket")
        list(pool.map(lambda number: s3.put_object(Bucket="bucket", Key=str(number), Body=noise(16 * KIB, number)),
                      range(OBJECTS)))
    with meter.step("put snapshots"):
        cluster.run("archive", "create", "nights")
        for number in range(SNAPSHOTS):
            tree = make_tree(cluster.directory / "tree", {str(number % 20): noise(40 * KIB, number)})
            cluster.run("archive", "put", "nights", f"night{number}", tree)
    return s3


def check_contents(cluster, s3, disk_size):
    for name in ("thin0", "thin1", "thin3"):
        qemu_io(cluster.url(name), *(f"read -P 7 {place} 1M" for place in places(disk_size)))
    for number in range(VOLUMES):
        qemu_io(cluster.url(f"v{number}"), f"read -P {number + 1} 0 256k")
    owner(cluster)
    for number in range(OBJECTS):
        assert s3.get_object(Bucket="bucket", Key=str(number))["Body"].read() == noise(16 * KIB, number)
    cluster.run("archive", "check", "nights")
    assert cluster.json("verify")["mismatched_blocks"] == 0


def look_after(cluster, meter, disk_size):
    def wait():
        cluster.run("wait", "--timeout", 1200)

    def add_disk(name, host):
        cluster.run("disk", "add", sparse_file(cluster.image(name), disk_size), "--host", host, "--burn-in", 0)
        wait()

    cluster.kill(*cluster.pids())
    with meter.step("restart", starts_hosts=True):
        cluster.up()
        wait()
    for command in ("status", "verify", "scrub"):
        with meter.step(command):
            cluster.run(command)
    with meter.step("disk add"):
        add_disk("new1", "h1")
        add_disk("new2", "h2")
    for step, verb, volume in (("rebuild", "fail", "thin0"), ("retire", "retire", "thin1")):
        with meter.step(step):
            cluster.run("disk", verb, cluster.json("volume", "show", volume)["disks"][0])
            wait()
    with meter.step("volume delete"):
        cluster.run("volume", "delete", "thin2", "--yes")
        wait()
    with meter.step("code set"):
        cluster.run("code", "set", "10+3", "--yes")
        wait()


def rescue(cluster, name, *arguments, status=0):
    """Returns the bytes that it read from the disks, and its peak of memory."""
    done = run("time", "--format", "cost: %e %I %M", *cluster.tool, "rescue", *arguments, status=status)
    seconds, sectors, kibibytes = map(float, re.findall(r"cost: (\S+) (\d+) (\d+)", done.stderr)[0])
    print(f"{name:20} {seconds:8.2f} {sectors * 512 / MB:9.1f} {kibibytes * KIB / MB:30.0f}")
    return sectors * 512, kibibytes * KIB


def rescues(cluster, disk_size):
    out = cluster.directory / "out"
    own = cluster.json("volume", "show", "thin0")["disks"][0]
    paths = {disk["name"]: disk["path"] for disk in cluster.json("disk", "list") if disk["state"] != "expired"}
    others = [path for name, path in paths.items() if name != own]
    cluster.down()
    costs = {"rescue list": rescue(cluster, "rescue list", "list", *paths.values())}
    for name, disks, whole in (("extract", paths.values(), True), ("extract, decoding", others, True),
                               ("extract, one disk", [paths[own]], False)):
        costs[name] = rescue(cluster, name, "extract", "thin0", out, *disks, status=0 if whole else 3)
        assert allocated_bytes(out) <= 2 * PLACES * MIB
        with out.open("rb") as copy:
            for place in places(disk_size)[:PLACES if whole else 1]:
                copy.seek(place)
                assert copy.read(2 * MIB) == bytes([7]) * MIB + bytes(MIB)
    return costs


def live(cluster, disk_size):
    """A cluster's life, and what each step of it cost."""
    print(f"\n{DISKS} disks of {disk_size // GB} GB")
    cluster.timeout = 1300
    meter = Meter(cluster)
    with meter.step("up", starts_hosts=True):
        cluster.up("--hosts", 4, "--disks", DISKS, "--disk-size", disk_size, "--s3", "--idle", 0)
    s3 = fill(cluster, meter, disk_size)
    look_after(cluster, meter, disk_size)
    check_contents(cluster, s3, disk_size)
    memory = {kind: memory_of(cluster, kind) for kind in ("master", "gateway", "tgtd")}
    print("memory in MB:", {kind: size // MB for kind, size in memory.items()})
    return meter.costs, memory, rescues(cluster, disk_size)


@pytest.mark.timeout(3600)
def test_disks_of_20_tb_cost_what_disks_of_20_gb_do(roomy, new_cluster):
    small, small_memory, small_rescues = live(new_cluster("xfs/small"), 20 * GB)
    large, large_memory, large_rescues = live(new_cluster("xfs/large"), 20 * TB)
    stored = small["scrub"].read

    for step, cost in large.items():
        slack, packets = (4 * MB, 5000) if step in STEADY else (stored, 25000)
        # Each piece of a volume that moves is recorded on its disks, even if it is empty.
        pieces = THIN_VOLUMES * thin_size(20 * TB) // PIECE if step == "code set" else 0
        assert cost.read <= 2 * small[step].read + slack, step
        assert cost.written <= 2 * small[step].written + slack + pieces * 3 * MB, step
        assert cost.packets <= 3 * small[step].packets + packets + pieces * 1000, step  # heartbeats are among them
        assert cost.flash <= small[step].flash + 16 * MB, step
    for step in ("up", "restart", "verify", "scrub"):  # directories for a whole disk would take 20 MB
        assert large[step].memory <= small[step].memory + DISKS * 10 * MB, step
    for kind, memory in large_memory.items():
        assert memory <= 2 * small_memory[kind], kind
    for step, (read, memory) in large_rescues.items():
        assert read <= 2 * small_rescues[step][0] + (4 * MB if step in STEADY else stored), step
        assert memory <= 2 * small_rescues[step][1], step


@pytest.mark.timeout(3600)
def test_the_map_of_a_stored_tb_takes_the_flash_and_memory_that_the_docs_give(roomy, new_cluster):
    """A segment with one page written has as large a map as a full one."""
    cluster = new_cluster("xfs/cluster")
    cluster.timeout = 1300
    meter = Meter(cluster)
    with meter.step("up", starts_hosts=True):
        cluster.up("--disks", 1, "--disk-size", 20 * TB, "--idle", 0)
        url = cluster.create("v", "2TB", "--protect", "local")
    with meter.step("write"):
        run("qemu-img", "bench", "-w", "-f", "raw", "-d", 64, "-s", 4 * KIB, "-S", SEGMENT, "-c", TB // SEGMENT,
            "--pattern", 7, url, timeout=1800)
    cluster.kill("endpoint-h1")
    with meter.step("restart", starts_hosts=True):
        cluster.up()
    with meter.step("scrub"):
        cluster.run("scrub")

    costs = meter.costs
    assert 250 * MB <= costs["scrub"].flash <= 260 * MB
    assert costs["restart"].read <= 4 * MB
    assert max(costs[step].memory for step in ("restart", "scrub")) <= costs["up"].memory + 64 * MB


def test_a_long_stream_takes_no_more_memory_as_it_goes_on(make_cluster):
    """When freed buffers were kept until the stream ended, two passes took 6 GB."""
    cluster = make_cluster("--disks", 7, "--disk-size", "9G", "--code", "4+2", "--idle", 0)
    url = cluster.create("v", GIB)
    for pattern in range(1, 13):
        run("qemu-img", "bench", "-w", "--pattern", pattern, "-c", 768, "-d", 128, "-s", "1M", "-f", "raw", url)
    print(peak := resident_bytes(cluster, "endpoint-h1", "VmHWM"), "bytes at most")
    assert peak < 3 * GB
