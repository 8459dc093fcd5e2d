"""Random dialogues: mostly ordinary, with now and then something odd in them."""

import struct
from dataclasses import dataclass, replace
from random import Random

from .. import protocols
from ..dialogue import Script, plainly
from ..protocols import Turn
from ..rules import Rule
from ..variants.http import of_http
from ..variants.services import of_dns, of_files, of_raw, of_tls
from ..variants.variant import Variant

ODD = [
    *b"% %% %2 %20 %2f %2F %2e %25 %2541 %41 %00 %0a %5c %3f %23 %c3%a9 %c0%af %u0041 %zz".split(),
    *b"+ \\ / // /./ /../ . .. ? # & = ; , : @ \" ' ( ) * ~ ^ | < > [ ] { } $ _ - 0 007".split(),
    *[b" ", b"  ", b"\t", b", ", b"; ", b" ;", b"\r", b"\n", b"\r\n", b"\r\n ", b"\r\n\r\n"],
    *[b"\0", b"\x0b", b"\x0c", b"\x7f", b"\x80", b"\xa0", b"\xc3\xa9", b"\xff", b"\xff\xfe"],
]
FIELD_NAMES = (
    b"X-Note Accept Accept-Encoding Accept-Language Authorization Cache-Control Connection Cookie "
    b"Set-Cookie Content-Type Content-Disposition Content-Language Date ETag Expect Host Location "
    b"Range Referer Server TE Trailer Upgrade User-Agent Vary Via X-Forwarded-For Pragma Allow "
    b"Proxy-Connection Content-Transfer-Encoding MIME-Version If-Match WWW-Authenticate"
).split()
MEDIA_TYPES = [
    *b"text/html text/plain application/json application/x-www-form-urlencoded".split(),
    *b"application/javascript application/pdf image/gif multipart/mixed Text/HTML".split(),
    *[b"text/html; charset=utf-8", b'text/plain;charset="x"', b"text/xml; charset=UTF-7"],
]
METHODS = b"GET GET GET POST POST PUT HEAD OPTIONS DELETE PROPFIND PATCH get INFO FOO".split()
FILE_STARTS = [b"%PDF-1.4\n", b"PK\3\4", b"CWS", b"MZ", b"<script>", b"\xef\xbb\xbf", b"\x1f\x8b"]
OPENINGS = [
    *[b"INVITE sip:q SIP/2.0\r\n", b"SIP/2.0 200 OK\r\n", b"M-SEARCH * HTTP/1.1\r\n", b"GET "],
    *[b"SSH-2.0-q\r\n", b"SSH-1.99-q\n", b"HTTP/1.1 ", b"EHLO q\r\n", b"+OK ", b"* OK ", b"220 "],
    *[
        b"\x16\3\1",
        b"\x17\3\3",
        b"\x80\x20\1\3\1",
        b"\xff\xfb\1",
        b"\5\1\0",
        b"\4\1\0\x50",
        b"\3\0",
    ],
    *[b"\0\0\0\x30\xffSMB", b"\0\0\0\x50\xfeSMB", b"\5\0\x0b\3\x10\0\0\0", b"\5\x64", b"\0\5"],
    *[b"\0\1\0\0\0\6\1\3", b"\x68\4", b"\x30\x20\2\1\0\4", b"RFB 003.008\n", b"NICK q\r\n"],
    *[b"ACK ", b"NOTIFY ", b"UPDATE ", b"a1 CAPABILITY\r\n", b"CAPA\r\n", b"USER ", b"QUIT\r\n"],
    *[b"\0\1q\0octet\0", b"\4\0\0\0\x10", b"\x10\x10\0\4MQTT\4", b"\x23", b"d1:ad2:id20:"],
]
BOUND_PORTS = [21, 22, 23, 25, 53, 80, 110, 111, 139, 143, 443, 445, 502, 2404, 5060, 5300, 8080]
BOUND_PORTS += [67, 69, 88, 123, 135, 161, 389, 500, 1883, 2049, 3268, 3389, 5353, 5432, 44818]
USUAL_PORTS = {"http": 80, "tls": 443, "dns": 53}


@dataclass(frozen=True)
class Talk:
    name: str
    # `tcp`, `udp` or `icmp`.
    transport: str
    port: int
    turns: list[Turn]
    # What was meant to be in the buffers, before any disguise.
    script: Script


class Talker:
    def __init__(self, rng: Random) -> None:
        self.rng = rng
        self.oddness = 0.0

    def word(self) -> bytes:
        letters = self.rng.choice([b"abcdefghiklmnoprstuw", b"abcdeABCDE", b"abcxyz0123456789"])
        return bytes(self.rng.choices(letters, k=self.rng.randint(2, 7)))

    def text(self, *joints: bytes, most: int = 4) -> bytes:
        """Words with these joints, or with odd ones, which may also stand at either end."""
        rng = self.rng

        def odd() -> bytes:
            return rng.choice(ODD) if rng.random() < self.oddness else b""

        words = [self.word() for _ in range(rng.randint(1, most))]
        later = ((odd() or rng.choice(joints)) + word for word in words[1:])
        return odd() + words[0] + b"".join(later) + odd()

    def data(self) -> bytes:
        rng = self.rng
        start = rng.choice(FILE_STARTS) if rng.random() < 0.1 else b""
        noise = rng.randbytes(rng.randint(1, 12)) if rng.random() < 0.3 else b""
        size = rng.choice([300, 1500, 5000, 17_000, 45_000, 103_000]) if rng.random() < 0.06 else 0
        filler = (self.word() + b" ") * (size // 5)
        parts = [self.text(b" ", b"=", b"&", b"\r\n", most=6), noise, filler[:size], self.word()]
        return start + b"".join(parts)

    def http(self, from_client: bool) -> dict[str, bytes]:
        rng = self.rng
        query = b"?" + self.text(b"=", b"&") if rng.random() < 0.5 else b""
        names = rng.choices(FIELD_NAMES, k=rng.randint(0, 3))
        buffers = {
            "method": rng.choice(METHODS),
            "raw_uri": b"/" + self.text(b"/", b".") + query,
            "host": self.text(b".", most=3) + rng.choice([b"", b"", b"", b":80", b":8080"]),
            "header": b"".join(name + b": " + self.text(b" ", b", ") + b"\r\n" for name in names),
        }
        own = ["user_agent", "referer", "accept"] if from_client else ["server", "location"]
        for name in rng.sample([*own, "cookie"], k=rng.randint(0, 2)):
            buffers[name] = self.text(b"=", b"; ") if name == "cookie" else self.text(b" ", b"/")
        if rng.random() < 0.4:
            buffers["content_type"] = rng.choice(MEDIA_TYPES)
        if not from_client:
            buffers["stat_code"] = rng.choice(
                b"200 200 200 200 404 302 500 204 304 206 100".split()
            )
            buffers["stat_msg"] = self.text(b" ", most=2)
        if not from_client or rng.random() < 0.4:
            buffers["client_body" if from_client and rng.random() < 0.7 else "file_data"] = (
                self.data()
            )
        return buffers

    def script(self) -> Script:
        rng = self.rng
        kind = rng.choices(["http", "raw", "dns", "tls"], [11, 5, 2, 2])[0]
        from_client, protocol, options = rng.random() < 0.6, "tcp", []
        if kind == "http":
            buffers = self.http(from_client)
        elif kind == "dns":
            from_client, buffers = True, {"dns_query": self.text(b".")}
        elif kind == "tls":
            buffers = {
                "tls_sni": self.text(b"."),
                "tls_cert_subject": b"C=" + self.word() + b", CN=" + self.text(b".", b" "),
                "tls_cert_issuer": b"O=" + self.text(b" "),
                "tls_cert_serial": rng.randbytes(rng.randint(1, 9)).hex(":").upper().encode(),
            }
        else:
            protocol = rng.choices(["tcp", "udp", "icmp"], [14, 5, 1])[0]
            opening = rng.choice(OPENINGS) if rng.random() < 0.4 else b""
            buffers = {"payload": (opening + self.data())[: None if protocol == "tcp" else 1400]}
            if protocol == "tcp" and rng.random() < 0.2:
                options = [("service", rng.choice(list(protocols.GREETINGS)))]
        rule = Rule("", protocol, "any", "any", "any", "any", options)
        return Script(rule, buffers, kind, from_client)

    def disguises(self, script: Script) -> list[Variant]:
        if script.kind == "http":
            is_file = "file_data" in script.buffers and self.rng.random() < 0.3
            found = list(of_files(script) if is_file else of_http(script))
            return [it for it in found if not it.ftp_control]
        if script.kind == "raw":
            return list(of_raw(script)) if script.over_tcp else []
        return list(of_dns() if script.kind == "dns" else of_tls())

    def damaged(self, turns: list[Turn]) -> list[Turn]:
        """One turn, with a byte changed, left out or put in near its start."""
        rng = self.rng
        index = rng.randrange(len(turns))
        side, data = turns[index]
        at = rng.randint(0, min(len(data), rng.choice([12, 60, 300])))
        new = rng.choice([rng.choice(ODD), rng.randbytes(1), b""])
        changed = data[:at] + new + data[at + rng.randint(0 if new else 1, 1) :]
        return [*turns[:index], (side, changed or b"q"), *turns[index + 1 :]]

    def answer(self, query: bytes) -> bytes:
        record = b"\xc0\x0c" + struct.pack("!HHI", 16, 1, 60) + protocols.sized(2, b"\2qq")
        return query[:2] + b"\x81\x80\0\1\0\1\0\0\0\0" + query[12:] + record

    def talk(self) -> Talk:
        rng = self.rng
        self.oddness = rng.choice([0, 0.03, 0.08, 0.25])
        script = self.script()
        disguises = self.disguises(script) if rng.random() < 0.4 else []
        variant = rng.choice(disguises) if disguises else Variant("plain", speak=plainly)
        name, turns = f"{script.kind}-{variant.name}", variant.speak(script)
        if script.kind == "dns" and not variant.other_transport and rng.random() < 0.4:
            turns = [*turns, (False, self.answer(turns[0][1]))]
            script = replace(script, from_client=rng.random() < 0.5)
        if script.kind == "http" and variant.name == "plain" and rng.random() < 0.2:
            other = plainly(replace(script, buffers=self.http(script.from_client)))
            name, turns = "http-two", rng.choice([other + turns, turns + other])
        if rng.random() < 0.15:
            name, turns = f"{name}-damaged", self.damaged(turns)
        is_tcp = script.over_tcp != variant.other_transport
        transport = "tcp" if is_tcp else script.rule.protocol.replace("tcp", "udp")
        port = variant.server_port or USUAL_PORTS.get(script.kind, 7171)
        if rng.random() < 0.2:
            port = rng.choice([*BOUND_PORTS, 23_456])
        most = None if is_tcp else 1400
        return Talk(name, transport, port, [(side, data[:most]) for side, data in turns], script)
