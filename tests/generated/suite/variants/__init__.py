"""The ways to disguise a match that an IDS sees through."""

from collections.abc import Iterator
from dataclasses import replace
from random import Random

from ..dialogue import Script
from ..layout import Taste
from .http import of_http
from .network import of_packets, of_tcp, splits_of
from .services import of_datagrams, of_dns, of_files, of_raw, of_tls
from .variant import PLAIN, Variant

__all__ = ["PLAIN", "Variant", "mix", "splits_of", "variants_of"]


def variants_of(script: Script) -> Iterator[Variant]:
    yield Variant("stretched", taste=Taste(stretched=True))
    yield Variant("swapped-case", taste=Taste(swapped_case=True))
    yield Variant("unusual-port", server_port=23_456)
    yield from of_packets()
    if script.over_tcp:
        yield from of_tcp()
    if script.kind == "http":
        yield from of_http(script)
    if script.kind == "dns":
        yield from of_dns()
    if script.kind == "tls":
        yield from of_tls()
    if script.kind == "raw":
        yield from of_raw(script) if script.over_tcp else of_datagrams()
    if "file_data" in script.buffers:
        yield from of_files(script)


def mix(variants: list[Variant], rng: Random) -> Variant:
    """One disguise or none at each level: the match, the message, the stream and the packets."""
    mixed, names = PLAIN, []
    for level in ("taste", "speak", "manner", "frames"):
        choices = [it for it in variants if getattr(it, level) != getattr(PLAIN, level)]
        if choices and rng.random() < (0.9 if level == "speak" else 0.5):
            chosen = rng.choice(choices)
            changes = {
                key: value for key, value in vars(chosen).items() if value != vars(PLAIN)[key]
            }
            mixed = replace(mixed, **changes)
            names.append(chosen.name)
    return replace(mixed, name="+".join(names) or PLAIN.name)
