"""Cases: one rule's traffic in one variant, between addresses that no other case uses."""

import ipaddress
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from .dialogue import USUAL_PORTS, Author, Script, plainly
from .layout import NoRoom
from .rules import Rule, Variables
from .transport import Ends, Flow
from .variants import PLAIN, Variant, variants_of

HOME_V6 = "fd00::/16"
# For each IP version and each end of a rule's header: a network at home, then one outside.
NETWORKS = {
    False: [("10.0.0.0", "100.64.0.0"), ("10.128.0.0", "100.96.0.0")],
    True: [("fd00:1::", "2001:db8:1::"), ("fd00:2::", "2001:db8:2::")],
}
BASES = [ipaddress.ip_address(base) for ends in NETWORKS.values() for end in ends for base in end]
MAX_CASES = 1 << 21


@dataclass(frozen=True)
class Case:
    number: int
    rule: Rule
    variant: str
    frames: list[bytes]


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
    def __init__(self, author: Author, variables: Variables) -> None:
        self.author, self.variables = author, variables
        self.numbers = count(1)

    def cases(self, rule: Rule, with_variants: bool) -> Iterator[Case]:
        try:
            script = self.author.script(rule, PLAIN.taste)
        except NoRoom:
            return
        for variant in [PLAIN, *(variants_of(script) if with_variants else [])]:
            number = next(self.numbers)
            try:
                own = (
                    script
                    if variant.taste == PLAIN.taste
                    else self.author.script(rule, variant.taste)
                )
                yield Case(number, rule, variant.name, self.frames(own, variant, number))
            except NoRoom:
                continue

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

    def frames(self, script: Script, variant: Variant, number: int) -> list[bytes]:
        turns = [turn for setter in script.setters for turn in plainly(setter)]
        turns += variant.speak(script) * script.repeats
        flow = Flow(script.rule, self.ends(script, variant, number))
        if script.over_tcp or variant.forces_tcp:
            packets = flow.connection(turns, script.from_client, variant.manner)
        else:
            packets = flow.single_packets(turns)
        return [
            frame
            for packet in packets
            if packet.from_client == script.from_client or not variant.manner.one_sided
            for frame in variant.frames(packet)
        ]
