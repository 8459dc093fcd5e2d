"""What the two ends say, so that a rule matches."""

import base64
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

from . import protocols, web
from .layout import NoRoom, Taste, solve
from .protocols import Turn
from .rules import Rule

TLS_BUFFERS = {"tls_sni", "tls_certs", "tls_cert_subject", "tls_cert_issuer", "tls_cert_serial"}
KNOWN_BUFFERS = web.BUFFERS | TLS_BUFFERS | {"payload", "dns_query"}
USUAL_PORTS = {"http": 80, "tls": 443, "dns": 53, "ftp": 21, "smtp": 25, "pop3": 110, "imap": 143}
MAX_REPEATS = 40


@dataclass
class Script:
    """The bytes that a rule wants in each buffer, and who must send them."""

    rule: Rule
    buffers: dict[str, bytes]
    # `http`, `dns`, `tls`, `mail` or `raw`.
    kind: str
    from_client: bool
    # Scripts that set the flowbits which the rule tests.
    setters: list["Script"] = field(default_factory=list)

    @property
    def over_tcp(self) -> bool:
        rule = self.rule
        is_single = rule.values("flags") and "established" not in rule.value("flow")
        return not (is_single or self.kind == "dns" or rule.protocol in ("udp", "icmp", "ip"))

    @property
    def service(self) -> str:
        if self.kind in USUAL_PORTS:
            return self.kind
        usual = "smtp" if self.kind == "mail" else ""
        return next((name for name in self.rule.services if name in USUAL_PORTS), usual)

    @property
    def repeats(self) -> int:
        """How many matches it takes to alert."""
        counted = self.rule.value("detection_filter") + self.rule.value("threshold")
        count = re.search(r"count\s+(\d+)", counted)
        return min(int(count[1]) + 1, MAX_REPEATS) if count and count[1] != "1" else 1

    def message(self) -> web.Message:
        return (web.request if self.from_client else web.response)(self.buffers)

    def exchange(self, wire: bytes) -> list[Turn]:
        """The matching HTTP message, in this form, with its counterpart."""
        if self.from_client:
            return [(True, wire), (False, web.HARMLESS_RESPONSE.wire())]
        asked = {name: data for name, data in self.buffers.items() if name in web.OF_REQUEST}
        return [(True, web.request(asked).wire()), (False, wire)]

    def tls(self, record_size: int = 16_000) -> list[Turn]:
        hello = protocols.client_hello(self.buffers.get("tls_sni", b"q.example"))
        messages = [(True, hello), (False, protocols.server_hello(self.buffers))]
        return [(side, protocols.records(data, record_size)) for side, data in messages]

    def query_name(self) -> bytes:
        return protocols.dns_name(self.buffers["dns_query"])


Speaker = Callable[[Script], list[Turn]]


def plainly(script: Script) -> list[Turn]:
    if script.kind == "http":
        return script.exchange(script.message().wire())
    if script.kind == "dns":
        return [(True, protocols.dns_query([script.query_name()]))]
    if script.kind == "tls":
        return script.tls()
    if script.kind == "mail":
        attachment = base64.encodebytes(script.buffers["file_data"]).replace(b"\n", b"\r\n")
        return protocols.mail("smtp", b"base64", attachment)
    payload = script.buffers.get("payload", b"q" if script.over_tcp else b"")
    greeting = protocols.GREETINGS.get(script.service, []) if script.over_tcp else []
    if greeting and not script.rule.values("dsize"):
        payload = payload.removesuffix(b"\r\n") + b"\r\n"
    opening = [] if greeting or script.from_client else [(True, b"q\r\n")]
    return [*greeting, *opening, (script.from_client, payload)]


class Author:
    """Writes the scripts of a rule set."""

    def __init__(self, rules: list[Rule], snort3: bool, seed: int) -> None:
        self.snort3, self.seed = snort3, seed
        self.setters: dict[str, Rule] = {}
        for rule in rules:
            for bits in rule.bits("set"):
                for bit in bits.split("&"):
                    self.setters.setdefault(bit, rule)

    def random(self, rule: Rule) -> Random:
        """The same for a rule whichever others are chosen, so that a case can be rerun alone."""
        return Random(self.seed * 10**9 + rule.sid)

    def script(self, rule: Rule, taste: Taste, depth: int = 0) -> Script:
        if not rule.buffers.keys() <= KNOWN_BUFFERS or depth > 4:
            raise NoRoom
        rng = self.random(rule)
        buffers = {
            name: solve(name, steps, rng, taste, self.snort3)
            for name, steps in rule.buffers.items()
        }
        from_client = is_from_client(rule)
        script = Script(rule, buffers, kind_of(rule, buffers, from_client), from_client)
        for needed in rule.bits("isset"):
            for bit in needed.split("|")[0].split("&"):
                if bit not in self.setters:
                    raise NoRoom
                setter = self.script(self.setters[bit], Taste(), depth + 1)
                script.setters += [*setter.setters, setter]
        return script


def is_from_client(rule: Rule) -> bool:
    flow = rule.value("flow")
    if "to_server" in flow or "from_client" in flow:
        return True
    of_server = web.OF_RESPONSE | TLS_BUFFERS - {"tls_sni"} | {"file_data"}
    return not ("to_client" in flow or "from_server" in flow or of_server & rule.buffers.keys())


def kind_of(rule: Rule, buffers: dict[str, bytes], from_client: bool) -> str:
    names = buffers.keys()
    if "dns_query" in names:
        return "dns"
    if names & TLS_BUFFERS:
        return "tls"
    if "file_data" in names and from_client and "smtp" in rule.services:
        return "mail"
    is_whole_message = re.match(rb"(GET|POST) |HTTP/1", buffers.get("payload", b""))
    return (
        "http" if names & web.BUFFERS or "http" in rule.services and not is_whole_message else "raw"
    )
