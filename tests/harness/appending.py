"""Single requests to an endpoint's route for appending."""
import http.client
import json
import struct
from typing import Any

from harness.cluster import Cluster
from harness.keys import trusting

OPEN, READ, WRITE, ROW, COMMIT = 1, 2, 3, 4, 5
SEGMENT = 7936 * 1024


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ 0x82f63b78 * (value & 1)
    return value


_TABLE = [_crc_of_byte(value) for value in range(256)]


def crc32c(data: bytes) -> int:
    value = 0xffffffff
    for byte in data:
        value = _TABLE[(value ^ byte) & 255] ^ value >> 8
    return value ^ 0xffffffff


class Column:
    """One volume, as the Master's reply `access` describes it. It opens a session at once."""

    def __init__(self, cluster: Cluster, access: Any) -> None:
        self._context = trusting(cluster.ca_file)
        self._access = access
        self._session = 0
        self.send(OPEN)

    def send(self, operation: int, offset: int = 0, length: int = 0, payload: bytes = b"") -> str:
        """Returns the error's message, or "" if it was done."""
        checked = struct.pack("<IQQQ24x", operation, self._session, offset, length) + payload
        connection = http.client.HTTPSConnection(self._access["address"], timeout=60, context=self._context)
        try:
            connection.request("POST", "/v1/append", b"CSAP" + struct.pack("<II", 1, crc32c(checked)) + checked,
                               {"Authorization": f"Volumes {self._access['user']}:{self._access['secret']}"})
            response = connection.getresponse()
            reply = response.read()
        finally:
            connection.close()
        if response.status != 200:
            return str(json.loads(reply)["error"]["message"])
        if operation == OPEN:
            self._session, = struct.unpack_from("<Q", reply, 16)
        return ""
