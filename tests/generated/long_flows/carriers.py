"""What each protocol makes of a long text: the turns of a conversation."""

import gzip
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

CLIENT, SERVER = 0, 1
# Which end speaks, and what it says.
Turn = tuple[int, bytes]
Turns = Iterator[Turn]
WORD = b"needle-"


def pieces(text: bytes, size: int) -> Iterator[bytes]:
    """Parts of about this size, none of which ends inside a needle."""
    start = 0
    while start < len(text):
        end = start + size
        inside = text.find(WORD, max(start + 1, end - 32), end + len(WORD))
        end = end if inside < 0 else inside
        yield text[start:end]
        start = end


def counted(size: int, body: bytes) -> bytes:
    return len(body).to_bytes(size, "big") + body


def raw(text: bytes) -> Turns:
    yield CLIENT, b"\x99send the file\n"
    yield SERVER, b"\x99" + text


def upload(text: bytes) -> Turns:
    yield CLIENT, b"\x99" + text
    yield SERVER, b"\x99thank you\n"


def tls(text: bytes) -> Turns:
    def record(kind: int, body: bytes) -> bytes:
        return bytes([kind, 3, 3]) + counted(2, body)

    def hello(kind: int, rest: bytes) -> bytes:
        return record(22, bytes([kind]) + counted(3, b"\3\3" + bytes(range(64, 96)) + b"\0" + rest))

    yield CLIENT, hello(1, b"\0\2\x13\1\1\0" + counted(2, b"\0\x2b\0\3\2\3\4"))
    chosen = hello(2, b"\x13\1\0" + counted(2, b"\0\x2b\0\2\3\4"))
    yield SERVER, chosen + record(20, b"\1") + record(23, bytes(900))
    yield CLIENT, record(20, b"\1") + record(23, bytes(53))
    yield CLIENT, record(23, bytes(120))
    yield SERVER, b"".join(record(23, part) for part in pieces(text, 16_000))


def ssh(text: bytes) -> Turns:
    def packet(kind: int, length: int) -> bytes:
        return counted(4, bytes([4, kind]) + bytes(length))

    for step in (b"SSH-2.0-long\r\n", packet(20, 202)):
        yield from ((CLIENT, step), (SERVER, step))
    yield from ((CLIENT, packet(30, 42)), (SERVER, packet(31, 202) + packet(21, 10)))
    yield CLIENT, packet(21, 10)
    for part in pieces(text, 100_000):
        yield from ((CLIENT, bytes(range(100, 152))), (SERVER, part))


def request(target: bytes = b"/file") -> Turn:
    return CLIENT, b"GET " + target + b" HTTP/1.1\r\nHost: long.test\r\n\r\n"


def response(body: bytes, headers: bytes = b"") -> Turn:
    return SERVER, b"HTTP/1.1 200 OK\r\n%bContent-Length: %d\r\n\r\n%b" % (headers, len(body), body)


def in_chunks(body: bytes) -> Turn:
    chunks = b"".join(b"%x\r\n%b\r\n" % (len(it), it) for it in [*pieces(body, 8000), b""])
    return SERVER, b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks


def compressed(body: bytes) -> Turn:
    # Snort cuts what it inflates at random, and so misses some needles by itself. Of two it finds one.
    body = re.sub(WORD + b"[-a-z]+", lambda needle: needle[0] + bytes(150) + needle[0], body)
    return response(gzip.compress(body, 1, mtime=0), b"Content-Encoding: gzip\r\n")


def download(answer: Callable[[bytes], Turn]) -> Callable[[bytes], Turns]:
    """One long body, and then a request that matches."""
    return lambda text: iter([request(), answer(text), request(b"/needle-in-uri"), response(b"ok")])


def series(answer: Callable[[bytes], Turn]) -> Callable[[bytes], Turns]:
    def turns(text: bytes) -> Turns:
        for part in pieces(text, 20_000):
            yield request(b"/needle-in-uri" if b"needle-c" in part else b"/file")
            yield answer(part)

    return turns


def post(text: bytes) -> Turns:
    head = b"POST /file HTTP/1.1\r\nHost: long.test\r\nContent-Length: %d\r\n\r\n" % len(text)
    yield from ((CLIENT, head + text), response(b"ok"), request(b"/needle-in-uri"), response(b"ok"))


def smb(text: bytes) -> Turns:
    def exchange(command: int, number: int, asked: bytes, answered: bytes) -> Turns:
        for end, body in enumerate((asked, answered)):
            fields = struct.pack("<HHIHHIIQIIQ", 64, 1, 0, command, 1, end, 0, number, 0, 7, 9)
            yield end, counted(4, b"\xfeSMB" + fields + bytes(16) + body)

    share = "\\\\long\\files".encode("utf-16-le")
    versions = struct.pack("<HH32xH", 36, 1, 0x210), struct.pack("<HHH58x", 65, 0, 0x210)
    yield from exchange(0, 0, *versions)
    yield from exchange(1, 1, struct.pack("<H23x", 25), struct.pack("<H7x", 9))
    tree = struct.pack("<HHHH", 9, 0, 72, len(share)) + share
    yield from exchange(3, 2, tree, struct.pack("<HB13x", 16, 1))
    offset = 0
    for number, part in enumerate(pieces(text, 1 << 18), 3):
        read = struct.pack("<HHIQQQ17x", 49, 80, len(part), offset, 1, 1)
        yield from exchange(8, number, read, struct.pack("<HHI8x", 17, 80, len(part)) + part)
        offset += len(part)


def datagrams(text: bytes) -> Turns:
    """Each looks like QUIC after its handshake."""
    for number, part in enumerate(pieces(text, 1200)):
        if number % 10 == 0:
            yield CLIENT, b"\x41" + bytes(30)
        yield SERVER, b"\x41" + part


@dataclass(frozen=True)
class Carrier:
    turns: Callable[[bytes], Turns]
    port: int
    is_tcp: bool = True
    has_handshake: bool = True


CARRIERS = {
    "raw": Carrier(raw, 9000),
    "raw-upload": Carrier(upload, 9000),
    "from-the-middle": Carrier(raw, 9000, has_handshake=False),
    "tls": Carrier(tls, 443),
    "ssh": Carrier(ssh, 22),
    "http-body": Carrier(download(response), 80),
    "http-chunked": Carrier(download(in_chunks), 80),
    "http-compressed": Carrier(download(compressed), 80),
    "http-upload": Carrier(post, 80),
    "http-series": Carrier(series(response), 80),
    "http-series-chunked": Carrier(series(in_chunks), 80),
    "http-series-compressed": Carrier(series(compressed), 80),
    "smb": Carrier(smb, 445),
    "quic": Carrier(datagrams, 443, is_tcp=False),
    "udp": Carrier(datagrams, 9000, is_tcp=False),
}
