"""Network namespaces for a cluster that `up` makes, so that one of its loopback addresses can be cut off.
It needs root."""
import ctypes
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from harness.machine import eventually, run

CLONE_NEWNET = 0x40000000
OWN = "/proc/thread-self/ns/net"


def join(descriptor: int) -> None:
    assert ctypes.CDLL(None, use_errno=True).setns(descriptor, CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())


class Namespace:
    """It has only these loopback addresses, and routes the other 127.x like any address."""

    def __init__(self, stack: ExitStack, *addresses: str) -> None:
        holder = stack.enter_context(subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE))
        self.pid = holder.pid
        eventually(lambda: os.readlink(f"/proc/{self.pid}/ns/net") != os.readlink(OWN), "a new namespace")
        with self.entered():
            run("sysctl", "net.ipv4.conf.all.route_localnet=1", "net.ipv4.ip_nonlocal_bind=1")
            run("ip", "link", "set", "lo", "up")
            run("ip", "address", "flush", "dev", "lo")
            for address in addresses:
                run("ip", "address", "add", f"{address}/32", "dev", "lo", "scope", "global")

    @contextmanager
    def entered(self) -> Iterator[None]:
        """For this thread, and for the threads and processes that it starts meanwhile."""
        with open(OWN) as before, open(f"/proc/{self.pid}/ns/net") as this:
            join(this.fileno())
            try:
                yield
            finally:
                join(before.fileno())


class Island(Namespace):
    """Takes an address away from the mainland, and reaches it by a cable."""

    def __init__(self, stack: ExitStack, mainland: Namespace, address: str) -> None:
        super().__init__(stack, address)
        self._mainland, self._cable = mainland, f"to{self.pid}"
        with mainland.entered():
            run("ip", "address", "del", f"{address}/32", "dev", "lo")
            run("ip", "link", "add", self._cable, "type", "veth", "peer", "name", "cable", "netns", self.pid)
            run("sysctl", "net.ipv4.ip_forward=1", f"net.ipv4.conf.{self._cable}.proxy_arp=1")
            run("ip", "link", "set", self._cable, "up")
            run("ip", "route", "add", address, "dev", self._cable, "src", "127.0.0.1")
        with self.entered():
            run("ip", "link", "set", "cable", "up")
            run("ip", "route", "add", "127.0.0.0/8", "dev", "cable", "src", address)

    @contextmanager
    def cut_off(self) -> Iterator[None]:
        """Packets vanish both ways, and nobody is told."""
        rules = "".join(f'chain {hook} {{ type filter hook {hook} priority 0; {side} "{self._cable}" drop; }}\n'
                        for hook, side in [("prerouting", "iifname"), ("postrouting", "oifname")])
        with self._mainland.entered():
            run("nft", "--file", "-", input=f"table ip cut {{\n{rules}}}\n")
            try:
                yield
            finally:
                run("nft", "delete", "table", "ip", "cut")
