"""Writes the cases of a rule file as first inputs for the fuzz targets that read traffic.

usage: python3 -m suite.seeds RULES CORPUS
"""

import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path

from . import rules
from .cases import Builder
from .dialogue import Author
from .layout import NoRoom
from .variants import PLAIN, variants_of

SEPARATOR = b"|~|"
MAX_BYTES = 4096


def inputs(path: Path) -> Iterator[tuple[str, bytes]]:
    """Each with the name of its target."""
    all_rules = rules.read(path, snort3=False)
    author = Author(all_rules, snort3=False, seed=1)
    builder = Builder(author, rules.Variables({}), wanted="^[^@]*$")
    for rule in all_rules:
        try:
            script = author.script(rule, PLAIN.taste)
        except NoRoom:
            continue
        if script.kind == "raw":
            for case in builder.cases(rule, in_every_variant=True, mixes=0):
                frames = (frame for frame in case.frames if isinstance(frame, bytes))
                yield "packets", b"\0" + SEPARATOR.join(frames)
            continue
        for variant in variants_of(script):
            turns = (bytes([not side]) + data for side, data in variant.speak(script))
            yield script.kind, SEPARATOR.join(turns)


def main() -> None:
    for target, data in inputs(Path(sys.argv[1])):
        folder = Path(sys.argv[2], target)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / hashlib.sha1(data).hexdigest()).write_bytes(data[:MAX_BYTES])


if __name__ == "__main__":
    main()
