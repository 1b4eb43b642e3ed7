"""An S3 client that costs little: requests are signed before the clock starts, and sent on bare sockets."""
import os
import re
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL, Popen
from urllib.parse import quote, urlencode, urlsplit

from botocore.auth import SigV4Auth  # type: ignore[import]
from botocore.awsrequest import AWSRequest  # type: ignore[import]
from botocore.credentials import Credentials  # type: ignore[import]

from harness.machine import MIB, eventually
from harness.s3 import Key
from harness.stock import free_port

DRIVES = 6


@dataclass(frozen=True)
class Request:
    head: bytes
    body: bytes


def signed(key: Key, method: str, path: str, body: bytes = b"", headers: Mapping[str, str] = {},
           **query: object) -> Request:
    """The payload is not signed, as over TLS. In the query's names, _ stands for -."""
    target = quote(path) + ("?" + urlencode({name.replace("_", "-"): value for name, value in query.items()},
                                            quote_via=quote) if query else "")
    request = AWSRequest(method, key.endpoint + target, {"X-Amz-Content-SHA256": "UNSIGNED-PAYLOAD",
                                                         "Host": urlsplit(key.endpoint).netloc, **headers})
    SigV4Auth(Credentials(key.access_key, key.secret_key), "s3", key.region).add_auth(request)
    lines = [f"{method} {target} HTTP/1.1", f"Content-Length: {len(body)}",
             *(f"{name}: {value}" for name, value in request.headers.items()), "", ""]
    return Request("\r\n".join(lines).encode(), body)


class Connection:
    def __init__(self, key: Key) -> None:
        url = urlsplit(key.endpoint)
        self.socket = socket.create_connection((url.hostname, url.port or 80))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reader = self.socket.makefile("rb")
        self.buffer = memoryview(bytearray(MIB))

    def close(self) -> None:
        self.reader.close()
        self.socket.close()

    def _read_body(self, size: int, keep: bool) -> bytes:
        if keep:
            return self.reader.read(size)
        while size > 0:
            got = self.reader.readinto(self.buffer[:min(size, MIB)])
            assert got, "the answer was cut off"
            size -= got
        return b""

    def send(self, request: Request, keep: bool = False) -> bytes:
        """The answer must be a success. Its body is returned only if it is to be kept."""
        if len(request.body) < MIB:
            self.socket.sendall(request.head + request.body)
        else:
            self.socket.sendall(request.head)
            self.socket.sendall(request.body)
        head = b"".join(iter(lambda: self.reader.readline().rstrip(b"\r\n") + b"\n", b"\n")).lower()
        assert head.startswith(b"http/1.1 20"), (request.head.partition(b"\r")[0], head)
        if request.head.startswith(b"HEAD"):
            return b""
        if b"transfer-encoding: chunked" not in head:
            length = re.search(rb"\ncontent-length: (\d+)", head)
            return self._read_body(int(length[1]) if length else 0, keep)
        pieces = []
        while size := int(self.reader.readline(), 16):
            pieces.append(self._read_body(size, keep))
            self.reader.readline()
        self.reader.readline()
        return b"".join(pieces)


@dataclass(frozen=True)
class Timing:
    seconds: float
    client_cpu: float  # the share of one core that this process took meanwhile


def play(key: Key, requests: Sequence[Request], clients: int) -> Timing:
    """Each client has one connection, and takes the next request when it has its answer."""
    left = iter(requests)
    with ExitStack() as stack, ThreadPoolExecutor(clients) as pool:
        connections = [Connection(key) for _ in range(clients)]
        for connection in connections:
            stack.callback(connection.close)
        began, cpu = time.monotonic(), time.process_time()
        list(pool.map(lambda connection: [connection.send(request) for request in left], connections))
        seconds = time.monotonic() - began
    return Timing(seconds, (time.process_time() - cpu) / seconds)


def list_all(key: Key, bucket: str, expected: int) -> Timing:
    connection = Connection(key)
    began, cpu = time.monotonic(), time.process_time()
    count = 0
    more: dict[str, object] = {}
    while True:
        page = connection.send(signed(key, "GET", f"/{bucket}", b"", {}, list_type=2, **more), keep=True)
        count += page.count(b"<Key>")
        if not (token := re.search(rb"<NextContinuationToken>([^<]+)", page)):
            break
        more = {"continuation_token": token[1].decode()}
    seconds = time.monotonic() - began
    connection.close()
    assert count == expected, f"{count} keys are listed, of {expected}"
    return Timing(seconds, (time.process_time() - cpu) / seconds)


@contextmanager
def minio(program: Path, directory: Path) -> Iterator[Key]:
    """With 4+2 on six directories. MINIO_CI_CD lets it use the root filesystem."""
    key = Key("benchmark", os.urandom(20).hex(), f"http://127.0.0.1:{free_port()}")
    environment = {"HOME": str(directory), "MINIO_ROOT_USER": key.access_key, "MINIO_ROOT_PASSWORD": key.secret_key,
                   "MINIO_STORAGE_CLASS_STANDARD": "EC:2", "MINIO_CI_CD": "1", "MINIO_UPDATE": "off",
                   "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off", "MINIO_SCANNER_SPEED": "slowest"}

    def is_ready() -> bool:
        assert server.poll() is None, "MinIO has ended"
        try:
            play(key, [signed(key, "GET", "/")], 1)
        except (OSError, AssertionError):
            return False
        return True

    directory.mkdir(exist_ok=True)
    with Popen([program, "server", "--quiet", "--address", urlsplit(key.endpoint).netloc,
                f"{directory}/drive{{1...{DRIVES}}}"], env=environment, stdout=DEVNULL, stderr=DEVNULL) as server:
        try:
            eventually(is_ready, "MinIO to start")
            yield key
        finally:
            server.kill()
