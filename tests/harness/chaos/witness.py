"""Holds what `status` says against the truth: the simulator's wiring, the processes that run, and reads."""
import time
from collections import Counter
from http.client import HTTPException
from pathlib import Path
from typing import Any

from harness.chaos.clients import Client
from harness.cluster import Cluster
from harness.machine import KIB
from harness.power import stats

DELAY = 5  # seconds, as docs/operating/monitoring.md states it
READ_SECONDS = 4
START_PATIENCE = 30


def losses_survived(hosts: list[str], data: int) -> tuple[int, int]:
    """Of disks and of hosts, with a member on each of `hosts`."""
    spare = max(len(hosts) - data, 0)
    loads = sorted(Counter(hosts).values(), reverse=True)
    return spare, max(count for count in range(len(loads) + 1) if sum(loads[:count]) <= spare)


def is_named(status: Any, volume: str, offset: int) -> bool:
    """Among the problems, as not to be read there."""
    return any(each["offset"] < offset + 4 * KIB and offset < each["offset"] + each["length"]
               for problem in status["problems"] if problem.get("volume") == volume
               for each in problem.get("ranges", []))


class Witness(Client):
    """It asks each Master that runs, and so never waits for an election."""

    def __init__(self, cluster: Cluster, seed: int, masters: tuple[str, ...]) -> None:
        super().__init__("witness", seed)
        self.cluster, self.masters = cluster, masters
        self.longest_untruth = 0.0
        self._untrue_since: float | None = None

    def _runs(self, daemon: str) -> bool:
        """Not by its lock, which would get in the way of a daemon that starts."""
        try:
            pid = int((self.cluster.directory / "run" / f"{daemon}.pid").read_text())
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] not in "TZX"
        except (OSError, ValueError):
            return False

    def _ask(self, *paths: str) -> list[Any] | None:
        for master in filter(self._runs, self.masters):
            try:
                replies = []
                for path in paths:
                    code, reply = self.cluster.http(master, "GET", path)
                    if code != 200:
                        break
                    replies.append(reply)
                else:
                    return replies
            except (OSError, HTTPException):
                pass
        return None

    def _hosts_that_answer(self, disks: list[Any]) -> dict[str, str]:
        """By disk. Nobody can know what has become of a disk whose relay is open, so it counts where it was left."""
        try:
            wired = {bay: disk["host"] for bay, disk in stats(self.cluster)["disks"].items()}
        except (OSError, HTTPException):
            return {}  # the unit has no power
        hosts = {disk["name"]: wired.get(disk["bay"]) or (disk["power"] == "off" and disk["host"]) for disk in disks}
        return {name: host for name, host in hosts.items() if host and self._runs(f"endpoint-{host}")}

    def _untruth(self, status: Any, groups: list[Any], disks: list[Any]) -> str | None:
        hosts = self._hosts_that_answer(disks)
        said = status["survives_disks"], status["survives_hosts"]
        truths = []
        for group in groups:
            members = [member["disk"] for member in group["members"]]
            self.counts["groups short of members"] += not set(members) <= set(hosts)
            if group["volumes"] and group["state"] != "forming":
                truths.append(losses_survived([hosts[disk] for disk in members if disk in hosts],
                                              sum(member["role"] == "data" for member in group["members"])))
        truth = tuple(map(min, zip(*truths)))
        # A member that is there may still be catching up, so status may rightly say less until all is calm.
        is_calm = status["health"] == "ok" and status["settled"]
        if truths and (said[0] > truth[0] or said[1] > truth[1] or (is_calm and said != truth)):
            return f"status says that it survives {said}, and not {truth}: {groups} with {hosts}"
        return None

    def step(self) -> float:
        asked = time.monotonic()
        replies = self._ask("/v1/status", "/v1/groups", "/v1/disks")
        untruth = replies and self._untruth(replies[0], replies[1]["groups"], replies[2]["disks"])
        self.counts["statuses"] += bool(replies)
        if not untruth:
            self._untrue_since = None
        elif self._untrue_since is None:
            self._untrue_since = time.monotonic()
        else:
            self.longest_untruth = max(self.longest_untruth, asked - self._untrue_since)
            assert asked - self._untrue_since < DELAY, untruth
        return 0.5

    def _reads(self, volume: str, offset: int) -> bool:
        return self.cluster.run("volume", "read", volume, self.cluster.directory / "witness.copy", "--offset", offset,
                                "--length", 4 * KIB, "--timeout", READ_SECONDS, status=None).returncode == 0

    def _try_place(self, volume: str, offset: int) -> str:
        began = excused = time.monotonic()
        while replies := self._ask("/v1/status", f"/v1/volumes/{volume}"):
            status, shown = replies
            if is_named(status, volume, offset):
                return "places named"
            asked = time.monotonic()
            if status["waiting"] or shown["state"] == "starting":
                excused = asked
            if self._reads(volume, offset):
                return "places read"
            self.longest_untruth = max(self.longest_untruth, asked - excused)
            assert asked - excused < DELAY and asked - began < START_PATIENCE, \
                f"{volume} cannot be read at {offset}, and status does not say so: {shown} {status['problems']}"
        return "places without a Master"

    def try_reading(self, volumes: list[str], size: int) -> None:
        """While the faults last: a place in each volume can be read, unless `status` names it, or says that it waits
        for a disk or a volume to start."""
        for volume in volumes:
            self.counts[self._try_place(volume, self.rng.randrange(0, size, 4 * KIB))] += 1
