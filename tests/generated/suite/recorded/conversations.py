"""What each pair of hosts in a capture said to each other."""

import ipaddress
import struct
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from ..packets import frames_in
from ..programs import Alert
from ..protocols import Turn

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
Hosts = frozenset[Address]
TRANSPORTS = {6: "tcp", 17: "udp"}


@dataclass
class Conversation:
    transport: str
    # Of the end that sent the first packet, and of the other.
    ports: tuple[int, int]
    turns: list[Turn] = field(default_factory=list)


@dataclass
class Recording:
    conversations: dict[Hosts, list[Conversation]] = field(default_factory=dict)
    packets: Counter[Hosts] = field(default_factory=Counter)


def hosts_of(alert: Alert) -> Hosts:
    def address(end: str) -> Address:
        try:
            return ipaddress.ip_address(end.rpartition(":")[0].strip("[]"))
        except ValueError:
            return ipaddress.ip_address(end.strip("[]"))

    return frozenset(map(address, (alert.source, alert.destination)))


def network_layer(frame: bytes) -> tuple[Address, Address, int, bytes] | None:
    """The two addresses, the protocol and the payload of a plain IP packet."""
    while frame[12:14] in (b"\x81\0", b"\x88\xa8"):
        frame = frame[4:]
    ethertype, packet = frame[12:14], frame[14:]
    address = ipaddress.ip_address
    if ethertype == b"\x08\0" and len(packet) >= 20:
        payload = packet[4 * (packet[0] & 15) : int.from_bytes(packet[2:4]) or None]
        is_fragment = int.from_bytes(packet[6:8]) & 0x3FFF
        return (
            address(packet[12:16]),
            address(packet[16:20]),
            packet[9] * (not is_fragment),
            payload,
        )
    if ethertype == b"\x86\xdd" and len(packet) >= 40:
        payload = packet[40 : 40 + int.from_bytes(packet[4:6])]
        return address(packet[8:24]), address(packet[24:40]), packet[6], payload
    return None


def read(capture: Path) -> Recording:
    recording = Recording()
    by_ends: dict[tuple[int, Address, int, Address, int], Conversation] = {}
    for record in frames_in(capture):
        if not (layer := network_layer(record[16:])):
            continue
        source, destination, protocol, segment = layer
        hosts = frozenset((source, destination))
        recording.packets[hosts] += 1
        if protocol not in TRANSPORTS or len(segment) < (20 if protocol == 6 else 8):
            continue
        own, other = struct.unpack_from("!HH", segment)
        ends = (protocol, source, own, destination, other)
        answered = by_ends.get((protocol, destination, other, source, own))
        if not answered and ends not in by_ends:
            by_ends[ends] = Conversation(TRANSPORTS[protocol], (own, other))
            recording.conversations.setdefault(hosts, []).append(by_ends[ends])
        if payload := segment[4 * (segment[12] >> 4) if protocol == 6 else 8 :]:
            (answered or by_ends[ends]).turns.append((not answered, payload))
    return recording
