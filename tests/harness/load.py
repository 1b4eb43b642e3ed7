"""Connected initiators that write at random, each in its own part of a volume."""
import os
import random
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from harness.cluster import Cluster
from harness.machine import KIB, MIB, eventually, run
from harness.qemu import QemuSession
from harness.twin import Twin

WRITERS = 4


class Load(Twin):
    def __init__(self, cluster: Cluster, name: str, *options: object) -> None:
        super().__init__(cluster, name, 64 * MIB, *options)
        self._counts = [0] * WRITERS
        self._stop = threading.Event()
        self._writers: list[Future[None]] = []

    def _keep_writing(self, session: QemuSession, number: int) -> None:
        dice = random.Random(number)
        part = self.size // WRITERS
        with self.file.open("r+b") as file:
            while not self._stop.is_set():
                length = dice.choice([512, 4 * KIB, 12 * KIB, 128 * KIB, 512 * KIB])
                offset = number * part + dice.randrange(0, part - length, dice.choice([512, 128 * KIB]))
                pattern = dice.randrange(1, 256)
                session.do(f"write -P {pattern} {offset} {length}")
                os.pwrite(file.fileno(), bytes([pattern]) * length, offset)
                self._counts[number] += 1

    @contextmanager
    def running(self) -> Iterator["Load"]:
        """No write may fail meanwhile."""
        with ThreadPoolExecutor(WRITERS) as pool, ExitStack() as sessions:
            sessions.callback(self._stop.set)
            self._writers = [pool.submit(self._keep_writing, sessions.enter_context(QemuSession(self.url)), number)
                             for number in range(WRITERS)]
            self.progresses()
            yield self
            self._stop.set()
            for writer in self._writers:
                writer.result()

    def progresses(self) -> None:
        """Waits until every writer has had ten more writes acknowledged."""
        goals = [count + 10 for count in self._counts]

        def arrived() -> bool:
            for writer in self._writers:
                if writer.done():
                    writer.result()
            return all(count >= goal for count, goal in zip(self._counts, goals))
        eventually(arrived, "the writers", timeout=120)

    def check(self) -> None:
        """Not by `qemu-img compare`, whose questions about so many holes take tgt longer than reading them."""
        copy = self.file.with_suffix(".copy")
        run("qemu-img", "dd", "-f", "raw", "-O", "raw", "bs=4M", f"if={self.url}", f"of={copy}")
        run("cmp", self.file, copy)
        copy.unlink()

    def check_all(self) -> None:
        """The contents, and that the cluster has come to no harm."""
        self.check()
        assert self.cluster.json("scrub")["lost_blocks"] == 0
        assert self.cluster.status()["health"] == "ok"
