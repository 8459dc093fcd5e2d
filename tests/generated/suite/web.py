"""HTTP messages whose buffers hold given bytes."""

import re
import struct
from dataclasses import dataclass, replace

Buffers = dict[str, bytes]
FIELDS = {
    "host": b"Host",
    "user_agent": b"User-Agent",
    "accept": b"Accept",
    "accept_enc": b"Accept-Encoding",
    "accept_lang": b"Accept-Language",
    "connection": b"Connection",
    "content_len": b"Content-Length",
    "content_type": b"Content-Type",
    "cookie": b"Cookie",
    "location": b"Location",
    "referer": b"Referer",
    "server": b"Server",
}
OF_REQUEST = {"method", "uri", "raw_uri", "request_line", "client_body", "host", "user_agent"}
OF_RESPONSE = {"stat_code", "stat_msg", "response_line", "location", "server"}
BUFFERS = {"header", "header_names", "start", "version", "file_data"}
BUFFERS |= FIELDS.keys() | OF_REQUEST | OF_RESPONSE


@dataclass(frozen=True)
class Message:
    # Method, target and version; or version, code and reason.
    start: tuple[bytes, ...]
    fields: tuple[tuple[bytes, bytes], ...] = ()
    body: bytes = b""
    is_request: bool = True
    states_length: bool = True
    space: bytes = b" "
    colon: bytes = b": "
    line_end: bytes = b"\r\n"

    def has(self, name: bytes) -> bool:
        return any(known.lower() == name.lower() for known, _ in self.fields)

    def with_field(self, name: bytes, value: bytes) -> "Message":
        return replace(self, fields=(*self.fields, (name, value)))

    def head(self) -> bytes:
        fields = self.fields
        wants_length = self.states_length and (self.body or not self.is_request)
        if wants_length and not self.has(b"Content-Length"):
            fields += ((b"Content-Length", b"%d" % len(self.body)),)
        lines = [self.space.join(self.start), *map(self.colon.join, fields), b"", b""]
        return self.line_end.join(lines)

    def wire(self) -> bytes:
        return self.head() + self.body

    def as_http2(self) -> bytes:
        """The connection's first frames in this direction, with no header compressed."""

        def frame(kind: int, flags: int, stream: int, data: bytes) -> bytes:
            return len(data).to_bytes(3, "big") + struct.pack("!BBI", kind, flags, stream) + data

        def literal(text: bytes) -> bytes:
            extra = len(text) - 127
            prefix = [len(text)] if extra < 0 else [127, extra & 127 | 128, extra >> 7 & 127]
            return bytes(prefix) + text

        fields = [
            (name.lower().replace(b"host", b":authority"), value) for name, value in self.fields
        ]
        if self.is_request:
            first = [(b":method", self.start[0]), (b":scheme", b"http"), (b":path", self.start[1])]
        else:
            first = [(b":status", self.start[1])]
        fields = first + sorted(fields, key=lambda pair: pair[0] != b":authority")
        block = b"".join(b"\0" + literal(name) + literal(value) for name, value in fields)
        preface = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" if self.is_request else b""
        data = frame(0, 1, 1, self.body[:16_000]) if self.body else b""
        return preface + frame(4, 0, 0, b"") + frame(1, 4 if data else 5, 1, block) + data


HARMLESS_REQUEST = Message((b"GET", b"/q", b"HTTP/1.1"), ((b"Host", b"q.example"),))
HARMLESS_RESPONSE = Message((b"HTTP/1.1", b"200", b"OK"), body=b"qq", is_request=False)


def fields_of(buffers: Buffers, is_request: bool) -> tuple[tuple[bytes, bytes], ...]:
    fields = []
    for line in filter(None, re.split(rb"\r?\n", buffers.get("header", b"").strip(b"\r"))):
        name, colon, value = line.partition(b":")
        is_field = colon and re.fullmatch(rb"[\w-]+", name)
        fields.append((name, value.removeprefix(b" ") or b"q") if is_field else (b"X-Q", line))
    for buffer, name in FIELDS.items():
        if buffer in buffers and (is_request or buffer not in OF_REQUEST):
            name = b"Set-Cookie" if buffer == "cookie" and not is_request else name
            fields.append((name, buffers[buffer]))
    order = buffers.get("header_names", b"").split()
    listed = dict(fields)
    fields += [(name, b"1") for name in order if name not in listed]
    if is_request and not order and not any(name.lower() == b"host" for name, _ in fields):
        fields.append(HARMLESS_REQUEST.fields[0])
    return tuple(
        sorted(fields, key=lambda it: order.index(it[0]) if it[0] in order else len(order))
    )


def first_line(buffers: Buffers, name: str, usual: tuple[bytes, ...]) -> tuple[bytes, ...]:
    line = buffers.get(name) or buffers.get("start", b"").partition(b"\r\n")[0]
    words = line.split(b" ", 2) if line else []
    if words and not re.fullmatch(rb"[A-Z]+(/1\.\d)?", words[0]):
        words.insert(0, usual[0])
    return (*(word or usual[index] for index, word in enumerate(words[:3])), *usual[len(words) :])


def with_start_fields(buffers: Buffers) -> Buffers:
    more = buffers.get("start", b"").partition(b"\r\n")[2]
    return buffers | {"header": more + buffers.get("header", b"")}


def request(buffers: Buffers) -> Message:
    body = buffers.get("client_body", b"") + buffers.get("file_data", b"")
    body += buffers.get("payload", b"")
    escaped = re.sub(rb"[^!-~]|[%#]", lambda it: b"%%%02x" % it[0][0], buffers.get("uri", b""))
    raw = buffers.get("raw_uri", b"")
    target = escaped if raw in escaped else raw if escaped in raw else raw + escaped
    method = buffers.get("method", b"POST" if body else b"GET")
    usual = (method, target or b"/", buffers.get("version", b"HTTP/1.1"))
    fields = fields_of(with_start_fields(buffers), is_request=True)
    return Message(first_line(buffers, "request_line", usual), fields, body)


def response(buffers: Buffers) -> Message:
    code = buffers.get("stat_code", b"200").ljust(3, b"0")
    usual = (buffers.get("version", b"HTTP/1.1"), code, buffers.get("stat_msg", b"OK"))
    fields = fields_of(with_start_fields(buffers), is_request=False)
    body = buffers.get("file_data", b"") + buffers.get("payload", b"")
    return Message(first_line(buffers, "response_line", usual), fields, body, is_request=False)
