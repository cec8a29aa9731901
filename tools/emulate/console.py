"""The host's end of the guest's serial port. init.cc holds the other, and describes the frames."""

import os
import select
from dataclasses import dataclass
from typing import IO

from generator.errors import ToolError

_MARK = 0xFE
_HEADER = 4
_MOST_INPUT = 2048  # the guest's terminal driver holds 4095 bytes


@dataclass(frozen=True)
class Streams:
    """Where the guest command's standard streams lead. With no input, it reads an empty file."""

    input: int | None
    output: IO[bytes]
    error: IO[bytes]


class Decoder:
    """Splits the port's bytes into frames. Bytes between frames are the kernel's own words."""

    def __init__(self) -> None:
        self._pending = b""
        self.noise = b""

    def feed(self, data: bytes) -> list[tuple[str, bytes]]:
        frames: list[tuple[str, bytes]] = []
        self._pending += data
        while True:
            noise, mark, rest = self._pending.partition(bytes([_MARK]))
            self.noise += noise
            self._pending = mark + rest
            end = _HEADER + int.from_bytes(self._pending[2:_HEADER], "little")
            if len(self._pending) < end:
                return frames
            frames.append((chr(self._pending[1]), self._pending[_HEADER:end]))
            self._pending = self._pending[end:]

    @property
    def last_words(self) -> str:
        return (self.noise + self._pending)[-4000:].decode(errors="replace").strip()


def relay(from_guest: int, to_guest: int, streams: Streams) -> int:
    """Carries the command's streams until it ends, and returns its status as a shell would."""

    def send(data: bytes) -> None:
        os.write(to_guest, len(data).to_bytes(2, "little") + data)

    decoder = Decoder()
    watched = [from_guest]
    while True:
        ready = select.select(watched, [], [])[0]
        if streams.input is not None and streams.input in ready:
            send(os.read(streams.input, _MOST_INPUT))
            watched.remove(streams.input)
        if from_guest not in ready:
            continue
        data = os.read(from_guest, 1 << 16)
        if not data:
            raise ToolError(f"{decoder.last_words}\nthe emulated machine stopped early".lstrip())
        for kind, body in decoder.feed(data):
            if kind == "s":
                return body[0]
            if kind != "i":
                stream = streams.output if kind == "o" else streams.error
                stream.write(body)
                stream.flush()
            elif streams.input is None:
                send(b"")
            else:
                watched.append(streams.input)
