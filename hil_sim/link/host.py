"""Driving the example firmware over a wire. The same code serves the emulated chip and a physical board."""

import time

from edge.arrays import Ints
from edge.decision import LOST_PACKETS
from edge.errors import InputError
from firmware_params.reference.decoder import REASONS, IntegerDecision
from hil_sim.link.protocol import (
    DECISION,
    INFO,
    MAX_SAMPLE_BYTES,
    VERSION,
    Deframer,
    Kind,
    Packet,
    encode,
    pack_samples,
    u32,
)
from hil_sim.link.wire import Wire

ANSWER_TIMEOUT_S = 0.8  # short of the device's watchdog, so that one lost packet does not trip it
ATTEMPTS = 5


class LinkHost:
    """Each packet waits for its answer, so the device needs no receive buffer. Unanswered ones are sent again.

    `index` counts the stream's samples, and `decided_at` holds its value at each decision last returned.
    `n_missed` counts the device's packets that never arrived.
    """

    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self.index = self.n_missed = self._sequence = 0
        self.decided_at: list[int] = []
        self._deframer = Deframer()
        self._arrived: list[tuple[int, IntegerDecision]] = []
        self._due: int | None = None
        self._info: tuple[int, ...] | None = None

    def hello(self, fingerprint: int) -> None:
        """Restart the device's decoder, and check that it is the one expected."""
        self._info = None
        self._send(Kind.HELLO)
        self._arrived, self.n_missed = [], 0
        if self._info != (VERSION, fingerprint):
            raise InputError(
                f"{self.wire.name} holds another decoder, or another version of the link. Flash it with the C from "
                "`painedge export BUNDLE --to c`, and give that folder to --firmware."
            )

    def set_clock(self, second_of_day: int) -> None:
        self._send(Kind.CLOCK, u32(second_of_day))

    def set_stimulating(self, stimulating: bool) -> None:
        self._send(Kind.STIMULATING, bytes([stimulating]))

    def push(self, counts: Ints, *, repeat: bool = False, corrupt: bool = False) -> list[IntegerDecision]:
        """Send 24-bit counts (channels, samples). To test the device, each packet can go twice, or damaged."""
        most = max(1, MAX_SAMPLE_BYTES // (3 * len(counts)))
        for begin in range(0, counts.shape[1], most):
            part = counts[:, begin : begin + most]
            payload = u32(self.index) + pack_samples(part)
            self.index += part.shape[1]
            if corrupt:
                damaged = bytearray(encode(Packet(Kind.SAMPLES, self._sequence, payload)))
                damaged[len(damaged) // 2] ^= 0x10
                self.wire.write(bytes(damaged))
                continue
            for _ in range(1 + repeat):
                self._send(Kind.SAMPLES, payload)
        return self.collect()

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[IntegerDecision]:
        self._gap(0, reason)  # a device that has just started takes the first index that it hears as its own
        self._gap(n_samples, reason)
        return self.collect()

    def collect(self) -> list[IntegerDecision]:
        """The decisions that have arrived since the last call, such as the watchdog's."""
        self._take(self.wire.read())
        arrived, self._arrived = self._arrived, []
        self.decided_at = [index for index, _ in arrived]
        return [decision for _, decision in arrived]

    def _gap(self, n_samples: int, reason: str) -> None:
        self.index += n_samples
        self._send(Kind.GAP, u32(self.index) + bytes([REASONS.index(reason)]))

    def _send(self, kind: Kind, payload: bytes = b"") -> None:
        self._sequence = (self._sequence + 1) % 256
        for _ in range(ATTEMPTS):
            self.wire.write(encode(Packet(kind, self._sequence, payload)))
            deadline = time.monotonic() + ANSWER_TIMEOUT_S
            while content := self.wire.read(deadline - time.monotonic()):
                if self._take(content):
                    return
                if time.monotonic() > deadline:  # a port that chatters, but not in this protocol
                    break
        raise InputError(
            f"{self.wire.name} did not answer {ATTEMPTS} tries. Check that it is on, that it runs the example "
            "firmware (main.c), and that --baud matches it."
        )

    def _take(self, content: bytes) -> bool:
        """True if it held the answer to the latest packet."""
        answered = False
        for kind, sequence, payload in self._deframer.feed(content):
            self.n_missed += 0 if self._due is None else (sequence - self._due) % 256
            self._due = sequence + 1
            if kind == Kind.ACK:
                answered |= payload == bytes([self._sequence])
            elif kind == Kind.INFO and len(payload) == INFO.size:
                self._info = INFO.unpack(payload)
            elif kind == Kind.DECISION and len(payload) == DECISION.size:
                index, *values = DECISION.unpack(payload)
                unwrapped = self.index + (index - self.index + 2**31) % 2**32 - 2**31
                self._arrived.append((unwrapped, IntegerDecision(*values)))
        return answered
