"""Disguises in packets and in TCP."""

from collections.abc import Callable, Iterator

from ..dialogue import Script, plainly
from ..packets import ACK, FIN, IPV6_WRAPPERS, PSH, RST, SYN, WRAPPERS, Packet
from ..transport import Cutter, Manner, Segment, in_pieces, usual_cuts
from .variant import Variant

# A message is split at each of this many first bytes, and at as many last ones.
MAX_SPLITS = 100


def of_packets() -> Iterator[Variant]:
    def fragmented(size: int, order: int, copies: int = 1) -> Callable[[Packet], list[bytes]]:
        return lambda packet: [it.frame() for it in packet.fragments(size)[::order]] * copies

    def wrapped(wrap: Callable[[Packet], bytes]) -> Callable[[Packet], list[bytes]]:
        return lambda packet: [wrap(packet)]

    yield Variant("fragmented", frames=fragmented(24, 1))
    yield Variant("fragmented-backwards", frames=fragmented(8, -1))
    yield Variant("fragmented-twice", frames=fragmented(32, 1, copies=2))
    yield Variant("fragmented-ipv6", frames=fragmented(24, -1), ipv6=True)
    yield Variant("fragments-in-gre", frames=lambda it: [*map(WRAPPERS["gre"], it.fragments(24))])
    for name, wrap in (WRAPPERS | IPV6_WRAPPERS).items():
        yield Variant(name, frames=wrapped(wrap), ipv6=name in IPV6_WRAPPERS)


def split_at(place: int) -> Cutter:
    def cut(data: bytes) -> list[Segment]:
        rest = [(place + offset, piece) for offset, piece in usual_cuts(data[place:])]
        return usual_cuts(data[:place]) + rest

    return cut


def of_tcp() -> Iterator[Variant]:
    def thirds(data: bytes) -> list[Segment]:
        return in_pieces(min(len(data) // 3 + 1, 1460))(data)

    def decoys(data: bytes) -> list[Segment]:
        return [(offset, b"z" * len(piece)) for offset, piece in thirds(data)[1:]]

    manners = {
        "byte-by-byte": Manner(in_pieces(1)),
        "byte-by-byte-acked": Manner(in_pieces(1), acks_each_segment=True),
        "reordered": Manner(lambda data: in_pieces(7)(data)[::-1]),
        "retransmitted": Manner(lambda data: thirds(data) * 2 + usual_cuts(data)),
        "overlapping": Manner(
            lambda data: [(at, data[at : at + 9]) for at in range(0, len(data), 4)]
        ),
        "decoy-first": Manner(lambda data: decoys(data) + thirds(data)[::-1]),
        "decoy-last": Manner(lambda data: thirds(data)[1:] + decoys(data) + thirds(data)[:1]),
        "decoy-covered": Manner(lambda data: decoys(data) + usual_cuts(data)),
        "decoy-retransmitted": Manner(
            lambda data: [(0, b"z" * len(data[:1460])), *usual_cuts(data)]
        ),
        "keep-alive": Manner(lambda data: [(-1, b"z"), *thirds(data)]),
        "lost-first-byte": Manner(lambda data: split_at(1)(data)[1:]),
        "lost-last-byte": Manner(lambda data: usual_cuts(data[:-1])),
        "mid-stream": Manner(handshake=()),
        "mid-stream-split": Manner(thirds, handshake=()),
        "lost-syn": Manner(handshake=(1, 2)),
        "lost-syn-ack": Manner(handshake=(0, 2)),
        "data-on-syn": Manner(data_on_syn=True),
        "one-sided": Manner(thirds, one_sided=True),
        "roles-swapped": Manner(thirds, roles_swapped=True),
        "no-ack-flag": Manner(thirds, data_flags=PSH),
        "short-pause": Manner(thirds, pause=100),
        "long-pause": Manner(thirds, pause=590),
        "very-long-pause": Manner(thirds, pause=3500),
        "stray-reset": Manner(thirds, stray=(RST, 0)),
        "stray-reset-and-pause": Manner(thirds, stray=(RST, 500_000), pause=100),
        "stray-syn": Manner(thirds, stray=(SYN, 500_000)),
        "half-closed": Manner(thirds, stray=(FIN | ACK, 0), pause=50),
        "ports-reused": Manner(predecessor=FIN),
        "ports-reused-after-reset": Manner(predecessor=RST),
        "ports-reused-while-open": Manner(predecessor=0),
        "reset": Manner(thirds, ending=RST),
        "never-closed": Manner(thirds, ending=0),
        "sequence-wraps": Manner(thirds, first_sequence=2**32 - 20),
    }
    yield from (Variant(name, manner=manner) for name, manner in manners.items())


def splits_of(script: Script) -> Iterator[Variant]:
    length = len([data for side, data in plainly(script) if side == script.from_client][-1])
    for place in range(1, length if script.over_tcp else 0):
        if min(place, length - place) <= MAX_SPLITS:
            yield Variant(f"split@{place}", manner=Manner(split_at(place), acks_each_segment=True))
