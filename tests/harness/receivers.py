"""A webhook and a mail server on loopback, which keep what they are sent."""
import base64
import email
import email.policy
import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from socketserver import BaseRequestHandler, StreamRequestHandler, ThreadingTCPServer
from typing import Any


@dataclass
class Receiver:
    url: str = ""
    messages: list[Any] = field(default_factory=list)  # JSON, or email.message.EmailMessage
    logins: list[str] = field(default_factory=list)  # "user:password"
    refusing: bool = False


@contextmanager
def _serving(receiver: Receiver, scheme: str, handler: type[BaseRequestHandler]) -> Iterator[Receiver]:
    with ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads = True
        receiver.url = f"{scheme}://127.0.0.1:{server.server_address[1]}/"
        thread = threading.Thread(target=server.serve_forever, args=[0.05])
        thread.start()
        try:
            yield receiver
        finally:
            server.shutdown()
            thread.join()


@contextmanager
def webhook() -> Iterator[Receiver]:
    receiver = Receiver()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if login := self.headers["Authorization"]:
                receiver.logins.append(base64.b64decode(login.split()[1]).decode())
            if not (refusing := receiver.refusing):
                receiver.messages.append(message)
            self.send_response(500 if refusing else 204)
            self.end_headers()

        def log_message(self, format: str, *arguments: Any) -> None:
            pass

    with _serving(receiver, "http", Handler):
        yield receiver


@contextmanager
def mail_server() -> Iterator[Receiver]:
    receiver = Receiver()

    class Handler(StreamRequestHandler):
        def say(self, line: str) -> None:
            self.wfile.write(f"{line}\r\n".encode())

        def take_login(self) -> str:
            self.say("334 ")
            receiver.logins.append(":".join(base64.b64decode(self.rfile.readline()).decode().split("\0")[1:]))
            return "235 welcome"

        def take_mail(self) -> str:
            self.say("354 go on")
            lines = []
            while (line := self.rfile.readline()) not in (b".\r\n", b""):
                lines.append(line.removeprefix(b"."))
            receiver.messages.append(email.message_from_bytes(b"".join(lines), policy=email.policy.default))
            return "250 taken"

        def handle(self) -> None:
            self.say("220 ready")
            while (verb := self.rfile.readline()[:4]) not in (b"QUIT", b""):
                self.say("250-hello\r\n250 AUTH PLAIN" if verb == b"EHLO" else
                         self.take_login() if verb == b"AUTH" else
                         self.take_mail() if verb == b"DATA" else
                         "451 not now" if receiver.refusing else "250 ok")
            if verb:
                self.say("221 bye")

    with _serving(receiver, "smtp", Handler):
        yield receiver
