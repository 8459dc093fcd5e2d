"""From the turns of a conversation to its packets, with a twist around each needle."""

import random
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from .carriers import CLIENT, SERVER, WORD, Carrier, Turns

SYN, ACK, FIN = 0x02, 0x10, 0x01
SEGMENT = 1448
SILENCE = 3 * 3600 * 1_000_000
TWISTS = ["one-segment", "two-segments", "wrapping", "loss", "reordering", "silence", "sparse-acks"]


@dataclass(frozen=True)
class Packet:
    sender: int
    payload: bytes = b""
    sequence: int = 0
    acknowledgement: int = 0
    flags: int = ACK
    # Microseconds since the packet before.
    delay: int = 20


def checksum(data: bytes) -> bytes:
    total = int.from_bytes(data + b"\0" * (len(data) % 2), "big") % 0xFFFF
    return (0xFFFF - total).to_bytes(2, "big")


def segments(text: bytes, twist: str) -> Iterator[bytes]:
    start = 0
    while start < len(text):
        end = start + SEGMENT
        needle = text.find(WORD, start + 1, end + len(WORD))
        if needle >= 0 and twist == "two-segments":
            end = min(end, needle + 4)
        elif needle > end - 32:
            end = needle
        yield text[start:end]
        start = end


def connection(turns: Turns, carrier: Carrier, twist: str, dice: random.Random) -> Iterator[Packet]:
    first = [dice.getrandbits(31), dice.getrandbits(31)]
    sent = [(1 << 32) - dice.randrange(300_000, 900_000)] * 2 if twist == "wrapping" else first

    def say(sender: int, payload: bytes = b"", flags: int = ACK, delay: int = 20) -> Packet:
        packet = Packet(sender, payload, sent[sender], sent[1 - sender], flags, delay)
        sent[sender] += len(payload) + bool(flags & (SYN | FIN))
        return packet

    if carrier.has_handshake:
        yield from (say(CLIENT, flags=SYN), say(SERVER, flags=SYN | ACK), say(CLIENT))
    spoken, silence_at = 0, 400_000 if twist == "silence" else -1
    for sender, text in turns:
        parts = list(segments(text, twist))
        run = 40 if twist == "sparse-acks" else 2
        for start in range(0, len(parts), run):
            is_silent = 0 <= silence_at < spoken
            silence_at = -1 if is_silent else silence_at
            burst = [
                say(sender, part, delay=SILENCE if is_silent and index == 0 else 20)
                for index, part in enumerate(parts[start : start + run])
            ]
            spoken += sum(len(packet.payload) for packet in burst)
            # The edge of a window lies some way before its needle.
            is_near = any(WORD in part for part in parts[start : start + 40])
            if is_near and twist == "reordering" and dice.random() < 0.5:
                burst.reverse()
            if is_near and twist == "loss" and dice.random() < 0.3:
                repeated = Packet(1 - sender, b"", sent[1 - sender], burst[0].sequence)
                burst = [*burst[1:], repeated, burst[0], *burst[-1:]]
            yield from (*burst, say(1 - sender))
    yield from (say(CLIENT, flags=FIN | ACK), say(SERVER, flags=FIN | ACK), say(CLIENT))


def packets(carrier: Carrier, text: bytes, twist: str, dice: random.Random) -> Iterator[Packet]:
    if carrier.is_tcp:
        yield from connection(carrier.turns(text), carrier, twist, dice)
        return
    for number, (sender, payload) in enumerate(carrier.turns(text)):
        yield Packet(sender, payload, delay=SILENCE if (twist, number) == ("silence", 400) else 20)


def frame(packet: Packet, carrier: Carrier, client: bytes) -> bytes:
    ends = [(client, 40_000), (bytes([198, 51, 100, 1]), carrier.port)]
    (source, source_port), (destination, destination_port) = ends[:: 1 - 2 * packet.sender]
    header = struct.pack("!HH", source_port, destination_port)
    if carrier.is_tcp:
        options = b"\1\3\3\7" if packet.flags & SYN else b""
        # The window of a SYN is not scaled.
        window = 64_000 if packet.flags & SYN else 2000
        acknowledgement = packet.acknowledgement % (1 << 32) if packet.flags & ACK else 0
        header += struct.pack("!II", packet.sequence % (1 << 32), acknowledgement)
        header += struct.pack("!BBH4x", 80 + 4 * len(options), packet.flags, window) + options
    else:
        header += struct.pack("!H2x", 8 + len(packet.payload))
    protocol, body = 6 if carrier.is_tcp else 17, header + packet.payload
    total = checksum(source + destination + struct.pack("!HH", protocol, len(body)) + body)
    at = 16 if carrier.is_tcp else 6
    ip = struct.pack("!BBH2xHBB2x", 0x45, 0, 20 + len(body), 0x4000, 64, protocol)
    ip += source + destination
    ip = ip[:10] + checksum(ip) + ip[12:]
    return bytes(12) + b"\x08\0" + ip + body[:at] + total + body[at + 2 :]
