"""A reader of one-line rules that shares no code, and so no fault, with the product's.

It only has to be right often: the real IDS judges the traffic that is built from it.
"""

import ipaddress
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

RULE = re.compile(r"(\w+) (\S+)(?: (\S+) (\S+) (\S+) (\S+) (\S+))? *\((.*)\)\s*$")
OPTION = re.compile(r"\s*([\w.-]+)\s*(?::((?:[^;\\]|\\.)*))?;")
CONTENT = re.compile(r'(!?)\s*"((?:[^"\\]|\\.)*)"(.*)')

MODIFIERS = {"nocase", "offset", "depth", "distance", "within", "startswith", "endswith"}
TESTS = {"byte_test", "byte_jump", "byte_extract", "isdataat", "bsize", "bufferlen"}
BUFFER_PREFIXES = ("http", "tls", "dns_", "dns.q", "ja3", "file", "base64_data", "pkt_", "raw_")
# The other names of buffers, with `_` for `.` and without `http_`.
ALIASES = {
    "pkt_data": "payload",
    "raw_data": "payload",
    "response_body": "file_data",
    "server_body": "file_data",
    "request_body": "client_body",
    "uri_raw": "raw_uri",
    "header_raw": "header",
    "raw_header": "header",
    "host_raw": "host",
    "raw_host": "host",
    "raw_cookie": "cookie",
    "protocol": "version",
}
PCRE_BUFFERS = {"U": "uri", "I": "raw_uri", "H": "header", "D": "header", "P": "client_body"}


@dataclass
class Step:
    """A payload option. For a content, `text` holds its bytes as Latin-1."""

    name: str
    text: str
    negated: bool = False
    modifiers: dict[str, str] = field(default_factory=dict)


@dataclass
class Rule:
    line: str
    protocol: str
    source: str
    source_port: str
    destination: str
    destination_port: str
    options: list[tuple[str, str]]
    buffers: dict[str, list[Step]] = field(default_factory=dict)

    def values(self, name: str) -> list[str]:
        return [value for key, value in self.options if key == name]

    def value(self, name: str) -> str:
        return ",".join(self.values(name))

    def bits(self, command: str) -> list[str]:
        pairs = (value.replace(" ", "").partition(",") for value in self.values("flowbits"))
        return [bits for verb, _, bits in pairs if verb == command]

    @property
    def sid(self) -> int:
        return int(self.value("sid") or 0)

    @property
    def alerts(self) -> bool:
        return not self.bits("noalert") and not self.values("noalert")

    @property
    def services(self) -> list[str]:
        return [self.protocol, *self.value("service").split(",")]

    def between(self, addresses: str) -> str:
        """The rule with these addresses at both ends, wherever it names no address itself."""
        ends = [end if re.search(r"\d\.\d", end) else addresses for end in self.ends]
        arrow = "<>" if " <> " in self.line.partition("(")[0] else "->"
        header = f"{ends[0]} {self.source_port} {arrow} {ends[1]} {self.destination_port}"
        return f"alert {self.protocol} {header} ({self.line.partition('(')[2]}"

    @property
    def ends(self) -> tuple[str, str]:
        return self.source, self.destination


def read(path: Path, snort3: bool) -> list[Rule]:
    rules = []
    for line in path.read_text("latin-1").split("\n"):
        if found := RULE.match(line):
            _, protocol, source, source_port, _, destination, destination_port, body = found.groups(
                "any"
            )
            options = [(name, value.strip()) for name, value in OPTION.findall(body)]
            rule = Rule(line, protocol, source, source_port, destination, destination_port, options)
            rule.buffers = dict(group_steps(options, snort3))
            rules.append(rule)
    return rules


def buffer_name(option: str, value: str) -> str:
    if value.startswith("field "):
        return value.split()[1].lower().replace("-", "_")
    name = option.replace(".", "_").removeprefix("http_")
    return ALIASES.get(name, name)


def group_steps(options: list[tuple[str, str]], snort3: bool) -> Iterator[tuple[str, list[Step]]]:
    placed: list[tuple[str, Step]] = []
    buffer = "payload"
    for name, value in options:
        contents = [index for index, (_, step) in enumerate(placed) if step.name == "content"]
        if name in ("content", "uricontent") and (found := CONTENT.match(value)):
            words = (word.strip().partition(" ") for word in found[3].split(","))
            modifiers = {key: argument for key, _, argument in words}
            step = Step("content", content_text(found[2]), bool(found[1]), modifiers)
            placed.append(("uri" if name == "uricontent" else buffer, step))
        elif name in MODIFIERS and contents:
            placed[contents[-1]][1].modifiers[name] = value
        elif name == "pcre":
            source, _, flags = value.strip('!" ')[1:].rpartition("/")
            named = next((PCRE_BUFFERS[flag] for flag in flags if flag in PCRE_BUFFERS), buffer)
            placed.append((named, Step(name, source, value[0] == "!", dict.fromkeys(flags, ""))))
        elif name in TESTS:
            placed.append((buffer, Step(name, value.lstrip("!"), value[0] == "!")))
        elif name in ("urilen", "dsize"):
            placed.append(("uri" if name == "urilen" else "payload", Step("bsize", value)))
        elif name == "dotprefix":
            placed.append((buffer, Step(name, "")))
        elif not snort3 and name.startswith("http_") and buffer == "payload" and contents:
            placed[contents[-1]] = (buffer_name(name, value), placed[contents[-1]][1])
        elif name.startswith(BUFFER_PREFIXES) and (snort3 or not value):
            buffer = buffer_name(name, value)
            placed.append((buffer, Step("rewind", "")))
    for name in dict.fromkeys(name for name, step in placed if step.name != "rewind"):
        yield name, [step for owner, step in placed if owner == name]


def content_text(quoted: str) -> str:
    pieces = re.sub(r"\\(.)", r"\1", quoted).split("|")
    for index in range(1, len(pieces), 2):
        digits = re.findall(r"[0-9a-fA-F]{1,2}", pieces[index])
        pieces[index] = "".join(chr(int(pair, 16)) for pair in digits)
    return "".join(pieces)


class Variables:
    """Answers which addresses and ports a header admits."""

    def __init__(self, values: dict[str, str]) -> None:
        self.values = values

    def expand(self, text: str) -> str:
        while "$" in text:
            text = re.sub(r"\$(\w*)", lambda name: f"[{self.values.get(name[1], 'any')}]", text)
        return text

    def admits_address(self, text: str, address: str) -> bool:
        host = ipaddress.ip_address(address)
        return admits(self.expand(text), lambda leaf: host in network(leaf))

    def first_address(self, text: str) -> str | None:
        found = re.search(r"\d+\.\d+\.\d+\.\d+", self.expand(text))
        return found[0] if found else None

    def port(self, text: str, preferred: list[int]) -> int:
        text = self.expand(text)

        def admits_port(port: int) -> bool:
            def within(leaf: str) -> bool:
                low, colon, high = leaf.partition(":")
                return int(low or 0) <= port <= int(high or 65535 if colon else low)

            return admits(text, within)

        named = [int(number) for number in re.findall(r"\d+", text)]
        return next(filter(admits_port, [*preferred, *named]), preferred[0])


@cache
def network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    return ipaddress.ip_network(text, strict=False)


def admits(text: str, leaf_admits: Callable[[str], bool]) -> bool:
    tokens = iter(re.findall(r"[\[\]!]|[^\[\]!,]+", text))

    def member(token: str) -> bool:
        if token == "!":
            return not member(next(tokens))
        if token != "[":
            return token == "any" or leaf_admits(token)
        results = [(inner == "!", member(inner)) for inner in iter(tokens.__next__, "]")]
        plain = [result for negated, result in results if not negated]
        return (not plain or any(plain)) and all(result for negated, result in results if negated)

    return member(next(tokens))
