"""Damages disk images by what they hold, knowing nothing of the layout."""
import mmap
import os
import random
from pathlib import Path

from harness.machine import KIB

BLOCK = 128 * KIB


def noise(size: int, seed: int) -> bytes:
    return random.Random(seed).randbytes(size)


def overwrite(image: Path, offset: int, data: bytes) -> None:
    """A negative offset counts from the end."""
    with image.open("r+b") as file:
        file.seek(offset, os.SEEK_END if offset < 0 else os.SEEK_SET)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def places_of(image: Path, needle: bytes) -> list[int]:
    """Every offset at which the bytes lie. Holes are not searched."""
    found = []
    with image.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as content:
        end = 0
        while end < len(content):
            try:
                start = file.seek(end, os.SEEK_DATA)
            except OSError:
                break
            end = file.seek(start, os.SEEK_HOLE)
            # Python 3.11's find() reads a byte beyond where it is told to stop, which must still be mapped.
            while (start := content.find(needle, start, min(end, len(content) - 1)) + 1) > 0:
                found.append(start - 1)
        if content[-len(needle):] == needle:
            found.append(len(content) - len(needle))
    return found


def destroy_blocks(image: Path, data: bytes, *numbers: int, length: int = BLOCK) -> None:
    """Overwrites every copy of these blocks of `data`, which must be noise, or their first `length` bytes."""
    for number in numbers:
        places = places_of(image, data[number * BLOCK:][:64])
        assert places, f"block {number} is not in {image}"
        for place in places:
            overwrite(image, place, noise(length, place))
