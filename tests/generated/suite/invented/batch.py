"""Many cases in one capture, with one rule file and one setting."""

import ipaddress
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random

from ..packets import Pause
from ..transport import Ends, Flow, Manner
from ..variants.network import of_packets, of_tcp, split_at
from ..variants.variant import PLAIN, Variant
from .keywords import Writer
from .talks import Talk, Talker

# The cases that share a dialogue and a rule. Their addresses are the last two bits.
CASES_A_RULE = 4
NETWORKS = {False: ("10.0.0.0", "10.128.0.0"), True: ("fd00:1::", "fd00:2::")}
BASES = {v6: [ipaddress.ip_address(it) for it in ends] for v6, ends in NETWORKS.items()}
PACKET_DISGUISES = list(of_packets())
TCP_DISGUISES = list(of_tcp())
# Longer dialogues are not cut into tiny pieces.
SHORT_BYTES = 600


@dataclass(frozen=True)
class Case:
    number: int
    name: str
    talk: Talk
    rules: list[str]
    frames: list[bytes | Pause]


class PlainFlow(Flow):
    """Leaves the header fields alone, which saves most of the time."""

    def field(self, name: str, usual: int) -> int:
        return usual


def case_number(end: str) -> int:
    """From an alert's address, which may have a port after it."""
    if "." in end:
        return int(ipaddress.ip_address(end.partition(":")[0])) % (1 << 21)
    groups = end.replace("[", "").replace("]", "").split(":")
    return int(groups[3 if "::" in end else 7], 16)


def disguise(talk: Talk, ipv6: bool, rng: Random) -> Variant:
    variant = PLAIN
    size = sum(len(data) for _, data in talk.turns)
    draw = rng.random() if talk.transport == "tcp" else 1
    if draw < 0.45:
        own = [data for side, data in talk.turns if side == talk.script.from_client] or [b""]
        place = rng.randint(1, max(len(own[-1]) - 1, 1))
        manner = Manner(split_at(place), acks_each_segment=rng.random() < 0.7)
        variant = Variant(f"split@{place}", manner=manner)
    elif draw < 0.85 and size < SHORT_BYTES:
        variant = rng.choice(TCP_DISGUISES)
        if variant.name.startswith("byte-by-byte") and rng.random() < 0.7:
            variant = PLAIN
    elif draw < 0.85:
        variant = Variant("each-acked", manner=Manner(acks_each_segment=True))
    if rng.random() < 0.1 and size < SHORT_BYTES:
        outer = rng.choice([it for it in PACKET_DISGUISES if it.ipv6 == ipv6])
        variant = replace(variant, name=f"{variant.name}+{outer.name}", frames=outer.frames)
    return variant


def frames_of(talk: Talk, variant: Variant, ends: Ends) -> Iterator[bytes | Pause]:
    flow, side = PlainFlow(talk.script.rule, ends), talk.script.from_client
    is_tcp = talk.transport == "tcp"
    for packet in (
        flow.connection(talk.turns, side, variant.manner)
        if is_tcp
        else flow.single_packets(talk.turns)
    ):
        if isinstance(packet, Pause):
            yield packet
        elif packet.from_client == side or not variant.manner.one_sided:
            yield from variant.frames(packet)


def cases(ids: str, rules: int, rng: Random) -> Iterator[Case]:
    talker, writer = Talker(rng), Writer(ids, rng)
    for first in range(CASES_A_RULE, (rules + 1) * CASES_A_RULE, CASES_A_RULE):
        talk, ipv6 = talker.talk(), rng.random() < 0.05
        networks = ",".join(f"{base + first}/{126 if ipv6 else 30}" for base in BASES[ipv6])
        lines = writer.rules(talk, f"[{networks}]", sid=1_000_000 + first)
        is_long = sum(len(data) for _, data in talk.turns) > 10_000
        for number in range(first, first + (2 if is_long else CASES_A_RULE)):
            variant = PLAIN if number == first else disguise(talk, ipv6, rng)
            client, server = ((base + number).packed for base in BASES[ipv6])
            ends = Ends(client, server, 40_000 + number % 10_000, talk.port)
            frames = list(frames_of(talk, variant, ends))
            yield Case(number, f"{talk.name}+{variant.name}", talk, lines, frames)
