"""The ways to disguise a match that an IDS sees through."""

import base64
import binascii
import gzip
import quopri
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from . import protocols
from .dialogue import USUAL_PORTS, Script, Speaker, plainly
from .layout import Taste
from .packets import IPV6_WRAPPERS, RST, WRAPPERS, Packet
from .protocols import Turn
from .transport import Cutter, Manner, Segment, in_pieces, usual_cuts
from .web import HARMLESS_REQUEST, HARMLESS_RESPONSE, Message

# A message is split at each of this many first bytes, and at as many last ones.
MAX_SPLITS = 100


@dataclass(frozen=True)
class Variant:
    name: str
    taste: Taste = field(default_factory=Taste)
    speak: Speaker = plainly
    manner: Manner = field(default_factory=Manner)
    frames: Callable[[Packet], list[bytes]] = lambda packet: [packet.frame()]
    ipv6: bool = False
    server_port: int | None = None
    forces_tcp: bool = False


PLAIN = Variant("plain")


def variants_of(script: Script) -> Iterator[Variant]:
    yield Variant("stretched", taste=Taste(stretched=True))
    yield Variant("swapped-case", taste=Taste(swapped_case=True))
    yield Variant("unusual-port", server_port=23_456)
    yield from of_packets()
    if script.over_tcp:
        yield from of_tcp(script)
    if script.kind == "http":
        yield from of_http(script)
    if script.kind == "dns":
        yield from of_dns()
    if script.kind == "tls":
        yield Variant("small-tls-records", speak=lambda it: it.tls(record_size=50))
    if script.kind == "raw" and script.over_tcp:
        yield from of_raw(script)
    if "file_data" in script.buffers:
        yield from of_files(script)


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


def of_tcp(script: Script) -> Iterator[Variant]:
    def split_at(place: int) -> Cutter:
        def cut(data: bytes) -> list[Segment]:
            rest = [(place + offset, piece) for offset, piece in usual_cuts(data[place:])]
            return usual_cuts(data[:place]) + rest

        return cut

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
        "reset": Manner(thirds, ending=RST),
        "never-closed": Manner(thirds, ending=0),
        "sequence-wraps": Manner(thirds, first_sequence=2**32 - 20),
    }
    yield from (Variant(name, manner=manner) for name, manner in manners.items())
    length = len([data for side, data in plainly(script) if side == script.from_client][-1])
    for place in range(1, length):
        if min(place, length - place) <= MAX_SPLITS:
            yield Variant(f"split@{place}", manner=Manner(split_at(place), acks_each_segment=True))


def escaped(target: bytes, form: bytes) -> bytes:
    return re.sub(rb"%..|([\w.])", lambda it: form % it[1][0] if it[1] else it[0], target)


def overlong(target: bytes) -> bytes:
    return re.sub(rb"(?<!%)(?<!%.)[a-z]", lambda it: b"%%c1%%%02x" % (0x40 + it[0][0]), target)


TARGETS: dict[str, Callable[[bytes], bytes]] = {
    "percent-encoded": lambda it: escaped(it, b"%%%02X"),
    "double-encoded": lambda it: escaped(it, b"%%25%02x"),
    "percent-u": lambda it: escaped(it, b"%%u%04x"),
    "overlong-utf8": overlong,
    "full-width": lambda it: re.sub(rb"[g-z]", lambda c: b"%%uff%02x" % (c[0][0] - 0x20), it),
    "encoded-slashes": lambda it: (
        it[:1] + re.sub(rb"[/?=&]", lambda c: b"%%%02x" % c[0][0], it[1:])
    ),
    "dot-segments": lambda it: re.sub(rb"/(?=[^/]*(\?|$))", b"/z/.././", it, count=1),
    "encoded-dot-segments": lambda it: b"/z/%2e%2e" + it,
    "double-slashes": lambda it: it.replace(b"/", b"//"),
    "backslashes": lambda it: it[:1] + it[1:].replace(b"/", b"\\"),
    "plus-for-space": lambda it: it.replace(b"%20", b"+"),
    "bare-space": lambda it: it.replace(b"%20", b" "),
    "absolute-uri": lambda it: b"http://q.example" + it,
    "uri-fragment": lambda it: it + b"#z",
}


def chunked(message: Message, size: int = 5, extension: bytes = b"") -> Message:
    pieces = (piece for _, piece in in_pieces(size)(message.body))
    body = b"".join(b"%x%s\r\n%s\r\n" % (len(piece), extension, piece) for piece in pieces)
    framed = replace(message, body=body + b"0\r\n\r\n", states_length=False)
    return framed.with_field(b"Transfer-Encoding", b"chunked")


def encoded(message: Message, name: bytes, body: bytes) -> Message:
    return replace(message, body=body).with_field(b"Content-Encoding", name)


def gzipped(data: bytes) -> bytes:
    return gzip.compress(data, mtime=0)


def in_charset(message: Message, charset: str, mark: str = "") -> Message:
    wide = replace(message, body=(mark + message.body.decode("latin-1")).encode(charset))
    declared = b"text/html" if mark else b"text/html; charset=" + charset.encode()
    return wide.with_field(b"Content-Type", declared)


def with_fields(
    message: Message, change: Callable[[bytes, bytes], list[tuple[bytes, bytes]]]
) -> Message:
    return replace(message, fields=tuple(new for old in message.fields for new in change(*old)))


def host_in_target(message: Message) -> Message:
    method, target, version = message.start
    host = dict(message.fields).get(b"Host", b"q.example")
    moved = with_fields(message, lambda name, value: [] if name == b"Host" else [(name, value)])
    return replace(moved, start=(method, b"http://z@" + host + b":80" + target, version))


HEADS: dict[str, Callable[[Message], Message]] = {
    "bare-line-feeds": lambda it: replace(it, line_end=b"\n"),
    "tabs": lambda it: replace(it, space=b"\t", colon=b":\t"),
    "extra-spaces": lambda it: replace(it, space=b"  ", colon=b":   "),
    "no-space-after-colon": lambda it: replace(it, colon=b":"),
    "space-before-colon": lambda it: replace(it, colon=b" : "),
    "folded-after-colon": lambda it: replace(it, colon=b":\r\n "),
    "folded-headers": lambda it: with_fields(it, lambda n, v: [(n, v.replace(b" ", b"\r\n "))]),
    "trailing-spaces": lambda it: with_fields(it, lambda n, v: [(n, v + b" \t")]),
    "lower-case-names": lambda it: with_fields(it, lambda n, v: [(n.lower(), v)]),
    "repeated-headers": lambda it: with_fields(it, lambda n, v: [(n, b"z"), (n, v)]),
    "divided-headers": lambda it: with_fields(it, lambda n, v: [(n, p) for p in v.split(b", ")]),
    "encoded-headers": lambda it: with_fields(it, lambda n, v: [(n, escaped(v, b"%%%02x"))]),
    "loud-host": lambda it: with_fields(
        it, lambda n, v: [(n, v.upper() + b":80" if n == b"Host" else v)]
    ),
    "dotted-host": lambda it: with_fields(it, lambda n, v: [(n, v + b"." if n == b"Host" else v)]),
    "cookie-between": lambda it: with_fields(it, lambda n, v: [(n, v), (b"Cookie", b"z")]),
}
BODIES: dict[str, Callable[[Message], Message]] = {
    "chunked": chunked,
    "chunk-extensions": lambda it: chunked(it, 1, b";z=z"),
    "gzipped": lambda it: encoded(it, b"gzip", gzipped(it.body)),
    "x-gzip": lambda it: encoded(it, b"X-Gzip", gzipped(it.body)),
    "gzipped-chunked": lambda it: chunked(encoded(it, b"gzip", gzipped(it.body))),
    "gzipped-twice": lambda it: encoded(it, b"gzip, gzip", gzipped(gzipped(it.body))),
    "gzip-members": lambda it: encoded(it, b"gzip", gzipped(it.body[:3]) + gzipped(it.body[3:])),
    "gzip-cut-short": lambda it: encoded(it, b"gzip", gzipped(it.body)[:-8]),
    "falsely-gzipped": lambda it: encoded(it, b"gzip", it.body),
    "gzip-called-deflate": lambda it: encoded(it, b"deflate", gzipped(it.body)),
    "zlib": lambda it: encoded(it, b"deflate", zlib.compress(it.body)),
    "raw-deflate": lambda it: encoded(it, b"deflate", zlib.compress(it.body)[2:-4]),
    "utf-16le": lambda it: in_charset(it, "utf-16le"),
    "utf-16be": lambda it: in_charset(it, "utf-16be"),
    "utf-32le": lambda it: in_charset(it, "utf-32le"),
    "utf-16-by-mark": lambda it: in_charset(it, "utf-16le", "\ufeff"),
    "until-close": lambda it: replace(it, states_length=False),
    "overstated-length": lambda it: it.with_field(b"Content-Length", b"99999"),
    "encoded-body": lambda it: replace(it, body=escaped(it.body, b"%%%02x")),
    "deep-in-body": lambda it: replace(it, body=b"z" * 16_380 + it.body),
}


def of_http(script: Script) -> Iterator[Variant]:
    def changed(change: Callable[[Message], Message]) -> Speaker:
        return lambda it: it.exchange(change(it.message()).wire())

    def retargeted(change: Callable[[bytes], bytes]) -> Speaker:
        return changed(
            lambda it: replace(it, start=(it.start[0], change(it.start[1]), it.start[2]))
        )

    def after(request: Message, response: bytes) -> Speaker:
        return lambda it: [(True, request.wire()), (False, response), *plainly(it)]

    def pipelined(it: Script) -> list[Turn]:
        (_, request), (_, response) = plainly(it)
        return [
            (True, HARMLESS_REQUEST.wire() + request),
            (False, HARMLESS_RESPONSE.wire() + response),
        ]

    def continued(it: Script) -> list[Turn]:
        head, _, body = plainly(it)[0][1].partition(b"\r\n\r\n")
        waiting = [(True, head + b"\r\nExpect: 100-continue\r\n\r\n")]
        return [*waiting, (False, b"HTTP/1.1 100 Continue\r\n\r\n"), (True, body), plainly(it)[1]]

    def http2(it: Script) -> list[Turn]:
        request = it.message() if it.from_client else HARMLESS_REQUEST
        response = HARMLESS_RESPONSE if it.from_client else it.message()
        return [(True, request.as_http2()), (False, response.as_http2())]

    def asking(method: bytes, target: bytes) -> Message:
        return replace(HARMLESS_REQUEST, start=(method, target, b"HTTP/1.1"))

    large = replace(HARMLESS_RESPONSE, body=b"z" * 20_000)
    speakers = {name: changed(change) for name, change in HEADS.items()} | {
        "pipelined": pipelined,
        "continued": continued,
        "http2": http2,
        "after-download": after(HARMLESS_REQUEST, large.wire()),
        "after-head": after(asking(b"HEAD", b"/q"), large.head()),
        "after-connect": after(asking(b"CONNECT", b"q.example:80"), b"HTTP/1.1 200 OK\r\n\r\n"),
        "after-not-modified": after(
            HARMLESS_REQUEST, b"HTTP/1.1 304 Same\r\nContent-Length: 99\r\n\r\n"
        ),
        "leading-blank-lines": lambda it: it.exchange(b"\r\n\r\n" + it.message().wire()),
    }
    if script.message().body:
        speakers |= {name: changed(change) for name, change in BODIES.items()}
    if script.from_client:
        speakers |= {name: retargeted(change) for name, change in TARGETS.items()}
        speakers["host-in-target"] = changed(host_in_target)
        speakers["http-0.9"] = lambda it: it.exchange(b" ".join(it.message().start[:2]) + b"\r\n")
    else:
        speakers["body-without-head"] = lambda it: it.exchange(it.message().body or b"z")
    yield from (Variant(name, speak=speak) for name, speak in speakers.items())


def of_dns() -> Iterator[Variant]:
    def compressed(script: Script) -> list[Turn]:
        # The first label, then a pointer past the question to the others.
        name = script.query_name()
        first, rest = name[: name[0] + 1], name[name[0] + 1 :]
        return [(True, protocols.dns_query([first + bytes([0xC0, 18 + len(first)])], rest))]

    def over_tcp(script: Script) -> list[Turn]:
        names = [protocols.dns_name(b"q.example"), script.query_name()]
        return [(True, b"".join(protocols.sized(2, protocols.dns_query([it])) for it in names))]

    def second(script: Script) -> list[Turn]:
        return [
            (True, protocols.dns_query([protocols.dns_name(b"q.example"), script.query_name()]))
        ]

    def one_label(script: Script) -> list[Turn]:
        return [
            (True, protocols.dns_query([protocols.sized(1, script.buffers["dns_query"]) + b"\0"]))
        ]

    yield Variant("dns-compressed", speak=compressed)
    yield Variant("dns-second-question", speak=second)
    yield Variant("dns-dots-in-label", speak=one_label)
    yield Variant("dns-over-tcp", speak=over_tcp, forces_tcp=True)
    yield Variant(
        "dns-over-tcp-split", speak=over_tcp, forces_tcp=True, manner=Manner(in_pieces(3))
    )


def of_raw(script: Script) -> Iterator[Variant]:
    def changed(change: Callable[[bytes], bytes]) -> Speaker:
        return lambda it: [*plainly(it)[:-1], (it.from_client, change(plainly(it)[-1][1]))]

    def later(it: Script) -> list[Turn]:
        return [
            *plainly(it)[:-1],
            (it.from_client, b"z" * 3000),
            (not it.from_client, b"z\r\n"),
            plainly(it)[-1],
        ]

    def record_fragments(data: bytes) -> bytes:
        # Sun RPC's record marks, which take the place of the first four bytes.
        head, tail = data[4:12], data[12:]
        return protocols.sized(4, head) + (len(tail) | 1 << 31).to_bytes(4, "big") + tail

    yield Variant("later-in-stream", speak=later)
    yield Variant("followed-by-more", speak=changed(lambda data: data + b"z" * 50))
    if script.service in protocols.GREETINGS or "telnet" in script.rule.services:
        yield Variant("telnet-no-op", speak=changed(lambda data: data[:2] + b"\xff\xf1" + data[2:]))
        yield Variant(
            "telnet-erase", speak=changed(lambda data: data[:2] + b"z\xff\xf7" + data[2:])
        )
        yield Variant("spaced-command", speak=changed(lambda data: data.replace(b" ", b" \t ", 1)))
        yield Variant("second-command", speak=changed(lambda data: b"NOOP\r\n" + data))
    if "sunrpc" in script.rule.services:
        yield Variant("rpc-fragments", speak=changed(record_fragments))


def of_files(script: Script) -> Iterator[Variant]:
    def uuencoded(data: bytes) -> bytes:
        lines = (binascii.b2a_uu(piece, backtick=True) for _, piece in in_pieces(45)(data))
        return b"begin 644 q\n" + b"".join(lines) + b"`\nend\n"

    def mailed(service: str, encoding: bytes, encode: Callable[[bytes], bytes]) -> Speaker:
        return lambda it: protocols.mail(service, encoding, encode(it.buffers["file_data"]))

    def uploaded(it: Script) -> list[Turn]:
        body = protocols.multipart(b"", b'form-data; name="q"', it.buffers["file_data"])
        form = replace(it.message(), body=body)
        return it.exchange(
            form.with_field(b"Content-Type", b"multipart/form-data; boundary=qq").wire()
        )

    encodings: dict[bytes, Callable[[bytes], bytes]] = {
        b"base64": base64.encodebytes,
        b"quoted-printable": lambda data: quopri.encodestring(data, quotetabs=True),
        b"x-uuencode": uuencoded,
        b"8bit": bytes,
    }
    for service in ["smtp"] if script.from_client else ["pop3", "imap"]:
        for encoding, encode in encodings.items():
            speak = mailed(service, encoding, encode)
            yield Variant(
                f"{service}-{encoding.decode()}", speak=speak, server_port=USUAL_PORTS[service]
            )
    if script.from_client:
        yield Variant("uploaded", speak=uploaded, server_port=80)
