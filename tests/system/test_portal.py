"""coldstore-portal on its own, between a scripted initiator and scripted Masters and hosts."""
import json
import socket
import ssl
import struct
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from harness.keys import make_keys
from harness.machine import BUILD, eventually
from harness.stock import free_port

VOLUME = "0123abcd-0000-4000-8000-00000000000f"
KEYS = f"InitiatorName=iqn.2026-12.me\0SessionType=Normal\0TargetName=iqn.2026-12.org.coldstore:{VOLUME}\0".encode()
TARGET, EXPORT = f"/v1/targets/{VOLUME}", f"/v1/exports/{VOLUME}"
TRANSIT, CONTINUE = 0x81, 0x40
GO_ON, MOVED, MALFORMED, NOT_FOUND, BAD_SESSION_TYPE, UNAVAILABLE = 0, 0x101, 0x200, 0x203, 0x209, 0x301


class Peer(ThreadingHTTPServer):
    """A Master or a host. `replies` has, for each path, a document, an error's code, or a function for either."""

    def __init__(self, keys):
        super().__init__(("127.0.0.1", 0), Reply)
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=keys / "ca.pem")
        context.load_cert_chain(keys / "host.pem", keys / "host.key")
        context.verify_mode = ssl.CERT_REQUIRED
        self.socket = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.address = f"127.0.0.1:{self.server_port}"
        self.replies = {}
        self.asked = []


class Reply(BaseHTTPRequestHandler):
    def do_GET(self):
        reply = self.server.replies.get(self.path, "not_found")
        reply = reply() if callable(reply) else reply
        failed = isinstance(reply, str)
        body = json.dumps({"error": {"code": reply, "message": reply}} if failed else reply).encode()
        with suppress(ConnectionError, ssl.SSLEOFError):
            self.send_response(400 if failed else 200)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body)
        self.server.asked.append(self.path)

    def log_message(self, *arguments):
        pass


@contextmanager
def peer(keys):
    with Peer(keys) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server
        finally:
            server.shutdown()


class Initiator:
    def __init__(self, connection):
        self.connection = connection

    def send(self, keys=KEYS, flags=TRANSIT, extra_words=0):
        header = struct.pack(">BBxxI8xI28x", 0x43, flags, extra_words << 24 | len(keys), 7)
        self.connection.sendall(header + b"\xff" * 4 * extra_words + keys + bytes(-len(keys) % 4))
        return self

    def response(self):
        """Its status and its text."""
        with self.connection.makefile("rb") as stream:
            opcode, length, tag, status = struct.unpack(">B3xI8xI16xH10x", stream.read(48))
            assert (opcode, tag) == (0x23, 7)
            return status, stream.read(length + -length % 4)[:length].decode()


class Portal:
    def __init__(self, directory, stack):
        self.stack = stack
        keys = make_keys(directory)
        self.master, *self.hosts = (stack.enter_context(peer(directory)) for _ in range(4))
        self.master.replies["/v1/hosts"] = {"hosts": [{"address": host.address} for host in self.hosts]}
        self.port = free_port()
        (directory / "portal.json").write_text(json.dumps({
            "version": 1, **keys, "masters": [self.master.address], "listen": f"127.0.0.1:{self.port}"}))
        self.process = stack.enter_context(subprocess.Popen([BUILD / "coldstore-portal", directory / "portal.json"]))
        stack.callback(self.process.kill)
        eventually(lambda: self.master.asked.count("/v1/hosts") > 2, "the portal to learn the hosts")

    def connect(self):
        return Initiator(self.stack.enter_context(socket.create_connection(("127.0.0.1", self.port), timeout=60)))

    def assign(self, host):
        self.master.replies[TARGET] = {"address": self.hosts[host].address}

    def export(self, host, address, revision=1):
        self.hosts[host].replies[EXPORT] = {"portal": address, "revision": revision}


def moved_to(address):
    return MOVED, f"TargetAddress={address},1\0"


@pytest.fixture
def portal(scratch):
    with ExitStack() as stack:
        yield (portal := Portal(scratch, stack))
        portal.process.terminate()
        assert portal.process.wait(60) == 0


def test_a_login_is_held_until_the_host_that_the_master_names_serves(portal):
    portal.export(0, "127.0.0.2:3260")
    portal.assign(1)
    initiator = portal.connect().send()
    eventually(lambda: len(portal.hosts[1].asked) > 2, "the portal to ask again")
    portal.export(1, "[::1]:3260")
    assert initiator.response() == moved_to("[::1]:3260")


def test_only_the_master_can_say_that_a_volume_does_not_exist(portal):
    assert portal.connect().send().response() == (NOT_FOUND, "")
    portal.master.replies[TARGET] = "unavailable"
    assert portal.connect().send().response() == (UNAVAILABLE, "")


def test_without_a_master_all_hosts_are_asked_at_once_and_the_newest_wins(portal):
    everyone = threading.Barrier(len(portal.hosts))

    def together(reply):
        everyone.wait(30)
        return reply

    portal.master.replies = {TARGET: "unavailable", "/v1/hosts": "unavailable"}
    for host, revision in zip(portal.hosts, (5, 9, 7)):
        reply = {"portal": f"127.0.0.{revision}:3260", "revision": revision}
        host.replies[EXPORT] = lambda reply=reply: together(reply)
    # A busy machine can make a host late for one login. Chance does not pick the newest five times in a row.
    eventually(lambda: all(portal.connect().send().response() == moved_to("127.0.0.9:3260") for _ in range(5)),
               "the newest to win")


def test_a_request_may_be_continued_anywhere(portal):
    portal.assign(0)
    portal.export(0, "127.0.0.2:3260")
    for cut in (0, 1, 50, len(KEYS) - 9, len(KEYS)):
        initiator = portal.connect()
        assert initiator.send(KEYS[:cut // 2], CONTINUE, extra_words=3).response() == (GO_ON, "")
        assert initiator.send(KEYS[cut // 2:cut], CONTINUE).response() == (GO_ON, "")
        assert initiator.send(KEYS[cut:], extra_words=1).response() == moved_to("127.0.0.2:3260")


def test_bad_and_silent_callers_are_turned_away_and_hold_up_nobody(portal):
    portal.assign(0)
    portal.export(0, "127.0.0.2:3260")
    silent = [portal.connect() for _ in range(20)]
    assert portal.connect().send(b"SessionType=Discovery\0").response() == (BAD_SESSION_TYPE, "")
    assert portal.connect().send(flags=TRANSIT | CONTINUE).response() == (MALFORMED, "")
    endless = portal.connect()
    assert endless.send(bytes(8192), CONTINUE).response() == (GO_ON, "")
    assert endless.send(b"x", CONTINUE).response() == (MALFORMED, "")
    stranger = portal.connect()
    stranger.connection.sendall(b"GET / HTTP/1.1\r\n".ljust(48))
    assert portal.connect().send().response() == moved_to("127.0.0.2:3260")
    assert all(caller.connection.recv(1) == b"" for caller in [stranger, *silent])
