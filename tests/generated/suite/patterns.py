"""Draws a text that a PCRE pattern is likely to match."""

import re
import string
import warnings
from dataclasses import dataclass
from functools import cache
from random import Random

TOKEN = re.compile(
    r"\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]"
    r"|\(\?P=\w+\)|\(\?[a-z-]+\)|\((?:\?(?:P?<\w+>|<?[=!]|[a-z-]*:|[>|]))?"
    r"|\\x[0-9a-fA-F]{1,2}|\\0[0-7]{0,2}|\\.|\{\d+,?\d*\}[?+]?|[*+?][?+]?|.",
    re.DOTALL,
)
ZERO_WIDTH = {"^", "$", r"\b", r"\B", r"\A", r"\z", r"\Z", r"\K"}
# Bytes that survive in a URI, a header or a host name come first.
PREFERRED = [string.ascii_lowercase + string.digits, string.ascii_uppercase, " ", string.printable]
MAX_LENGTH = 20_000

# Python warns of classes such as `[[]`, which PCRE rules are full of.
warnings.filterwarnings("ignore", category=FutureWarning, module=__name__)


@dataclass
class Sample:
    text: str
    at_start: bool
    at_end: bool


@cache
def members(token: str) -> str:
    """The most harmless characters that a one-character token matches."""
    token = re.sub(r"\\x([0-9a-fA-F])(?![0-9a-fA-F])", r"\\x0\1", token).replace(r"\h", " ")
    try:
        matches = re.compile(token, re.ASCII).fullmatch
    except re.error:
        return token[-1]
    pools = [*PREFERRED, "".join(map(chr, range(256)))]
    return next(filter(None, ("".join(filter(matches, pool)) for pool in pools)), token[-1])


class Sampler:
    def __init__(self, source: str, rng: Random) -> None:
        self.tokens = TOKEN.findall(source)[::-1]
        self.rng = rng
        self.groups: dict[str, str] = {}
        self.opened = 0

    def branches(self) -> str:
        choices = [""]
        while self.tokens and (token := self.tokens.pop()) != ")":
            if token == "|":
                choices.append("")
            else:
                choices[-1] += (self.item(token) * self.count())[:MAX_LENGTH]
        return self.rng.choice(choices)

    def item(self, token: str) -> str:
        if token in ZERO_WIDTH:
            return ""
        if reference := re.fullmatch(r"\\([1-9])|\(\?P=(\w+)\)", token):
            return self.groups.get(reference[1] or reference[2], "")
        if token[0] != "(":
            return self.rng.choice(members(token))
        if token[-1] == ")":
            return ""
        name = re.search(r"<(\w+)>", token)
        self.opened += token == "(" or bool(name)
        number = str(self.opened)
        text = self.branches()
        if token == "(" or name:
            self.groups[number] = self.groups[name[1] if name else number] = text
        return "" if token[-1] in "=!" else text

    def count(self) -> int:
        token = self.tokens[-1] if self.tokens else ""
        if bounds := re.match(r"\{(\d+)(,?)(\d*)\}", token):
            low, high = int(bounds[1]), int(bounds[3] or int(bounds[1]) + len(bounds[2]))
        elif token[:1] in ("*", "+", "?"):
            low, high = int(token[0] == "+"), 1 if token[0] == "?" else 2
        else:
            return 1
        self.tokens.pop()
        return self.rng.choice([low, low, high if high < 300 else low])


def sample(source: str, flags: str, rng: Random) -> Sample:
    return Sample(
        Sampler(source, rng).branches(),
        at_start=source.lstrip("(?:").startswith(("^", r"\A")) or "A" in flags,
        at_end=source.rstrip(")").endswith(("$", r"\z")) and "m" not in flags,
    )
