"""Turns a dialogue into the packets of one flow."""

import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .layout import smallest
from .packets import ACK, FIN, ICMP, ICMPV6, PSH, RST, SYN, TCP, UDP, Packet, Pause, udp_header
from .protocols import Turn
from .rules import Rule

# A segment: its offset in the turn, and its bytes.
Segment = tuple[int, bytes]
Cutter = Callable[[bytes], list[Segment]]


def in_pieces(size: int) -> Cutter:
    return lambda data: [(at, data[at : at + size]) for at in range(0, len(data), size)]


usual_cuts = in_pieces(1460)


@dataclass(frozen=True)
class Manner:
    """How a TCP connection behaves. Only the turns that should match are cut with `cut`."""

    cut: Cutter = usual_cuts
    # The handshake's packets that the capture holds.
    handshake: tuple[int, ...] = (0, 1, 2)
    ending: int = FIN
    acks_each_segment: bool = False
    data_on_syn: bool = False
    one_sided: bool = False
    first_sequence: int = 1000
    # The server opens the connection.
    roles_swapped: bool = False
    # Between the first two segments of the matching turn: seconds of silence, and a stray packet
    # from the other end with these flags, this far from its place in the stream.
    pause: int = 0
    stray: tuple[int, int] | None = None
    data_flags: int = PSH | ACK
    # An earlier connection between the same ports ends so.
    predecessor: int | None = None


@dataclass(frozen=True)
class Ends:
    client: bytes
    server: bytes
    client_port: int
    server_port: int


class Flow:
    def __init__(self, rule: Rule, ends: Ends) -> None:
        self.rule, self.ends = rule, ends
        self.sent = 0

    def field(self, name: str, usual: int) -> int:
        """A value that passes the rule's test of this header field."""
        test = self.rule.value(name)
        return smallest(test)[0] if re.match(r"[<>=]*\d", test) else usual

    def packet(self, from_client: bool, protocol: int, payload: bytes) -> Packet:
        self.sent += 1
        ends = (self.ends.client, self.ends.server)[:: 1 if from_client else -1]
        bits = self.rule.value("fragbits")
        flags = 0 if "!" in bits else 0x4000 * ("D" in bits) | 0x8000 * ("R" in bits)
        identity, ttl = self.field("id", self.sent % 65536), self.field("ttl", 64)
        return Packet(ends[0], ends[1], protocol, payload, from_client, identity, ttl, flags)

    def ports(self, from_client: bool) -> tuple[int, int]:
        client, server = self.ends.client_port, self.ends.server_port
        return (client, server) if from_client else (server, client)

    def segment(
        self, from_client: bool, numbers: tuple[int, int], flags: int, data: bytes
    ) -> Packet:
        sequence, acknowledged = (number % 2**32 for number in numbers)
        window = self.field("window", 65535)
        header = struct.pack(
            "!HHIIBBHI", *self.ports(from_client), sequence, acknowledged, 0x50, flags, window, 0
        )
        return self.packet(from_client, TCP, header + data).with_checksum(16)

    def single_packets(self, turns: list[Turn]) -> Iterator[Packet]:
        """For all but TCP connections: a packet for each turn."""
        for from_client, data in turns:
            if self.rule.protocol == "icmp":
                is_v6 = len(self.ends.client) == 16
                kind = (self.field("itype", 128 if is_v6 else 8), self.field("icode", 0), 0)
                echo = (self.field("icmp_id", 1), self.field("icmp_seq", 1))
                message = struct.pack("!BBHHH", *kind, *echo) + data
                yield self.packet(from_client, ICMPV6 if is_v6 else ICMP, message).with_checksum(2)
            elif self.field("ip_proto", UDP) != UDP:
                yield self.packet(from_client, self.field("ip_proto", UDP), data or bytes(8))
            elif letters := self.rule.value("flags").partition(",")[0]:
                flags = sum(1 << bit for bit, letter in enumerate("FSRPAU21") if letter in letters)
                numbers = (self.field("seq", 1000), self.field("ack", 0))
                yield self.segment(from_client, numbers, flags, data)
            else:
                datagram = udp_header(*self.ports(from_client), data)
                yield self.packet(from_client, UDP, datagram).with_checksum(6)

    def connection(self, turns: list[Turn], side: bool, manner: Manner) -> Iterator[Packet | Pause]:
        """`side` is the one whose last turn should match."""
        if manner.predecessor is not None:
            earlier = Manner(ending=manner.predecessor, first_sequence=900_000)
            yield from self.connection([(True, b"z\r\n"), (False, b"z\r\n")], side, earlier)
        place = {True: manner.first_sequence, False: manner.first_sequence + 5}

        def send(from_client: bool, flags: int, data: bytes = b"", offset: int = 0) -> Packet:
            acknowledged = place[not from_client] if flags & ACK else 0
            return self.segment(
                from_client, (place[from_client] + offset, acknowledged), flags, data
            )

        early = b""
        if manner.data_on_syn and turns[0][0] and not manner.roles_swapped:
            early, turns = turns[0][1], turns[1:]
        for step, flags in enumerate([SYN, SYN | ACK, ACK]):
            from_client = (step == 1) == manner.roles_swapped
            data = early if step == 0 else b""
            if step in manner.handshake:
                yield send(from_client, flags, data)
            place[from_client] += len(data) + (step < 2)

        last = max((index for index, turn in enumerate(turns) if turn[0] == side), default=-1)
        for index, (from_client, data) in enumerate(turns):
            start = place[from_client]
            own = manner if index == last else Manner()
            for number, (offset, piece) in enumerate(own.cut(data)):
                if number == 1:
                    yield Pause(own.pause)
                if number == 1 and own.stray:
                    yield send(not from_client, own.stray[0], offset=own.stray[1])
                place[from_client] = start
                yield send(from_client, own.data_flags, piece, offset)
                if own.acks_each_segment:
                    place[from_client] = start + offset + len(piece)
                    yield send(not from_client, ACK)
            place[from_client] = start + len(data)
            yield send(not from_client, ACK)

        if manner.ending == RST:
            yield send(not side, RST | ACK)
        elif manner.ending == FIN:
            for from_client in (side, not side):
                yield send(from_client, FIN | ACK)
                place[from_client] += 1
            yield send(side, ACK)
