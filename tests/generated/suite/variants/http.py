"""Disguises in HTTP."""

import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..dialogue import Script, Speaker, plainly
from ..protocols import Turn
from ..transport import in_pieces
from ..web import HARMLESS_REQUEST, HARMLESS_RESPONSE, Message
from .variant import Variant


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
    "plus-in-headers": lambda it: with_fields(it, lambda n, v: [(n, v.replace(b" ", b"+"))]),
    "doubled-spaces": lambda it: with_fields(it, lambda n, v: [(n, v.replace(b" ", b"  "))]),
    "version-1.0": lambda it: replace(
        it, start=tuple(w.replace(b"HTTP/1.1", b"HTTP/1.0") for w in it.start)
    ),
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
    "plus-in-body": lambda it: replace(it, body=it.body.replace(b" ", b"+").replace(b"/", b"\\")),
    "unknown-coding": lambda it: encoded(it, b"identity", it.body),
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

    def in_ranges(it: Script) -> list[Turn]:
        whole, turns = it.message(), []
        size = len(whole.body)
        for first, end in [(0, size // 2), (size // 2, size)]:
            part = replace(whole, start=(b"HTTP/1.1", b"206", b"Part"), body=whole.body[first:end])
            stated = b"bytes %d-%d/%d" % (first, end - 1, size)
            turns += it.exchange(part.with_field(b"Content-Range", stated).wire())
        return turns

    def in_two_bodies(it: Script) -> list[Turn]:
        whole = it.message()
        halves = (piece for _, piece in in_pieces(len(whole.body) // 2 + 1)(whole.body))
        return [turn for half in halves for turn in it.exchange(replace(whole, body=half).wire())]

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
        "after-refused-connect": after(
            asking(b"CONNECT", b"q.example:80"), b"HTTP/1.1 407 No\r\nContent-Length: 0\r\n\r\n"
        ),
        "after-upgrade": after(HARMLESS_REQUEST, b"HTTP/1.1 101 Go\r\nUpgrade: websocket\r\n\r\n"),
        "after-junk": lambda it: [(True, b"\1z\r\n"), *plainly(it)],
        "leading-blank-lines": lambda it: it.exchange(b"\r\n\r\n" + it.message().wire()),
    }
    if script.message().body:
        speakers |= {name: changed(change) for name, change in BODIES.items()}
        speakers["two-bodies"] = in_two_bodies
    if script.from_client:
        speakers |= {name: retargeted(change) for name, change in TARGETS.items()}
        speakers["host-in-target"] = changed(host_in_target)
        speakers["http-0.9"] = lambda it: it.exchange(b" ".join(it.message().start[:2]) + b"\r\n")
    else:
        speakers["two-ranges"] = in_ranges
        speakers["unasked"] = lambda it: plainly(it)[1:]
        speakers["body-without-head"] = lambda it: it.exchange(it.message().body or b"z")
    yield from (Variant(name, speak=speak) for name, speak in speakers.items())
