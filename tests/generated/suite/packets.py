"""IP packets, the frames and tunnels around them, and capture files."""

import ipaddress
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

ICMP, TCP, UDP, GRE, ICMPV6 = 1, 6, 17, 47, 58
FIN, SYN, RST, PSH, ACK = 1, 2, 4, 8, 16
MACS = bytes.fromhex("020000000002020000000001")
MORE_FRAGMENTS = 0x2000
# The low bits of every address, a tunnel's too, are the number of its case.
MAX_CASES = 1 << 21
TUNNEL_NETWORKS = ("10.64.0.0", "10.192.0.0")


def checksum(data: bytes) -> bytes:
    total = int.from_bytes(data + b"\0" * (len(data) % 2), "big") % 0xFFFF
    return (0xFFFF - total).to_bytes(2, "big")


@dataclass(frozen=True)
class Pause:
    seconds: int


@dataclass(frozen=True)
class Packet:
    source: bytes
    destination: bytes
    protocol: int
    payload: bytes
    from_client: bool = True
    identity: int = 1
    ttl: int = 64
    # IPv4's flags and fragment offset.
    fragment: int = 0

    @property
    def is_v6(self) -> bool:
        return len(self.source) == 16

    @property
    def ethertype(self) -> bytes:
        return b"\x86\xdd" if self.is_v6 else b"\x08\0"

    def with_checksum(self, at: int) -> "Packet":
        pseudo = (
            self.source + self.destination + struct.pack("!HH", self.protocol, len(self.payload))
        )
        total = checksum(self.payload if self.protocol == ICMP else pseudo + self.payload)
        return replace(self, payload=self.payload[:at] + total + self.payload[at + 2 :])

    def wire(self) -> bytes:
        ends = self.source + self.destination
        if self.is_v6:
            head = struct.pack("!IHBB", 6 << 28, len(self.payload), self.protocol, self.ttl)
            return head + ends + self.payload
        numbers = (20 + len(self.payload), self.identity, self.fragment, self.ttl, self.protocol)
        head = b"\x45\0" + struct.pack("!HHHBB", *numbers)
        return head + checksum(head + ends) + ends + self.payload

    def frame(self) -> bytes:
        return MACS + self.ethertype + self.wire()

    def fragments(self, size: int) -> list["Packet"]:
        def piece(at: int) -> Packet:
            data, more = self.payload[at : at + size], at + size < len(self.payload)
            if not self.is_v6:
                return replace(self, payload=data, fragment=at // 8 | MORE_FRAGMENTS * more)
            header = struct.pack("!BBHI", self.protocol, 0, at | more, self.identity)
            return replace(self, protocol=44, payload=header + data)

        starts = range(0, len(self.payload), size)
        return [piece(at) for at in starts] if len(starts) > 1 else [self]

    def inside(self, protocol: int, payload: bytes) -> "Packet":
        """A packet between the two ends of a tunnel, going the same way as this one."""
        number = int.from_bytes(self.source[-3:], "big") % MAX_CASES
        ends = [(ipaddress.ip_address(base) + number).packed for base in TUNNEL_NETWORKS]
        source, destination = ends if self.from_client else ends[::-1]
        return Packet(source, destination, protocol, payload, self.from_client, self.identity)

    def over_udp(self, port: int, payload: bytes) -> "Packet":
        return self.inside(UDP, udp_header(port, port, payload)).with_checksum(6)


def udp_header(source: int, destination: int, payload: bytes) -> bytes:
    return struct.pack("!4H", source, destination, 8 + len(payload), 0) + payload


def pppoe(packet: Packet) -> bytes:
    inner = b"\0\x21" + packet.wire()
    return MACS + b"\x88\x64\x11\0\0\1" + struct.pack("!H", len(inner)) + inner


def gtp(packet: Packet) -> bytes:
    inner = packet.wire()
    return packet.over_udp(2152, struct.pack("!BBHI", 0x30, 255, len(inner), 1) + inner).frame()


WRAPPERS: dict[str, Callable[[Packet], bytes]] = {
    "vlan": lambda it: MACS + b"\x81\0\0\5" + it.ethertype + it.wire(),
    "qinq": lambda it: MACS + b"\x88\xa8\0\4\x81\0\0\5" + it.ethertype + it.wire(),
    "mpls": lambda it: MACS + b"\x88\x47\0\1\x01\x40" + it.wire(),
    "pppoe": pppoe,
    "ip-in-ip": lambda it: it.inside(4, it.wire()).frame(),
    "gre": lambda it: it.inside(GRE, b"\0\0" + it.ethertype + it.wire()).frame(),
    "gre-ethernet": lambda it: it.inside(GRE, b"\0\0\x65\x58" + it.frame()).frame(),
    "erspan": lambda it: it.inside(
        GRE, b"\x10\0\x88\xbe\0\0\0\1\x10" + bytes(7) + it.frame()
    ).frame(),
    "vxlan": lambda it: it.over_udp(4789, b"\x08\0\0\0\0\0\1\0" + it.frame()).frame(),
    "geneve": lambda it: it.over_udp(6081, b"\0\0\x65\x58\0\0\1\0" + it.frame()).frame(),
    "gtp": gtp,
    "padded-frame": lambda it: it.frame() + b"trailer",
}
IPV6_WRAPPERS: dict[str, Callable[[Packet], bytes]] = {
    "ipv6": Packet.frame,
    "6in4": lambda it: it.inside(41, it.wire()).frame(),
    "teredo": lambda it: it.over_udp(3544, it.wire()).frame(),
    "ipv6-options": lambda it: replace(
        it, protocol=60, payload=bytes([it.protocol, 0, 1, 4, 0, 0, 0, 0]) + it.payload
    ).frame(),
}


def write_capture(path: Path, frames: Iterable[bytes | Pause]) -> None:
    """Ethernet frames, a tenth of a millisecond apart but for the pauses."""
    ticks = 1_700_000_000 * 10_000
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for frame in frames:
            if isinstance(frame, Pause):
                ticks += frame.seconds * 10_000
                continue
            ticks += 1
            seconds, rest = divmod(ticks, 10_000)
            file.write(struct.pack("<4I", seconds, rest * 100, len(frame), len(frame)) + frame)


def frames_in(path: Path) -> Iterator[bytes]:
    """Each frame, with the header of its record."""
    with path.open("rb") as file:
        file.seek(24)
        while header := file.read(16):
            yield header + file.read(int.from_bytes(header[8:12], "little"))


def times_in(path: Path) -> Iterator[bytes]:
    """The timestamp of each frame, which tells it from all others."""
    return (record[:8] for record in frames_in(path))
