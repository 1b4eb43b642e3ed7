"""libcoldstore as an initiator, with the manners of a QemuSession."""
import ctypes
import os
from ctypes import byref, c_char, c_char_p, c_int, c_size_t, c_uint32, c_uint64, c_void_p
from typing import Any

from harness.cluster import Cluster
from harness.machine import PROJECT

LOST, RESTORED = 4, 6


class Error(ctypes.Structure):
    _fields_ = [("code", c_int), ("message", c_char * 512), ("hint", c_char * 256)]


class Event(ctypes.Structure):
    _fields_ = [("kind", c_int), ("volume", c_char_p), ("state", c_char_p), ("message", c_char_p)]


Callback = ctypes.CFUNCTYPE(None, c_void_p, ctypes.POINTER(Event))


class OpenOptions(ctypes.Structure):
    _fields_ = [("struct_size", c_size_t), ("on_event", Callback), ("context", c_void_p), ("timeout_ms", c_uint32)]


class LibrarySession:
    """Use it in a `with` statement. `events` has the kind and the state of each callback."""

    def __init__(self, cluster: Cluster, volume: str) -> None:
        self.events: list[tuple[int, str]] = []
        # Python cannot load one that was built with ThreadSanitizer.
        self._library = ctypes.CDLL(str(PROJECT / "build" / "clientlib" / "libcoldstore.so"))
        self._callback = Callback(self._note)
        self._cluster = self._handle("coldstore_open", os.fsencode(cluster.directory))
        options = OpenOptions(ctypes.sizeof(OpenOptions), self._callback)
        self._volume = self._handle("coldstore_volume_open", self._cluster, volume.encode(), byref(options))

    def __enter__(self) -> "LibrarySession":
        return self

    def __exit__(self, *exception: object) -> None:
        self._library.coldstore_volume_close(self._volume)
        self._library.coldstore_close(self._cluster)

    def _note(self, context: object, event: Any) -> None:
        self.events.append((event.contents.kind, event.contents.state.decode()))

    def _handle(self, name: str, *arguments: object) -> c_void_p:
        function, error = self._library[name], Error()
        function.restype = c_void_p
        assert (handle := function(*arguments, byref(error))), error.message
        return c_void_p(handle)

    def attempt(self, command: str) -> str:
        """`write -P PATTERN OFFSET LENGTH`, the same with `read`, or `write -z -u ...`. It answers as qemu-io does."""
        verb, flag, pattern, offset, length = command.split()
        verb = "discard" if flag == "-z" else verb
        expected, error = bytes([int(pattern) if flag == "-P" else 0]) * int(length), Error()
        buffer = ctypes.create_string_buffer(expected if verb == "write" else b"", len(expected))
        extent = [buffer, c_size_t(len(expected))] if flag == "-P" else [c_uint64(len(expected))]
        if self._library[f"coldstore_{verb}"](self._volume, *extent, c_uint64(int(offset)), byref(error)) != 0:
            return f"{verb} failed: {error.message.decode()}"
        return f"{length} bytes at offset {offset}" if buffer.raw == expected else "verification failed"

    def do(self, command: str) -> None:
        """It must succeed."""
        assert "bytes at offset" in (reply := self.attempt(command)), f"{command}: {reply}"
