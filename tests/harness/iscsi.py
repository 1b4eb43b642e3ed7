"""A small iSCSI initiator (RFC 7143) that hides nothing: it neither logs in again nor repeats a command."""
import hashlib
import re
import socket
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass

NAME = "iqn.2026-12.org.example:tests"
NOP_OUT, COMMAND, LOGIN, TEXT, LOGOUT, DATA_IN, REJECT = 0x00, 0x01, 0x03, 0x04, 0x06, 0x25, 0x3f
IMMEDIATE, FINAL, CONTINUE = 0x40, 0x80, 0x40
IN_SECURITY, TO_OPERATIONAL, TO_FULL_FEATURE = 0x00, 0x81, 0x87
MOVED = 0x101
NO_TAG = 0xffffffff
GOOD, CHECK_CONDITION, RESERVATION_CONFLICT = 0x00, 0x02, 0x18


class Refused(Exception):
    """A login's status."""


@dataclass
class Pdu:
    header: bytes
    data: bytes

    def number(self, offset: int, size: int = 4) -> int:
        return int.from_bytes(self.header[offset:offset + size], "big")


@dataclass
class Outcome:
    """Of a SCSI command. `sense` is the key, the code and its qualifier."""
    status: int
    sense: tuple[int, ...] = ()
    data: bytes = b""


def encode(keys: Mapping[str, object]) -> bytes:
    return "".join(f"{key}={value}\0" for key, value in keys.items()).encode()


def decode(text: bytes) -> list[tuple[str, str]]:
    return [(key, value) for key, _, value in (pair.partition("=") for pair in text.decode().split("\0") if pair)]


class Connection:
    def __init__(self, address: str, source: str = "127.0.0.1") -> None:
        host, _, port = address.rpartition(":")
        self.socket = socket.create_connection((host, int(port)), timeout=60, source_address=(source, 0))
        self._tag = self._command_number = self._status_number = 1

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *exception: object) -> None:
        self.socket.close()

    def send(self, opcode: int, flags: int, data: bytes = b"", unit: bytes = bytes(8), word: int = 0,
             rest: bytes = b"") -> None:
        """`unit` and `word` are the fields before and after the task's tag, and `rest` the header's last 16 bytes."""
        self.socket.sendall(struct.pack(">BBxxI8sIIII16s", opcode, flags, len(data), unit, self._tag, word,
                                        self._command_number, self._status_number, rest) + data + bytes(-len(data) % 4))
        self._command_number += not opcode & IMMEDIATE

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := self.socket.recv(size - len(data))):
                raise ConnectionResetError("the target has closed the connection")
            data += more
        return data

    def receive(self) -> Pdu:
        header = self._read(48)
        length = int.from_bytes(header[5:8], "big")
        pdu = Pdu(header, self._read(length + -length % 4)[:length])
        self._status_number = pdu.number(24) + 1
        return pdu

    def login_step(self, flags: int, keys: Mapping[str, object]) -> dict[str, str]:
        self.send(LOGIN | IMMEDIATE, flags, encode(keys), unit=struct.pack(">HIxx", 0x8000, id(self) % 2**32))
        reply = self.receive()
        if reply.number(36, 2) not in (0, MOVED):
            raise Refused(reply.number(36, 2))
        answers = dict(decode(reply.data))
        if flags == TO_FULL_FEATURE and not reply.header[1] & FINAL:  # the target has made offers, which are taken
            self.login_step(flags, {key: value for key, value in answers.items() if key not in keys})
        return answers

    def authenticate(self, user: str, secret: str, spell: Callable[[bytes], str] = lambda proof: f"0x{proof.hex()}",
                     **more: object) -> None:
        asked = self.login_step(IN_SECURITY, {"CHAP_A": 5})
        proof = hashlib.md5(bytes([int(asked["CHAP_I"], 0)]) + secret.encode() + bytes.fromhex(asked["CHAP_C"][2:]))
        self.login_step(TO_OPERATIONAL, {"CHAP_N": user, "CHAP_R": spell(proof.digest()), **more})

    def text(self, request: bytes) -> list[bytes]:
        """The parts of the answer."""
        self._tag += 1
        self.send(TEXT, FINAL, request, word=NO_TAG)
        parts = [self.receive()]
        while not parts[-1].header[1] & FINAL:
            assert parts[-1].number(20) != NO_TAG
            self.send(TEXT, FINAL, word=parts[-1].number(20))
            parts.append(self.receive())
        assert all(part.header[0] == 0x20 | TEXT and part.number(16) == self._tag for part in parts)
        assert parts[-1].number(20) == NO_TAG and parts[-1].number(28) == self._command_number
        return [part.data for part in parts]

    def start_command(self, cdb: bytes, reads: int = 0, writes: bytes = b"", lun: int = 1) -> None:
        self._tag += 1
        self.send(COMMAND, FINAL | (0x40 if reads else 0x20 if writes else 0) | 1, writes, bytes([0, lun]),
                  reads or len(writes), cdb)

    def command(self, cdb: bytes, reads: int = 0, writes: bytes = b"", lun: int = 1) -> Outcome:
        self.start_command(cdb, reads, writes, lun)
        data = b""
        while (pdu := self.receive()).header[0] == DATA_IN:
            data += pdu.data
            if pdu.header[1] & 1:
                return Outcome(pdu.header[3], data=data)
        return Outcome(pdu.header[3], (pdu.data[4] & 15, *pdu.data[14:16]) if pdu.data else (), data)


def parts_of(url: str) -> tuple[str, ...]:
    """A volume's user, secret, portal and target."""
    assert (parts := re.fullmatch(r"iscsi://(.*)%(.*)@(.*)/(.*)/1", url))
    return parts.groups()


def log_in(url: str, name: str = NAME) -> Connection:
    """A session with a volume, wherever the portal sends it."""
    user, secret, portal, target = parts_of(url)
    keys = {"InitiatorName": name, "SessionType": "Normal", "TargetName": target, "AuthMethod": "CHAP"}
    with Connection(portal) as first:
        address = first.login_step(IN_SECURITY, keys).get("TargetAddress", portal).partition(",")[0]
    session = Connection(address)
    session.login_step(IN_SECURITY, keys)
    session.authenticate(user, secret)
    session.login_step(TO_FULL_FEATURE, {"ImmediateData": "Yes"})
    return session
