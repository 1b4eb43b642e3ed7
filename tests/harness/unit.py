"""Looking at a cluster whose disks move between hosts."""
from typing import Any

from harness.cluster import Cluster
from harness.disks import disks_of
from harness.machine import eventually

PROTOTYPE = ("--sim", "--hosts", 4, "--disks", 16, "--disk-size", "1G")


def exporter_of(cluster: Cluster, volume: str) -> str:
    return str(cluster.json("volume", "show", volume)["host"])


def primary_of(cluster: Cluster) -> str:
    return str(cluster.await_status(lambda status: status["units"] and status["units"][0]["controller"],
                                    "a primary Controller")["units"][0]["controller"])


def parts_of(cluster: Cluster) -> dict[str, Any]:
    parts: list[Any] = eventually(lambda: list(cluster.json("fabric", "show")["units"][0]["parts"]), "the fabric")
    return {part["name"]: part for part in parts}


def route_of(cluster: Cluster, bay: str) -> list[str]:
    """The switches and hubs above a bay, and then its host."""
    parts, route = parts_of(cluster), [bay]
    while "to" in parts[route[-1]]:
        route.append(parts[route[-1]]["to"])
    return route[1:]


def daemons_of(cluster: Cluster, host: str) -> list[str]:
    return [name for name in cluster.pids() if name.endswith(f"-{host}")]


def wiring(cluster: Cluster) -> dict[str, str]:
    """Each disk's host, as the simulator has it."""
    return {name: disk["host"] for name, disk in cluster.json("sim", "stats")["disks"].items()}


def await_service(cluster: Cluster) -> dict[str, str]:
    """Waits until every disk is online and nothing is moving. Returns their hosts, on which the records and the
    hardware must agree."""
    status = cluster.await_status(lambda status: status["settled"] and status["disks_online"] == status["disk_count"],
                                  "every disk to be online")
    hosts = {name: disk["host"] for name, disk in disks_of(cluster).items()}
    assert hosts == (wired := wiring(cluster)), (hosts, wired, status)
    return hosts


def await_loss(cluster: Cluster, host: str) -> dict[str, str]:
    eventually(lambda: all(disk["host"] != host for disk in disks_of(cluster).values()), f"the disks to leave {host}")
    return await_service(cluster)


def revive(cluster: Cluster, host: str) -> None:
    cluster.run("sim", "boot", host)
    assert cluster.json("host", "restore", host)["left"] == []
