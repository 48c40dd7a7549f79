"""Re-encodes a workload's capture as NetFlow v9, with uptimes in place of absolute times."""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from captures import FILE_HEADER, PAYLOAD, frames_of, packet, reframe

UPTIME = 86_400_000  # in every header
UPTIME_TYPES = {152: 22, 153: 21}  # by the element id of the time in milliseconds


@dataclass(frozen=True)
class Layout:
    size: int
    times: list[int]  # the offsets of the absolute times


class Encoder:
    """Takes messages of one set each, with records of fixed length."""

    def __init__(self) -> None:
        self._layouts: dict[int, Layout] = {}
        self._sequences: Counter[int] = Counter()

    def encode(self, message: bytes) -> bytes:
        time, _, domain, set_id = struct.unpack_from("!IIIH", message, 4)
        if set_id == 2:
            set_id, records = 0, list(self._templates(message[20:]))
        else:
            records = list(self._records(self._layouts[set_id], message[20:], time))
        body = b"".join(records)
        body += bytes(-len(body) % 4)
        self._sequences[domain] += 1
        return struct.pack("!HHIIIIHH", 9, len(records), UPTIME, time, self._sequences[domain],
                           domain, set_id, 4 + len(body)) + body

    def _templates(self, body: bytes) -> Iterator[bytes]:
        pairs = struct.iter_unpack("!HH", body)
        for template_id, count in pairs:
            words, size, times = [template_id, count], 0, []
            for element, length in (next(pairs) for _ in range(count)):
                if element in UPTIME_TYPES:
                    times.append(size)
                    words += UPTIME_TYPES[element], 4
                else:
                    words += element, length
                size += length
            self._layouts[template_id] = Layout(size, times)
            yield struct.pack(f"!{len(words)}H", *words)

    @staticmethod
    def _records(layout: Layout, body: bytes, time: int) -> Iterator[bytes]:
        boot = time * 1000 - UPTIME
        for start in range(0, len(body), layout.size):
            record = bytearray(body[start:start + layout.size])
            for at in reversed(layout.times):
                uptime = int.from_bytes(record[at:at + 8], "big") - boot
                record[at:at + 8] = uptime.to_bytes(4, "big")
            yield bytes(record)


def re_encode(source: Path, target: Path) -> None:
    capture, encoder = source.read_bytes(), Encoder()
    with target.open("wb") as file:
        file.write(capture[:FILE_HEADER])
        for timestamp, old in frames_of(capture):
            frame = reframe(old, encoder.encode(old[PAYLOAD:]))
            file.write(packet(timestamp, frame))
