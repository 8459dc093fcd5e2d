"""Random rules on given traffic, in each IDS's own syntax."""

from random import Random

from .checks import Checks
from .talks import FIELD_NAMES, Talk
from .views import guess, views_of

# For each view, the keywords that may show something like it.
SNORT_BUFFERS = {
    "payload": ["", "", "", "", "pkt_data", "raw_data"],
    "method": ["http_method"],
    "uri": ["http_uri"] * 6 + ["http_uri:path", "http_uri:query", "http_uri:host"],
    "raw_uri": ["http_raw_uri", "http_raw_uri", "http_raw_uri:path"],
    "version": ["http_version"],
    "request_line": ["http_raw_request"],
    "response_line": ["http_raw_status"],
    "stat_code": ["http_stat_code"],
    "stat_msg": ["http_stat_msg"],
    "header": ["http_header"] * 5 + ["http_header:request"],
    "raw_header": ["http_raw_header"],
    "field cookie": ["http_cookie", "http_raw_cookie", "http_header:field cookie"],
    "client_body": ["http_client_body"] * 4 + ["http_raw_body"],
    "file_data": ["file_data"] * 8 + ["", "pkt_data", "js_data"],
}
SURICATA_BUFFERS = {
    "payload": [""],
    "method": ["http.method", "http_method"],
    "uri": ["http.uri", "http.uri", "http_uri"],
    "raw_uri": ["http.uri.raw", "http_raw_uri"],
    "version": ["http.protocol"],
    "request_line": ["http.request_line"],
    "response_line": ["http.response_line"],
    "stat_code": ["http.stat_code"],
    "stat_msg": ["http.stat_msg"],
    "start": ["http.start"],
    "header": ["http.header", "http.header", "http_header"],
    "raw_header": ["http.header.raw"],
    "header_names": ["http.header_names"],
    "client_body": ["http.request_body", "http_client_body"],
    "file_data": ["file.data", "file.data", "file_data", "http.response_body"],
    "field accept": ["http.accept"],
    "field accept-encoding": ["http.accept_enc"],
    "field accept-language": ["http.accept_lang"],
    "field connection": ["http.connection"],
    "field content-length": ["http.content_len"],
    "field content-type": ["http.content_type"],
    "field cookie": ["http.cookie"],
    "field host": ["http.host", "http.host.raw"],
    "field location": ["http.location"],
    "field referer": ["http.referer"],
    "field server": ["http.server"],
    "field user-agent": ["http.user_agent"],
    "dns_query": ["dns.query"],
    "tls_sni": ["tls.sni"],
    "tls_certs": ["tls.certs"],
    "tls_cert_subject": ["tls.cert_subject"],
    "tls_cert_issuer": ["tls.cert_issuer"],
    "tls_cert_serial": ["tls.cert_serial"],
    "ja3_string": ["ja3.string"],
    "ja3s_string": ["ja3s.string"],
}
FRAMING_NAMES = [b"Content-Length", b"Content-Encoding", b"Transfer-Encoding", b"Content-Range"]
SNORT_FIELDS = {f"field {name.decode().lower()}" for name in FIELD_NAMES[1:] + FRAMING_NAMES}
TRANSFORMS = ["dotprefix", "to_lowercase", "to_uppercase", "strip_whitespace", "url_decode"]
SERVICES = "http ssl dns smtp pop3 imap ssh sip ftp telnet netbios-ssn sunrpc".split()
PACKET_TESTS = ["ttl:>9", "flags:A+", "flags:PA", "window:65535", "fragbits:!M"]
FLOW_TESTS = ["established"] * 6 + ["only_stream", "no_stream", "not_established"]


class Writer:
    def __init__(self, ids: str, rng: Random) -> None:
        self.snort, self.rng = ids == "snort", rng

    def keywords_for(self, view: str) -> list[str]:
        if self.snort and view not in SNORT_BUFFERS and view in SNORT_FIELDS:
            return [f"http_header:{view}"]
        return (SNORT_BUFFERS if self.snort else SURICATA_BUFFERS).get(view, [])

    def section(self, view: str, data: bytes, is_first: bool) -> list[str]:
        rng = self.rng
        keyword = rng.choice(self.keywords_for(view))
        head = [keyword] if keyword else [] if is_first else ["pkt_data"]
        data = guess(data, rng)
        if keyword == "http.host":
            data = data.lower()
        if "." in keyword and rng.random() < 0.1:
            head.append(rng.choice(TRANSFORMS))
            changed = {"dotprefix": b"." + data, "to_lowercase": data.lower()}
            data = data.upper() if head[-1] == "to_uppercase" else changed.get(head[-1], data)
        checks = Checks(data, self.snort, rng, is_payload=view == "payload")
        if not self.snort and keyword.startswith("http_"):
            checks.content()
            return ["pkt_data"] * (not is_first) + [checks.options[0], keyword, *checks.options[1:]]
        while not checks.write(rng.choice([1, 1, 1, 2, 2, 3])):
            pass
        return head + checks.options

    def protocol(self, talk: Talk, options: list[str]) -> str:
        kind, names = talk.script.kind, [talk.transport] * 6 + ["ip"]
        if any(it.startswith("dsize") or it in PACKET_TESTS for it in options):
            return talk.transport
        if self.snort:
            return self.rng.choice(names + ["http"] * 2 * (kind == "http"))
        names += [kind] * 5 * (kind != "raw") + ["tcp-pkt", "tcp-stream"] * (names[0] == "tcp")
        return self.rng.choice(names)

    def conditions(self, talk: Talk, is_raw: bool) -> list[str]:
        rng, options = self.rng, []
        flow = ["to_server" if talk.script.from_client else "to_client"] * (rng.random() < 0.6)
        if talk.transport == "tcp" and rng.random() < 0.4:
            flow.append(rng.choice(FLOW_TESTS if is_raw else FLOW_TESTS[:1]))
        if flow and talk.transport != "icmp":
            options.append("flow:" + ",".join(flow))
        if is_raw and talk.transport == "tcp" and rng.random() < 0.1:
            options.append(rng.choice(PACKET_TESTS))
        if self.snort and rng.random() < 0.25:
            own = {"tls": "ssl", "raw": talk.script.service or rng.choice(SERVICES)}
            names = {own.get(talk.script.kind, talk.script.kind), rng.choice(SERVICES + [""] * 20)}
            options.append("service:" + ",".join(sorted(names - {""})))
        return options

    def options(self, talk: Talk) -> list[str]:
        rng = self.rng
        views = {name: it for name, it in views_of(talk, rng).items() if self.keywords_for(name)}
        views = views or {"payload": b"q"}
        heavy = {"payload", "uri", "header", "file_data", "client_body", "dns_query"}
        weights = [3 if name in heavy else 1 for name in views]
        chosen = dict.fromkeys(rng.choices(list(views), weights, k=rng.choice([1, 1, 1, 2])))
        options = self.conditions(talk, is_raw=list(chosen) == ["payload"])
        for index, name in enumerate(chosen):
            options += self.section(name, views[name], is_first=index == 0)
        return options

    def rules(self, talk: Talk, addresses: str, sid: int) -> list[str]:
        """One rule, perhaps with one before it that sets a bit."""
        rng = self.rng

        def rule(options: list[str], number: int) -> str:
            port = str(talk.port) if rng.random() < 0.15 and talk.transport != "icmp" else "any"
            protocol = talk.transport if port != "any" else self.protocol(talk, options)
            arrow = "<>" if rng.random() < 0.05 else "->"
            ends = [f"{addresses} any", f"any {port}"]
            if not talk.script.from_client:
                ends = [f"{addresses} {port}", "any any"]
            body = "".join(f"{option}; " for option in options)
            return f"alert {protocol} {ends[0]} {arrow} {ends[1]} ({body}sid:{number};)"

        if rng.random() < 0.95:
            return [rule(self.options(talk), sid)]
        # Few names, since Snort has room for only so many bits.
        bit = f"bit{sid % 50}"
        setter = [*self.options(talk), f"flowbits:set,{bit}", "flowbits:noalert"]
        return [rule(setter, sid + 1), rule([f"flowbits:isset,{bit}", *self.options(talk)], sid)]
