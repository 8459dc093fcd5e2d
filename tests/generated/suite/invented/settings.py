"""Random changes to an IDS's stock configuration, as its command line."""

import json
import re
from collections.abc import Iterator
from random import Random

from ..programs import run

TWEAKS = ["balanced", "connectivity", "max_detect", "security"]
LIBHTP = "app-layer.protocols.http.libhtp.default-config"


def bind(port: int, inspector: str) -> str:
    entry = f"{{when={{proto='tcp',ports='{port}'}},use={{type='{inspector}'}}}}"
    return f"table.insert(binder,1,{entry})"


def remove(module: str) -> str:
    unbind = f"if binder[at].use.type=='{module}' then table.remove(binder,at) end"
    return f"for at=#binder,1,-1 do {unbind} end {module}=nil"


# Changes that flipping or scaling a value of the dump would not make.
SNORT_CHANGES = [
    *map(remove, "http_inspect ssl ssh wizard stream_tcp smtp dns sip appid".split()),
    *(bind(port, name) for port in (80, 443, 7171) for name in ("http_inspect", "ssl", "smtp")),
    *(f"http_inspect.{side}_depth={n}" for side in ("request", "response") for n in (0, 9, 2000)),
    *(f"smtp.normalize='{how}'" for how in ("all", "cmds")),
    *(f"stream_tcp.policy='{name}'" for name in ("first", "last", "windows")),
    "stream.require_3whs=0",
    "ssl.trust_servers=true",
    "ssl.max_heartbeat_length=99",
    "search_engine={detect_raw_tcp=true}",
    "search_engine={search_method='ac_full'}",
    "detection={pcre_match_limit=20}",
    "http_inspect.ignore_unreserved='abc'",
]
SURICATA_CHANGES = [
    *(f"{LIBHTP}.personality={it}" for it in ("Minimal", "Generic", "Apache_2", "IIS_7_0")),
    *(f"{LIBHTP}.{side}-body-limit={n}" for side in ("request", "response") for n in (0, 9, 2000)),
    *(
        f"{LIBHTP}.{name}=yes"
        for name in "path-convert-lowercase path-convert-backslash-separators lzma-enabled "
        "path-separators-compress path-separators-decode path-u-encoding-decode uri-include-all "
        "query-plusspace-decode path-nul-raw-terminates path-utf8-convert-bestfit".split()
    ),
    *(f"stream.reassembly.depth={size}" for size in (0, 40, 3000)),
    *(f"stream.{name}=true" for name in ("midstream", "async-oneside", "bypass", "midstream")),
    *(f"app-layer.protocols.{it}.encryption-handling=full" for it in ("tls", "ssh")),
    "app-layer.protocols.tls.encryption-handling=bypass",
    "app-layer.protocols.http.enabled=detection-only",
    "app-layer.protocols.dns.udp.detection-ports.dp=5300",
    "app-layer.protocols.dns.tcp.detection-ports.dp=any",
    "app-layer.protocols.tls.detection-ports.dp=7171",
    "stream.reassembly.raw=no",
    "detect.prefilter.default=auto",
]
# The parts that read traffic. Others could make the IDS write files or open sockets.
SNORT_PARTS = re.compile(r"(stream|http_inspect|ss[lh]|smtp|pop|imap|dns|sip|telnet|wizard|normal)")
SURICATA_PARTS = re.compile(r"(app-layer|stream|decoder|flow-timeouts|defrag|vlan|pcre)\.")


def flattened(key: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from flattened(f"{key}.{name}".lstrip("."), inner)
    elif isinstance(value, int):
        yield key, str(value).lower()


class Settings:
    def __init__(self, ids: str, stock: str) -> None:
        self.snort = ids == "snort"
        if self.snort:
            dump = run(["snort", "-c", stock, "--dump-config=all"])
            pairs = list(flattened("", json.loads(dump, strict=False)[0]["config"]))
        else:
            dump = run(["suricata", "-c", stock, "--dump-config"])
            pairs = re.findall(
                r"^(\S+) = (yes|no|true|false|\d+ ?(?:[kKmM]i?[bB])?)$", dump, re.MULTILINE
            )
        parts = SNORT_PARTS if self.snort else SURICATA_PARTS
        self.stock = [pair for pair in pairs if parts.match(pair[0])]

    def changed(self, rng: Random) -> str:
        key, value = rng.choice(self.stock)
        if found := re.match(r"-?\d+", value):
            number = max(int(found[0]), 1)
            value = f"{rng.choice([0, 1, number // 2, number * 2])}{value[found.end() :].strip()}"
        else:
            value = {"yes": "no", "no": "yes", "true": "false", "false": "true"}[value]
        if self.snort and key.count(".") == 2:
            table, _, name = key.rpartition(".")
            return f"{table}={{{name}={value}}}"
        return f"{key}={value}"

    def arguments(self, rng: Random) -> list[str]:
        draw = rng.random()
        if draw < 0.3:
            return []
        if draw < 0.5 and self.snort:
            return ["--tweaks", rng.choice(TWEAKS)]
        listed = SNORT_CHANGES if self.snort else SURICATA_CHANGES
        change = rng.choice(listed) if rng.random() < 0.6 else self.changed(rng)
        return ["--lua" if self.snort else "--set", change]
