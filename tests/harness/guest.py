"""The fresh Debian of `debian`, booted by QEMU without KVM: Debian's kernel, with systemd and udev. It needs root."""
import base64
import json
import shlex
import shutil
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from harness.debian import packages, system
from harness.machine import run

# It reads one script a line, and answers with its exit status and its two outputs. All but the status is in base64.
AGENT = ('echo AGENT-$((1+1)); while read -r script; do'
         ' bash -euo pipefail -c "$(base64 -d <<<"$script")" </dev/null >/run/out 2>/run/err;'
         ' echo "$?,$(base64 -w0 /run/out),$(base64 -w0 /run/err)"; rm /run/out /run/err; done')
KERNEL_OPTIONS = ("root=/dev/vda rw console=ttyS0 net.ifnames=0 mitigations=off panic=-1 systemd.debug_shell=ttyS1"
                  " systemd.journald.forward_to_console=1 systemd.default_timeout_start_sec=600")


class Guest:
    """`share` is its /share. Its console, which has the journal, goes to `console`. Changes to its root are dropped."""

    def __init__(self, directory: Path, stack: ExitStack, *options: object) -> None:
        self.share, self.console = directory / "share", directory / "console.log"
        self.share.mkdir()
        boot = system() / "root/boot"
        (shell, far_shell), (monitor, far_monitor) = socket.socketpair(), socket.socketpair()
        with shell, far_shell, monitor, far_monitor:
            qemu = stack.enter_context(subprocess.Popen([str(word) for word in (
                "qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot", "-machine", "q35,accel=tcg",
                "-cpu", "Westmere", "-smp", 2, "-m", "2G",
                "-kernel", boot / "kernel", "-initrd", boot / "initrd", "-append", KERNEL_OPTIONS,
                "-drive", f"file={system() / 'root.img'},format=raw,if=virtio,snapshot=on", "-device", "virtio-rng-pci",
                "-virtfs", f"local,path={self.share},mount_tag=share,security_model=none",
                "-serial", f"file:{self.console}",
                "-chardev", f"socket,id=shell,fd={far_shell.fileno()}", "-serial", "chardev:shell",
                "-chardev", f"socket,id=monitor,fd={far_monitor.fileno()}", "-mon", "monitor,mode=control", *options)],
                stdin=subprocess.DEVNULL, pass_fds=[far_shell.fileno(), far_monitor.fileno()]))
            stack.callback(qemu.kill)
            shell.settimeout(900)
            self._shell, self._monitor = (stack.enter_context(end.makefile("rwb")) for end in (shell, monitor))
        self.order("qmp_capabilities")
        self._start_agent()
        self.run("systemctl is-system-running --wait || true; mkdir /share; mount -t 9p share /share")

    def _start_agent(self) -> None:
        seen = b""
        while not seen.endswith(b"# "):
            seen += (byte := self._shell.read(1))
            assert byte, f"the guest did not boot: see {self.console}"
        self._shell.write(f"stty raw -echo; exec bash -c {shlex.quote(AGENT)}\n".encode())
        self._shell.flush()
        assert any(b"AGENT-2" in line for line in self._shell), f"the guest has stopped: see {self.console}"

    def order(self, command: str, **arguments: object) -> Any:
        """A command of QEMU's monitor."""
        self._monitor.write(json.dumps({"execute": command, "arguments": arguments}).encode() + b"\n")
        self._monitor.flush()
        reply = next(reply for reply in map(json.loads, self._monitor) if {"return", "error"} & set(reply))
        assert "return" in reply, reply
        return reply["return"]

    def run(self, script: str, status: int | None = 0) -> "subprocess.CompletedProcess[str]":
        """Runs bash, which stops at the first failure, and asserts its exit status unless `status` is None."""
        self._shell.write(base64.b64encode(script.encode()) + b"\n")
        self._shell.flush()
        assert (answer := self._shell.readline()), f"the guest has stopped: see {self.console}"
        code, *outputs = answer.split(b",")
        out, err = (base64.b64decode(output).decode(errors="replace") for output in outputs)
        assert status in (None, int(code)), f"{script}\nexited with {int(code)}\n{out[-4000:]}{err[-4000:]}"
        return subprocess.CompletedProcess(script, int(code), out, err)

    def json(self, arguments: str, status: int | None = 0) -> Any:
        return json.loads(self.run(f"coldstore --json {arguments}", status).stdout)

    def install(self, *names: str) -> None:
        for name in names:
            shutil.copy(packages()[name], self.share)
        self.run("dpkg --install /share/*.deb")


def cabled_guest(directory: Path, stack: ExitStack, address: str) -> Guest:
    """A guest at a 127.x address, cabled to the `network.Namespace` that this thread has entered. It gives up its own
    loopback addresses, so that it reaches those of a cluster there."""
    run("ip", "tuntap", "add", "guest", "mode", "tap")
    run("ip", "link", "set", "guest", "up")
    run("ip", "route", "add", address, "dev", "guest", "src", "127.0.0.1")
    guest = Guest(directory, stack, "-nic", "tap,ifname=guest,script=no,downscript=no,model=virtio-net-pci")
    guest.run(f"""echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet
                  ip address flush dev lo
                  ip address add {address}/8 dev eth0 scope global
                  ip link set eth0 up""")
    return guest
