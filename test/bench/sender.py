"""Sends the messages of an IPFIX file as datagrams, at a given rate."""

import ctypes
import os
import socket
import struct
import time
from pathlib import Path

BURST = 32
UDP_SEGMENT = 103
_IOVEC, _MMSGHDR = struct.Struct("PN"), struct.Struct("PIPNPNi0PI0P")
_CMSG = struct.Struct("NiiH0N")


class Sender:
    """One call for each datagram would be slower than what it is to load. So those of one size in
    a burst go down the kernel's stack together, and are cut apart at its end."""

    def __init__(self, file: Path, records: int) -> None:
        self._records = records
        self._buffers: list[ctypes.Array[ctypes.c_char]] = []
        octets = file.read_bytes()
        start, at, messages = self._keep(octets), 0, []
        while at < len(octets):
            size = int.from_bytes(octets[at + 2:at + 4], "big")
            messages.append((size, start + at))
            at += size
        self._bursts = [self._burst(messages[first:first + BURST])
                        for first in range(0, len(messages), BURST)]
        self._sendmmsg = ctypes.CDLL(None, use_errno=True).sendmmsg
        self._sendmmsg.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int

    def _keep(self, octets: bytes) -> int:
        self._buffers.append(ctypes.create_string_buffer(octets))
        return ctypes.addressof(self._buffers[-1])

    def _burst(self, messages: list[tuple[int, int]]) -> tuple[int, int]:
        """The address and the number of its headers."""
        headers = []
        for size in sorted({size for size, _ in messages}):
            vectors = [_IOVEC.pack(address, size) for own, address in messages if own == size]
            control = _CMSG.pack(socket.CMSG_LEN(2), socket.SOL_UDP, UDP_SEGMENT, size)
            headers.append(_MMSGHDR.pack(0, 0, self._keep(b"".join(vectors)), len(vectors),
                                         self._keep(control), len(control), 0, 0))
        return self._keep(b"".join(headers)), len(headers)

    def send(self, address: tuple[str, int], rate: float, passes: int = 1) -> float:
        """Returns the records a second that it has reached."""
        pause = self._records / rate / len(self._bursts)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
            link.connect(address)
            began = due = time.perf_counter()
            for headers, count in self._bursts * passes:
                while (now := time.perf_counter()) < due:
                    pass
                if self._sendmmsg(link.fileno(), headers, count, 0) != count:
                    raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
                # After a stall it does not catch up, as that would be a burst at another rate.
                due = max(due + pause, now - 0.001)
            return passes * self._records / (time.perf_counter() - began)
