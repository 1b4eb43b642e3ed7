"""A volume beside a sparse file that holds what the volume must."""
import zlib

from harness.cluster import Cluster
from harness.damage import noise, overwrite
from harness.machine import KIB, sparse_file
from harness.qemu import assert_same, qemu_io

SEGMENT = 62 * 128 * KIB
STRIPE_UNIT = SEGMENT // 2


class Twin:
    def __init__(self, cluster: Cluster, name: str, size: int, *options: object) -> None:
        """Creates the volume."""
        self.cluster, self.name, self.size = cluster, name, size
        self.url = cluster.create(name, size, *options)
        volume = cluster.json("volume", "show", name)
        self.file = sparse_file(cluster.directory.parent / f"{volume['id']}.twin", size)
        self._seed = zlib.crc32(name.encode())

    @property
    def disks(self) -> list[str]:
        return list(self.cluster.json("volume", "show", self.name)["disks"])

    @property
    def parity_disks(self) -> list[str]:
        return list(self.cluster.json("volume", "show", self.name)["parity_disks"])

    def write(self, offset: int, length: int) -> bytes:
        """Writes noise that differs each time, and returns it."""
        self._seed += 1
        data = noise(length, self._seed)
        piece = self.file.with_suffix(".piece")
        piece.write_bytes(data)
        self.cluster.run("volume", "write", self.name, piece, "--offset", offset)
        piece.unlink()
        overwrite(self.file, offset, data)
        return data

    def fill(self) -> "Twin":
        self.write(0, self.size)
        return self

    def discard(self, offset: int, length: int) -> None:
        qemu_io(self.url, f"discard {offset} {length}")
        overwrite(self.file, offset, bytes(length))

    def check(self) -> None:
        assert_same(self.file, self.url)


def striped(cluster: Cluster, name: str, disks: int, *options: object, units: int = 2) -> Twin:
    """A volume that is full of noise, with `units` stripe units on each of that many disks."""
    twin = Twin(cluster, name, disks * units * STRIPE_UNIT, "--stripe", disks, *options).fill()
    assert len(twin.disks) == disks
    return twin
