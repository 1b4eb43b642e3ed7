"""Stores a directory on a volume of a temporary cluster, damages one disk, destroys two, crashes a host under a
writer, and reads it all back. It also keeps the directory's files in an archive, and in an S3 bucket."""
import argparse
import hashlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from harness.cluster import Cluster
from harness.machine import BUILD, GIB, KIB, MIB, run
from harness.s3 import new_key, owner
from harness.s3_programs import aws
from harness.trees import describe

PAGE = 4 * KIB
BLOCK = 128 * KIB
WOUNDS = 8
WOUND_SPACING = 16 * MIB  # two segments, so that each wound has its segment's parity to itself


def step(title: str) -> None:
    print(f"\n== {title}")


def show(cluster: Cluster, *arguments: object) -> None:
    print("$ coldstore", shlex.join(map(str, arguments)))
    print(cluster.run(*arguments, timeout=None).stdout, end="")


def pack(source: Path, archive: Path) -> None:
    def outside_the_demo(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
        return None if source / member.name == archive.parent else member

    with tarfile.open(archive, "w") as tar:
        tar.add(source, ".", filter=outside_the_demo)
        print(f"{source}: {sum(member.isfile() for member in tar.getmembers())} files")


def digest(path: Path, size: int) -> str:
    total = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(min(MIB, size - file.tell())):
            total.update(chunk)
    return total.hexdigest()


def pages(path: Path) -> Iterator[tuple[int, bytes]]:
    """The offsets and contents of the pages that hold anything."""
    with path.open("rb") as file:
        while chunk := file.read(MIB):
            if chunk.count(0) < len(chunk):
                base = file.tell() - len(chunk)
                yield from ((base + at, chunk[at:at + PAGE]) for at in range(0, len(chunk), PAGE))


def find_stored_data(image: Path, archive: Path) -> Iterator[int]:
    """Places far apart in the image at which a block of the archive begins."""
    beginnings = {hash(page) for offset, page in pages(archive) if offset % BLOCK == 0 and any(page)}
    earliest = 0
    for offset, page in pages(image):
        if offset >= earliest and hash(page) in beginnings:
            yield offset
            earliest = offset + WOUND_SPACING


def damage(image: Path, archive: Path) -> None:
    wounds = [(offset, 2 * BLOCK, "stored data") for _, offset in zip(range(WOUNDS), find_stored_data(image, archive))]
    wounds += [(0, MIB, "the start of the disk"), (image.stat().st_size - MIB, MIB, "the end of the disk")]
    with image.open("r+b") as file:
        for offset, length, what in sorted(wounds):
            print(f"{length // KIB:5} KiB of noise at byte {offset:<11} {what}")
            file.seek(offset)
            file.write(os.urandom(length))


def start(cluster: Cluster, *options: object) -> None:
    """Shows what `up` says of the cluster, without its suggestions."""
    print("$ coldstore", shlex.join(map(str, ("up", cluster.directory, *options))))
    print(cluster.up(*options).stdout.partition("\n\n")[0])


def read_back(cluster: Cluster, archive: Path) -> None:
    show(cluster, "volume", "read", "demo", copy := archive.with_name("returned.tar"))
    compare(archive, copy)


def compare(archive: Path, copy: Path) -> None:
    size = archive.stat().st_size
    stored, returned = digest(archive, size), digest(copy, size)
    copy.unlink()
    print(f"SHA-256 stored:   {stored}\nSHA-256 returned: {returned}")
    if stored != returned:
        sys.exit("demo: what came back differs from what was stored")
    print(f"All {size} bytes came back identical.")


def survive_rot(cluster: Cluster, archive: Path, disk: str) -> None:
    step(f"Stop it, and damage {disk}")
    show(cluster, "down", cluster.directory)
    damage(cluster.image(disk), archive)

    step("Start it again, and read everything back")
    start(cluster)
    read_back(cluster, archive)

    step("Look for damage that is left, and see what was repaired")
    show(cluster, "scrub", disk)
    show(cluster, "disk", "show", disk)


def survive_loss(cluster: Cluster, archive: Path, *disks: str) -> None:
    step("Stop it, and destroy two disks: one with the data, and one with its parity")
    show(cluster, "down", cluster.directory)
    for disk in disks:
        print("$ rm", shlex.quote(str(cluster.image(disk))))
        cluster.image(disk).unlink()

    step("Start it without them, and read everything back")
    start(cluster)
    read_back(cluster, archive)

    step("Rebuild them on the spare disks, and read everything back")
    for disk in disks:
        show(cluster, "disk", "fail", disk)
    show(cluster, "wait")
    show(cluster, "verify")
    show(cluster, "status")
    read_back(cluster, archive)


def keep_snapshots(cluster: Cluster, source: Path, work: Path) -> None:
    """It archives what was packed, which cannot change meanwhile."""
    files, restored = work / "files", work / "restored"
    files.mkdir()
    run("tar", "--extract", "--file", work / "stored.tar", "--directory", files, timeout=3600)
    cluster.environment["XDG_CACHE_HOME"] = str(work / "cache")

    step(f"Archive the files of {source}, twice")
    show(cluster, "archive", "create", "demo")
    for snapshot in "monday", "tuesday":
        show(cluster, "archive", "put", "demo", snapshot, files)
    show(cluster, "archive", "stats", "demo")

    step("Delete the catalogue's cache, and restore the second snapshot")
    shutil.rmtree(work / "cache")
    show(cluster, "archive", "get", "demo", "tuesday", restored, "--plan")
    show(cluster, "archive", "get", "demo", "tuesday", restored)
    if describe(restored) != describe(files):
        sys.exit("demo: what was restored differs from what was archived")
    print("Every file came back identical, with its mode, owner and time.")


def keep_objects(cluster: Cluster, archive: Path) -> None:
    def show_aws(*arguments: object) -> None:
        print("$ aws", shlex.join(map(str, arguments)))
        print(aws(key)(*arguments, timeout=None).stdout, end="")

    step("Add two S3 gateways, and put the directory into a bucket with aws-cli")
    start(cluster, "--gateways", 2)
    first = owner(cluster)
    print('$ eval "$(coldstore s3 key create demo --env)"')
    key = new_key(cluster, "demo").at(cluster, "g2" if first == "g1" else "g1")
    show_aws("s3", "mb", "s3://demo")
    show_aws("s3", "cp", "--no-progress", archive, "s3://demo/")
    show(cluster, "s3", "bucket", "list")

    step(f"Kill {first}, which has the buckets open, and get the object from the other gateway")
    print(f"$ kill -9 {cluster.pid(f'gateway-{first}')}")
    cluster.kill(f"gateway-{first}")
    show_aws("s3", "cp", "--no-progress", f"s3://demo/{archive.name}", copy := archive.with_name("returned.tar"))
    compare(archive, copy)


def survive_crash(cluster: Cluster, archive: Path) -> None:
    size = archive.stat().st_size
    step("Start another cluster: 16 disks and 4 hosts on a simulated USB fabric")
    start(cluster, "--sim", "--hosts", 4, "--disks", 16, "--disk-size", f"{1 + 2 * size // GIB}G")
    show(cluster, "volume", "create", "demo", f"{size // MIB + 1}M")
    host = cluster.json("volume", "show", "demo")["host"]

    step(f"Store the directory again, and crash {host} halfway")
    print("$ coldstore volume write demo - &")
    with cluster.start("volume", "write", "demo", "-", stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as writer:
        assert writer.stdin
        with archive.open("rb") as file:
            for number, chunk in enumerate(iter(lambda: file.read(MIB), b"")):
                if number == size // MIB // 2:
                    show(cluster, "sim", "crash", host)
                    crashed = time.monotonic()
                writer.stdin.write(chunk)
    if writer.returncode != 0:
        sys.exit("demo: the writer failed")
    print(f"The writer saw no error, and had written the rest {time.monotonic() - crashed:.1f} s after the crash.")
    show(cluster, "wait")
    show(cluster, "volume", "show", "demo")
    show(cluster, "status")
    read_back(cluster, archive)


def demonstrate(source: Path, work: Path, cluster: Cluster) -> None:
    archive = work / "stored.tar"
    step("Pack the directory")
    pack(source, archive)
    size = archive.stat().st_size

    step("Start a cluster with 4+2 parity on eight disks, and store it over iSCSI")
    start(cluster, "--code", "4+2", "--disks", 8, "--disk-size", f"{1 + 2 * size // GIB}G")
    show(cluster, "volume", "create", "demo", f"{size // MIB + 1}M")
    show(cluster, "volume", "write", "demo", archive)
    volume = cluster.json("volume", "show", "demo")

    survive_rot(cluster, archive, volume["disks"][0])
    survive_loss(cluster, archive, volume["disks"][0], volume["parity_disks"][0])
    cluster.run("volume", "delete", "demo", "--yes")
    keep_snapshots(cluster, source, work)
    keep_objects(cluster, archive)
    cluster.down()
    with closing(Cluster(work / "unit")) as unit:
        survive_crash(unit, archive)


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run demo", description=__doc__)
    parser.add_argument("directory", metavar="DIR", nargs="?", type=Path, default=Path("/usr/include"))
    source = parser.parse_args().directory.resolve()
    if not source.is_dir():
        parser.error(f"{source} is not a directory")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="coldstore-demo-") as work:
        cluster = Cluster(Path(work, "cluster"))
        try:
            demonstrate(source, Path(work).resolve(), cluster)
        finally:
            cluster.close()

    tool = shlex.quote(str(BUILD / "coldstore"))
    step("Those clusters are gone. To keep one running")
    print(f"{tool} up ~/coldstore\nexport COLDSTORE_CLUSTER=~/coldstore\n"
          f"{tool} volume create photos 10G\n{tool} volume url photos")


if __name__ == "__main__":
    try:
        main()
    except (AssertionError, OSError) as failure:
        sys.exit(f"demo: {failure}")
    except KeyboardInterrupt:
        sys.exit("demo: interrupted")
