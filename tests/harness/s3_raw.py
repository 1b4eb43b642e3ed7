"""S3 requests byte by byte, for what Debian's boto3 cannot send: chunks, trailers, conditions, and faults."""
import hashlib
import hmac
import http.client
import re
import socket
import ssl
import time
from dataclasses import dataclass
from urllib.parse import parse_qsl, quote, urlsplit

from harness.s3 import Key

SIGNED_CHUNKS = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
SIGNED_TRAILER = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"
UNSIGNED_TRAILER = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@dataclass(frozen=True)
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def outcome(self) -> tuple[int, str]:
        """The status, and the error's code if there is one."""
        code = re.search(rb"<Error><Code>(\w+)<", self.body)
        return self.status, code[1].decode() if code else ""


def connect(key: Key) -> socket.socket:
    url = urlsplit(key.endpoint)
    plain = socket.create_connection((url.hostname, url.port or 0), timeout=60)
    if url.scheme == "http":
        return plain
    return ssl.create_default_context(cafile=key.ca_file).wrap_socket(plain, server_hostname=url.hostname)


def read_reply(connection: socket.socket, method: str = "GET") -> Reply:
    with http.client.HTTPResponse(connection, method=method) as response:
        response.begin()
        return Reply(response.status, response.headers, response.read())


class Signer:
    """Signs one request, and then its chunks. The names of `headers` are in lower case."""

    def __init__(self, key: Key, method: str, target: str, headers: dict[str, str]) -> None:
        self.time = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self.scope = f"{self.time[:8]}/{key.region}/s3/aws4_request"
        self.key = f"AWS4{key.secret_key}".encode()
        for part in self.scope.split("/"):
            self.key = hmac.digest(self.key, part.encode(), "sha256")
        headers = dict(sorted({"host": urlsplit(key.endpoint).netloc, "x-amz-date": self.time,
                               "x-amz-content-sha256": "UNSIGNED-PAYLOAD", **headers}.items()))
        path, _, query = target.partition("?")
        pairs = sorted((quote(name, ""), quote(value, "")) for name, value in parse_qsl(query, True))
        canonical = [method, path, "&".join(map("=".join, pairs)), *map(":".join, headers.items()), "",
                     ";".join(headers), headers["x-amz-content-sha256"]]
        self.latest = ""
        self.sign("", sha256("\n".join(canonical).encode()))
        headers["authorization"] = (f"AWS4-HMAC-SHA256 Credential={key.access_key}/{self.scope}, "
                                    f"SignedHeaders={';'.join(headers)}, Signature={self.latest}")
        self.head = "\r\n".join([f"{method} {target} HTTP/1.1", *map(": ".join, headers.items()), "", ""]).encode()

    def sign(self, kind: str, *lines: str) -> str:
        text = "\n".join([f"AWS4-HMAC-SHA256{kind}", self.time, self.scope, *lines])
        self.latest = hmac.digest(self.key, text.encode(), "sha256").hex()
        return self.latest

    def chunks(self, data: bytes, form: str, trailer: str = "", size: int = 65536) -> bytes:
        """`trailer` is NAME:VALUE."""
        body = b""
        for chunk in [*(data[at:at + size] for at in range(0, len(data), size)), b""]:
            signature = self.sign("-PAYLOAD", self.latest, sha256(b""), sha256(chunk))
            extension = "" if form == UNSIGNED_TRAILER else f";chunk-signature={signature}"
            body += f"{len(chunk):x}{extension}\r\n".encode() + (chunk + b"\r\n" if chunk else b"")
        if trailer:
            body += f"{trailer}\r\n".encode()
        if form == SIGNED_TRAILER:
            signature = self.sign("-TRAILER", self.latest, sha256(f"{trailer}\n".encode()))
            body += f"x-amz-trailer-signature:{signature}\r\n".encode()
        return body + b"\r\n"


def send(key: Key, request: bytes) -> Reply:
    with connect(key) as connection:
        connection.sendall(request)
        return read_reply(connection, request.partition(b" ")[0].decode())


def ask(key: Key, method: str, target: str, headers: dict[str, str] | None = None, body: bytes = b"") -> Reply:
    return send(key, Signer(key, method, target, {"content-length": str(len(body)), **(headers or {})}).head + body)


def chunked_put(key: Key, target: str, data: bytes, form: str, trailer: str = "") -> bytes:
    """The whole request, with its aws-chunked body as one chunk of HTTP."""
    signer = Signer(key, "PUT", target, {
        "x-amz-content-sha256": form, "content-encoding": "aws-chunked", "transfer-encoding": "chunked",
        "x-amz-decoded-content-length": str(len(data)),
        **({"x-amz-trailer": trailer.partition(":")[0]} if trailer else {})})
    body = signer.chunks(data, form, trailer)
    return signer.head + f"{len(body):x}\r\n".encode() + body + b"\r\n0\r\n\r\n"
