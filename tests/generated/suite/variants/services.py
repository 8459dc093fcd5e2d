"""Disguises in DNS, TLS, mail, FTP and raw streams."""

import base64
import binascii
import quopri
from collections.abc import Callable, Iterator
from dataclasses import replace

from .. import protocols
from ..dialogue import USUAL_PORTS, Script, Speaker, plainly
from ..protocols import Turn
from ..transport import Manner, in_pieces
from ..web import Message
from .http import BODIES
from .variant import Variant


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
    yield Variant("dns-over-tcp", speak=over_tcp, other_transport=True)
    yield Variant(
        "dns-over-tcp-split", speak=over_tcp, other_transport=True, manner=Manner(in_pieces(3))
    )


def of_tls() -> Iterator[Variant]:
    def after(turns: list[Turn]) -> Speaker:
        return lambda it: [*turns, *it.tls()]

    def led_by(record: bytes, turn: int) -> Speaker:
        return lambda it: [
            (side, record * (index == turn) + data) for index, (side, data) in enumerate(it.tls())
        ]

    tunnel = [
        (True, b"CONNECT q.example:443 HTTP/1.1\r\n\r\n"),
        (False, b"HTTP/1.1 200 OK\r\n\r\n"),
    ]
    speakers = {
        "small-tls-records": lambda it: it.tls(record_size=50),
        "tls-through-proxy": after(tunnel),
        "smtp-starttls": after(protocols.upgraded("smtp", b"STARTTLS", b"220 Go")),
        "ftp-auth-tls": after(protocols.upgraded("ftp", b"AUTH TLS", b"234 Go")),
        "second-hello": after(protocols.tls_session(0)[:1]),
        "renegotiated": after(protocols.tls_session(1)),
    }
    for kind, body in [(20, b"\1"), (21, b"\1\x70"), (23, b"q"), (24, b"\1\0\0" + bytes(16))]:
        record = bytes([kind, 3, 3, 0, len(body)]) + body
        speakers |= {f"tls-turn-{turn}-after-{kind}": led_by(record, turn) for turn in (0, 1)}
    yield from (Variant(name, speak=speak) for name, speak in speakers.items())


def of_datagrams() -> Iterator[Variant]:
    def counted(it: Script) -> list[Turn]:
        return [(side, protocols.sized(2, data)) for side, data in plainly(it)]

    yield Variant("over-tcp", speak=lambda it: plainly(it), other_transport=True)
    yield Variant("counted-over-tcp", speak=counted, other_transport=True)
    yield Variant("after-a-reply", speak=lambda it: [(not it.from_client, b"z"), *plainly(it)])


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

    def after(turns: list[Turn], wrap: Callable[[bytes], bytes]) -> Speaker:
        return lambda it: [*turns, (it.from_client, wrap(plainly(it)[-1][1]))]

    def as_body(change: Callable[[Message], Message]) -> Speaker:
        return lambda it: it.exchange(change(it.message()).wire())

    for count in (0, 1, 2, 5):
        session = protocols.tls_session(count)
        yield Variant(f"in-tls-{count}", speak=after(session, protocols.application_data))
        yield Variant(f"after-tls-{count}", speak=after(session, bytes))
    for count in (0, 12, 13, 30):
        yield Variant(f"in-ssh-{count}", speak=after(protocols.ssh_session(count), bytes))
    for name in ("chunked", "gzipped", "utf-16le", "until-close"):
        yield Variant(f"in-body-{name}", speak=as_body(BODIES[name]))
    yield Variant("over-udp", speak=lambda it: plainly(it)[-1:], other_transport=True)
    yield Variant("later-in-stream", speak=later)
    yield Variant("followed-by-more", speak=changed(lambda data: data + b"z" * 50))
    if script.service in protocols.GREETINGS or "telnet" in script.rule.services:
        yield Variant("telnet-no-op", speak=changed(lambda data: data[:2] + b"\xff\xf1" + data[2:]))
        yield Variant(
            "telnet-erase", speak=changed(lambda data: data[:2] + b"z\xff\xf7" + data[2:])
        )
        yield Variant("spaced-command", speak=changed(lambda data: data.replace(b" ", b" \t ", 1)))
        yield Variant("indented-command", speak=changed(lambda data: b" " + data))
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
    yield Variant(
        "ftp-data",
        speak=lambda it: [(it.from_client, it.buffers["file_data"])],
        server_port=23_456,
        ftp_control=True,
    )
    if script.from_client:
        yield Variant("uploaded", speak=uploaded, server_port=80)
