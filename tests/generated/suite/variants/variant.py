"""How one case departs from the plain one."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..dialogue import Speaker, plainly
from ..layout import Taste
from ..packets import Packet
from ..transport import Manner


@dataclass(frozen=True)
class Variant:
    name: str
    taste: Taste = field(default_factory=Taste)
    speak: Speaker = plainly
    manner: Manner = field(default_factory=Manner)
    frames: Callable[[Packet], list[bytes]] = lambda packet: [packet.frame()]
    ipv6: bool = False
    server_port: int | None = None
    # TCP for UDP, or UDP for TCP.
    other_transport: bool = False
    ftp_control: bool = False


PLAIN = Variant("plain")
