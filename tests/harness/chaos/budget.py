"""Holds the simulator's count of spinning disks against the budget."""
from harness.cluster import Cluster
from harness.disks import disks_of
from harness.machine import eventually
from harness.power import powers, stats


class BudgetWatch:
    """A disk that is plugged in behind a closed relay spins up by itself, which no software can prevent. So it is not
    held against the cluster until `settle`, which waits for the Master to make room for it or stop it."""

    def __init__(self, cluster: Cluster, budget: int) -> None:
        self.cluster, self.budget = cluster, budget
        self.peak = 0
        self._plugged: set[str] = set()

    def note(self) -> None:
        self.peak = max(self.peak, stats(self.cluster, reset=True)["peak_spinning"] - len(self._plugged))

    def mend(self, part: str) -> None:
        self.note()
        self.cluster.run("sim", "mend", part)
        if stats(self.cluster)["disks"].get(part, {}).get("spin_ups"):
            self._plugged.add(part)

    def _is_back_in_hand(self) -> bool:
        known = {disk["bay"] for disk in disks_of(self.cluster).values() if disk["power"] == "spinning"}
        spinning = {bay for bay, power in powers(self.cluster).items() if power == "spinning"}
        return spinning & self._plugged <= known and len(spinning) <= self.budget

    def settle(self) -> None:
        if self._plugged:
            eventually(self._is_back_in_hand, f"the budget to hold with {self._plugged} plugged in")
        self.note()
        self._plugged.clear()
