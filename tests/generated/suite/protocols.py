"""DNS, TLS and mail messages whose buffers hold given bytes."""

import re
import struct

# Whether the client speaks, and what is said.
Turn = tuple[bool, bytes]

NAME_OIDS = {b"CN": 3, b"C": 6, b"L": 7, b"ST": 8, b"O": 10, b"OU": 11}
RSA = bytes.fromhex("300d06092a864886f70d0101010500")
RSA_WITH_SHA256 = bytes.fromhex("300d06092a864886f70d01010b0500")

# What comes first on a connection, so that the IDS knows its service.
GREETINGS: dict[str, list[Turn]] = {
    "ftp": [(False, b"220 FTP ready\r\n"), (True, b"USER q\r\n"), (False, b"331 Password\r\n")],
    "smtp": [(False, b"220 q ESMTP\r\n"), (True, b"EHLO q\r\n"), (False, b"250 q\r\n")],
    "pop3": [(False, b"+OK ready\r\n")],
    "imap": [(False, b"* OK ready\r\n")],
}


def sized(width: int, data: bytes) -> bytes:
    return (len(data) % (1 << 8 * width)).to_bytes(width, "big") + data


def dns_name(name: bytes) -> bytes:
    labels = (name if name[:1] != b"." else b"q" + name).split(b".")
    return b"".join(sized(1, label[:63] or b"q") for label in labels) + b"\0"


def dns_query(names: list[bytes], tail: bytes = b"") -> bytes:
    """A query for names that are already encoded."""
    header = struct.pack("!6H", 0x7171, 0x0100, len(names), 0, 0, 0)
    return header + b"".join(name + b"\0\1\0\1" for name in names) + tail


def handshake(kind: int, body: bytes) -> bytes:
    return bytes([kind]) + sized(3, body)


def records(data: bytes, size: int = 16_000) -> bytes:
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    return b"".join(b"\x16\3\3" + sized(2, piece) for piece in pieces)


def client_hello(name: bytes) -> bytes:
    extension = b"\0\0" + sized(2, sized(2, b"\0" + sized(2, name)))
    return handshake(1, b"\3\3" + b"q" * 32 + b"\0\0\2\0\x2f\1\0" + sized(2, extension))


def der(tag: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    width = 1 if len(body) < 256 else 2
    return bytes([tag]) + (bytes([0x80 + width]) if len(body) > 127 else b"") + sized(width, body)


def distinguished_name(text: bytes) -> bytes:
    pieces = re.split(rb"(?:, )?(CN|C|L|ST|OU|O)=", text)
    pairs = [(b"CN", pieces[0])] if pieces[0] else []
    pairs += zip(pieces[1::2], pieces[2::2], strict=True)
    entries = (der(6, bytes([0x55, 4, NAME_OIDS[key]])) + der(12, value) for key, value in pairs)
    return der(0x30, *(der(0x31, der(0x30, entry)) for entry in entries))


def server_hello(buffers: dict[str, bytes]) -> bytes:
    serial = re.findall(rb"[0-9A-Fa-f]{2}", buffers.get("tls_cert_serial", b"71"))
    key = der(3, b"\0", der(0x30, der(2, b"q" * 64), der(2, b"\1\0\1")))
    signed = der(
        0x30,
        der(0xA0, der(2, b"\2")),
        der(2, bytes(int(pair, 16) for pair in serial)),
        RSA_WITH_SHA256,
        distinguished_name(buffers.get("tls_cert_issuer", b"q")),
        der(0x30, der(0x17, b"200101000000Z"), der(0x17, b"400101000000Z")),
        distinguished_name(buffers.get("tls_cert_subject", b"q")),
        der(0x30, RSA, key),
    )
    # The signature is the one place where any bytes may stand.
    certificate = der(0x30, signed, RSA_WITH_SHA256, der(3, b"\0", buffers.get("tls_certs", b"q")))
    hello = handshake(2, b"\3\3" + b"r" * 32 + b"\0\0\x2f\0")
    return hello + handshake(11, sized(3, sized(3, certificate))) + handshake(14, b"")


def multipart(encoding: bytes, disposition: bytes, data: bytes) -> bytes:
    return (
        b'--qq\r\nContent-Disposition: %s; filename="q.bin"\r\n'
        b"Content-Type: application/octet-stream\r\n%s\r\n%s\r\n--qq--\r\n"
    ) % (disposition, encoding and b"Content-Transfer-Encoding: %s\r\n" % encoding, data)


def mail(service: str, encoding: bytes, attachment: bytes) -> list[Turn]:
    letter = (
        b'Subject: q\r\nMIME-Version: 1.0\r\nContent-Type: multipart/mixed; boundary="qq"\r\n\r\n'
    )
    letter += multipart(encoding, b"attachment", attachment)
    if service == "pop3":
        turns = [(True, b"RETR 1\r\n"), (False, b"+OK\r\n" + letter + b".\r\n")]
    elif service == "imap":
        fetched = b"* 1 FETCH (BODY[] {%d}\r\n%s)\r\na OK done\r\n" % (len(letter), letter)
        turns = [(True, b"a FETCH 1 BODY[]\r\n"), (False, fetched)]
    else:
        turns = [
            *[(True, b"MAIL FROM:<a@q.example>\r\n"), (False, b"250 ok\r\n")],
            *[(True, b"RCPT TO:<b@q.example>\r\n"), (False, b"250 ok\r\n")],
            *[(True, b"DATA\r\n"), (False, b"354 go\r\n")],
            *[(True, letter + b".\r\n"), (False, b"250 ok\r\n")],
        ]
    return GREETINGS[service] + turns


def ftp_transfer(server: bytes, port: int, is_upload: bool) -> list[Turn]:
    """A control connection, up to where the file begins on the server's passive port."""
    numbers = ",".join(map(str, [*server[-4:], *divmod(port, 256)])).encode()
    return [
        *GREETINGS["ftp"],
        *[(True, b"PASS q\r\n"), (False, b"230 In\r\n")],
        *[(True, b"PASV\r\n"), (False, b"227 Entering Passive Mode (%s)\r\n" % numbers)],
        *[(True, b"STOR q\r\n" if is_upload else b"RETR q\r\n"), (False, b"150 Go\r\n")],
    ]


def application_data(data: bytes) -> bytes:
    return b"\x17\3\3" + sized(2, data)


def tls_session(exchanges: int) -> list[Turn]:
    """A whole handshake, then this many records of data each way."""
    finished = b"\x14\3\3\0\1\1" + records(b"\xee" * 40)
    return [
        (True, records(client_hello(b"q.example"))),
        (False, records(server_hello({}))),
        (True, records(handshake(16, sized(2, b"q" * 64))) + finished),
        (False, finished),
        *[(side, application_data(b"z" * 40)) for side in (True, False)] * exchanges,
    ]


def ssh_session(exchanges: int) -> list[Turn]:
    """A whole key exchange, then this many encrypted packets each way."""

    def packet(kind: int, size: int) -> bytes:
        return sized(4, bytes([4, kind]) + bytes(size + 4))

    return [
        *[(side, b"SSH-2.0-q\r\n") for side in (False, True)],
        *[(side, packet(20, 62)) for side in (True, False)],
        *[(True, packet(30, 38)), (False, packet(31, 38) + packet(21, 6)), (True, packet(21, 6))],
        *[(side, b"\xee" * 48) for side in (True, False)] * exchanges,
    ]


def upgraded(service: str, command: bytes, answer: bytes) -> list[Turn]:
    return [*GREETINGS[service], (True, command + b"\r\n"), (False, answer + b"\r\n")]
