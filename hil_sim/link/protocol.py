"""Packets of the link, as `pe_link.h` defines them: type, sequence number, payload and CRC, framed by SLIP."""

import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from edge.arrays import Ints

VERSION = 1
MAX_SAMPLE_BYTES = 240
INFO = struct.Struct("<BI")
DECISION = struct.Struct("<IiBB")

_END, _ESC = b"\xc0", b"\xdb"
_LONGEST = 4096


class Kind(IntEnum):
    HELLO = 0x01
    CLOCK = 0x02
    SAMPLES = 0x03
    GAP = 0x04
    STIMULATING = 0x05
    ACK = 0x81
    INFO = 0x82
    DECISION = 0x83


class Packet(NamedTuple):
    kind: int
    sequence: int
    payload: bytes = b""


def encode(packet: Packet) -> bytes:
    body = bytes([packet.kind, packet.sequence]) + packet.payload
    body += crc_hqx(body, 0xFFFF).to_bytes(2, "little")
    return _END + body.replace(_ESC, b"\xdb\xdd").replace(_END, b"\xdb\xdc") + _END


def u32(value: int) -> bytes:
    return (value % 2**32).to_bytes(4, "little")


def pack_samples(counts: Ints) -> bytes:
    """(channels, samples) as 24-bit values, sample by sample."""
    return np.ascontiguousarray(counts.T, dtype="<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()


class Deframer:
    """Finds the intact packets in a stream of bytes, however it is cut."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, content: bytes) -> list[Packet]:
        *frames, rest = (self._pending + content).split(_END)
        self._pending = rest[:_LONGEST]
        bodies = [frame.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", _ESC) for frame in frames]
        return [
            Packet(body[0], body[1], body[2:-2])
            for body in bodies
            if len(body) >= 4 and crc_hqx(body[:-2], 0xFFFF) == int.from_bytes(body[-2:], "little")
        ]
