"""Cases: one rule's traffic in one variant, between addresses that no other case uses."""

import ipaddress
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

from . import protocols
from .dialogue import USUAL_PORTS, Author, Script, plainly
from .layout import NoRoom
from .packets import MAX_CASES, TUNNEL_NETWORKS, Packet, Pause
from .rules import Rule, Variables
from .transport import Ends, Flow, Manner
from .variants import PLAIN, Variant, mix, splits_of, variants_of

HOME_V6 = "fd00::/16"
# For each IP version and each end of a rule's header: a network at home, then one outside.
NETWORKS = {
    False: [("10.0.0.0", "100.64.0.0"), ("10.128.0.0", "100.96.0.0")],
    True: [("fd00:1::", "2001:db8:1::"), ("fd00:2::", "2001:db8:2::")],
}
BASES = [ipaddress.ip_address(base) for ends in NETWORKS.values() for end in ends for base in end]
BASES += map(ipaddress.ip_address, TUNNEL_NETWORKS)


@dataclass(frozen=True)
class Case:
    number: int
    rule: Rule
    variant: str
    frames: list[bytes | Pause]


def case_number(addresses: list[str]) -> int | None:
    """The case that an alert between these addresses belongs to."""
    for address in map(ipaddress.ip_address, addresses):
        for base in BASES:
            if 0 <= int(address) - int(base) < MAX_CASES:
                return int(address) - int(base)
    return None


def addresses_of(first: int, last: int) -> str:
    """A header's list of all the addresses that these cases can use."""
    return "[" + ",".join(f"{base + first}-{base + last}" for base in BASES) + "]"


class Builder:
    def __init__(self, author: Author, variables: Variables, wanted: str) -> None:
        self.author, self.variables = author, variables
        self.is_wanted = re.compile(wanted).search
        self.numbers = count(1)

    def cases(self, rule: Rule, in_every_variant: bool, mixes: int) -> Iterator[Case]:
        try:
            script = self.author.script(rule, PLAIN.taste)
        except NoRoom:
            return
        variants = list(variants_of(script))
        rng = self.author.random(rule)
        singles = [*variants, *splits_of(script)] if in_every_variant else []
        for variant in [PLAIN, *singles, *(mix(variants, rng) for _ in range(mixes))]:
            if self.is_wanted(variant.name):
                with suppress(NoRoom):
                    is_plain = variant.taste == PLAIN.taste
                    own = script if is_plain else self.author.script(rule, variant.taste)
                    number = next(self.numbers)
                    yield Case(number, rule, variant.name, [*self.frames(own, variant, number)])

    def address(self, text: str, bases: tuple[str, str], number: int, ipv6: bool) -> bytes:
        for base in bases:
            if self.variables.admits_address(text, base):
                return (ipaddress.ip_address(base) + number).packed
        named = self.variables.first_address(text)
        if ipv6 or named is None:
            raise NoRoom
        return ipaddress.ip_address(named).packed

    def ends(self, script: Script, variant: Variant, number: int) -> Ends:
        rule, order = script.rule, 1 if script.from_client else -1
        pairs = zip(rule.ends, NETWORKS[variant.ipv6], strict=True)
        client, server = [self.address(*pair, number, variant.ipv6) for pair in pairs][::order]
        client_ports, server_ports = (rule.source_port, rule.destination_port)[::order]
        client_port = self.variables.port(client_ports, [40_000 + number % 10_000])
        server_port = self.variables.port(server_ports, [USUAL_PORTS.get(script.service, 7171)])
        return Ends(client, server, client_port, variant.server_port or server_port)

    def packets(self, script: Script, variant: Variant, ends: Ends) -> Iterator[Packet | Pause]:
        if variant.ftp_control:
            control = Flow(script.rule, replace(ends, client_port=39_999, server_port=21))
            turns = protocols.ftp_transfer(ends.server, ends.server_port, script.from_client)
            yield from control.connection(turns, True, Manner(ending=0))
        turns = [turn for setter in script.setters for turn in plainly(setter)]
        turns += variant.speak(script) * script.repeats
        flow = Flow(script.rule, ends)
        if script.over_tcp != variant.other_transport:
            yield from flow.connection(turns, script.from_client, variant.manner)
        else:
            yield from flow.single_packets(turns)

    def frames(self, script: Script, variant: Variant, number: int) -> Iterator[bytes | Pause]:
        for packet in self.packets(script, variant, self.ends(script, variant, number)):
            if isinstance(packet, Pause):
                yield packet
            elif packet.from_client == script.from_client or not variant.manner.one_sided:
                yield from variant.frames(packet)
