"""What a rule can ask of a flow besides its bytes: a protocol, a decoded field or a buffer."""

import re
from dataclasses import dataclass

from ..programs import run

OF_PROTOCOLS = re.compile(
    r"(m?dns|tls|ssl|ja\d|quic|ssh|sip|sdp|smtp|email|ftp|smb|dce|nfs|krb5|ldap|snmp|dhcp|ntp|ike"
    r"|mqtt|rfb|pgsql|websocket|modbus|dnp3|enip|cip|http|file[._][dn]|socks|gtp|iec|mms|opcua|s7"
    r"|js_|vba_)(?!.*store)"
)
SNORT_SERVICES = (
    "cip dce_http_proxy dce_http_server dcerpc dhcp dnp3 dns ftp ftp-data gtp http http2 iec104 "
    "imap ircd kerberos ldap mdns mms modbus mysql netbios-dgm netbios-ns netbios-ssn netflow ntp "
    "opcua pop3 rdp s7commplus sip smtp snmp socks ssdp ssh ssl sunrpc telnet tftp"
).split()
ANY_BYTE = 'pcre:"/[\\w\\W]/"'
VALUES = [">0", "0", "1", "2", "3"]


@dataclass(frozen=True)
class Condition:
    # The word after `alert`, if it says more than the transport.
    protocol: str = ""
    option: str = ""
    is_buffer: bool = False

    def options(self) -> list[str]:
        """Those that test the condition alone."""
        return [self.option] * bool(self.option) + [ANY_BYTE] * self.is_buffer


def candidates(ids: str) -> list[Condition]:
    """Every keyword in every usual form. The IDS refuses most, and its alerts tell which hold."""
    if ids == "snort":
        keywords = re.findall(r"ips_option::(\S+)", run(["snort", "--list-plugins"]))
        found = [Condition(option=f"service:{name}") for name in SNORT_SERVICES]
        found += [Condition(protocol=name) for name in [*SNORT_SERVICES, "file"]]
    else:
        keywords = re.findall(r"^- (\S+)", run(["suricata", "--list-keywords"]), re.MULTILINE)
        names = re.findall(
            r"^[a-z][-\w]+$", run(["suricata", "--list-app-layer-protos"]), re.MULTILINE
        )
        found = [Condition(protocol=name) for name in names]
        found += [Condition(option=f"app-layer-protocol:{it}") for it in [*names, "failed", "!tls"]]
    for keyword in filter(OF_PROTOCOLS.match, keywords):
        found.append(Condition(option=keyword, is_buffer=True))
        found += [Condition(option=f"{keyword}:{value}") for value in VALUES]
    return found
