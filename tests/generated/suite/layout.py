"""Lays out the bytes of one buffer so that a rule's options hold."""

import re
from dataclasses import dataclass
from random import Random

from . import patterns
from .rules import Step

ATTEMPTS = 12
MAX_LENGTH = 30_000
# What a buffer should start with, if the rule lets it.
LEADS = {"uri": "/", "raw_uri": "/"}


class NoRoom(Exception):
    """The options conflict, at least with the choices made so far."""


@dataclass(frozen=True)
class Taste:
    """Which of the matching buffers to pick."""

    # Each content as late as its window allows, which finds errors of one byte.
    stretched: bool = False
    swapped_case: bool = False


def smallest(interval: str) -> tuple[int, int]:
    """The least and the greatest length in `5`, `>5`, `<5`, `1<>5` or `1<=>5`."""
    operator = re.sub(r"[^<>=]", "", interval)
    numbers = [int(number) for number in re.findall(r"\d+", interval)] or [0]
    strict = "=" not in operator
    if len(numbers) == 2:
        return numbers[0] + strict, numbers[1] - strict
    if ">" in operator:
        return numbers[0] + strict, MAX_LENGTH
    return (0, numbers[0] - strict) if "<" in operator else (numbers[0], numbers[0])


class Layout:
    def __init__(self, rng: Random, taste: Taste, snort3: bool, overlaps: bool) -> None:
        self.cells: dict[int, str] = {}
        self.cursor = self.length = 0
        self.limit = MAX_LENGTH
        self.variables: dict[str, int] = {}
        self.rng, self.taste, self.snort3, self.overlaps = rng, taste, snort3, overlaps

    def number(self, text: str) -> int:
        text = text.strip()
        try:
            return int(text, 16 if "x" in text else 10)
        except ValueError:
            return self.variables.get(text, 0)

    def fits(self, text: str, at: int, nocase: bool = False) -> bool:
        if at < 0 or at + len(text) > self.limit:
            return False
        present = "".join(self.cells.get(at + index, new) for index, new in enumerate(text))
        return present.lower() == text.lower() if nocase else present == text

    def put(self, text: str, starts: list[int], nocase: bool = False) -> None:
        at = next((at for at in starts if self.fits(text, at, nocase)), None)
        if at is None:
            raise NoRoom
        for index, character in enumerate(text):
            self.cells.setdefault(at + index, character)
        self.cursor = at + len(text)
        self.length = max(self.length, self.cursor)

    def text(self) -> str:
        return "".join(self.cells.get(index, "q") for index in range(self.length))

    def starts(self, text: str, first: int, last: int | None) -> list[int]:
        """Where the text may go, best first: where it already stands, then after all else."""
        if last is not None:
            window = list(range(max(first, 0), min(last, first + 3000) + 1))
            return window[::-1] if self.taste.stretched else window
        present = self.text().lower().find(text.lower(), max(first, 0))
        end = max(first, self.length) + 3 * self.taste.stretched
        early = list(range(first, min(end, first + 100)))
        return [present, *early, end] if self.overlaps else [present, end, *early]

    def content(self, step: Step) -> None:
        given = {name: self.number(value) for name, value in step.modifiers.items()}
        nocase = "nocase" in given
        text = step.text
        if nocase and self.taste.swapped_case:
            text = text.encode("latin-1").swapcase().decode("latin-1")
        relative = "distance" in given or "within" in given
        first = self.cursor * relative + given.get("distance", given.get("offset", 0))
        span = len(text) if "startswith" in given else given.get("within", given.get("depth"))
        last = None if span is None else first + span - len(text)
        starts = self.starts(text, first, last)
        if "endswith" in given:
            starts = [
                at for at in [*starts, self.limit - len(text)] if at + len(text) >= self.length
            ]
        self.put(text, starts, nocase)
        if "endswith" in given:
            self.limit = self.cursor

    def pcre(self, step: Step) -> None:
        flags = "".join(step.modifiers)
        drawn = patterns.sample(step.text, flags, self.rng)
        first = self.cursor if "R" in flags else 0
        starts = [first] if drawn.at_start else self.starts(drawn.text, first, None)
        if drawn.at_start and "m" in flags and not self.fits(drawn.text, first, "i" in flags):
            drawn.text, starts = "\r\n" + drawn.text, [self.length]
        self.put(drawn.text, starts, "i" in flags)
        if drawn.at_end:
            self.limit = self.cursor

    def put_number(self, words: list[str], offset: str, values: list[int]) -> int:
        """Writes the first of the values that fits, and returns it."""
        size = self.number(words[0])
        at = self.cursor * ("relative" in words) + self.number(offset)
        for value in values:
            if "string" in words:
                text = format(value, "x" if "hex" in words else "d").rjust(size, "0")
            else:
                octets = (value % 256**size).to_bytes(
                    size, "little" if "little" in words else "big"
                )
                text = octets.decode("latin-1")
            if value >= 0 and self.fits(text, at):
                self.put(text, [at])
                return value
        raise NoRoom

    def byte_test(self, words: list[str]) -> None:
        operand, cursor = self.number(words[2]), self.cursor
        near = [operand, operand + 1, operand - 1, 0]
        holding = {
            "=": [operand],
            "&": [operand, *(value for value in range(256) if value & operand)],
            ">": [operand + 1, *range(operand + 2, 256)],
            "<": [operand - 1, *range(min(operand, 256))],
            ">=": near[:2],
            "<=": near[::2],
            "!&": [value for value in range(256) if not value & operand],
            "!>": near[::2],
            "!<": near[:2],
        }
        self.put_number(words, words[3], holding.get(words[1], near[1:]))
        self.cursor = cursor

    def byte_jump(self, words: list[str]) -> None:
        settings = {name: value for name, _, value in (word.partition(" ") for word in words)}
        from_start = "from_beginning" in words
        wanted = max(self.length, self.cursor) + 32 if from_start else 5 * self.taste.stretched
        jump = self.put_number(words, words[1], [wanted, *range(256)])
        jump *= self.number(settings.get("multiplier", "1"))
        jump += -jump % 4 if "align" in settings else 0
        self.cursor = self.cursor * (not from_start) + jump
        self.cursor += self.number(settings.get("post_offset", "0"))
        self.length = max(self.length, self.cursor)

    def data_at(self, words: list[str], negated: bool) -> None:
        relative = "relative" in words
        needed = self.cursor * relative + self.number(words[0]) + (self.snort3 or not relative)
        if negated:
            self.limit = min(self.limit, needed - 1)
        else:
            self.length = max(self.length, needed)

    def apply(self, step: Step) -> None:
        words = [word.strip() for word in step.text.split(",")]
        if step.name == "isdataat":
            self.data_at(words, step.negated)
        elif step.negated:
            return
        elif step.name == "content":
            self.content(step)
        elif step.name == "pcre":
            self.pcre(step)
        elif step.name == "byte_test":
            self.byte_test(words)
        elif step.name == "byte_jump":
            self.byte_jump(words)
        elif step.name == "byte_extract":
            self.variables[words[2]] = self.put_number(words, words[1], [16, *range(256)])
        elif step.name == "rewind" and self.snort3:
            self.cursor = 0


def solve(name: str, steps: list[Step], rng: Random, taste: Taste, snort3: bool) -> bytes:
    sizes = [smallest(step.text) for step in steps if step.name in ("bsize", "bufferlen")]
    has_dot = any(step.name == "dotprefix" for step in steps)
    free_patterns = [step for step in steps if step.name == "pcre" and "R" not in step.modifiers]
    for attempt in range(ATTEMPTS):
        layout = Layout(rng, taste if attempt < 6 else Taste(), snort3, overlaps=attempt % 4 > 1)
        layout.limit = min([MAX_LENGTH, *(high for _, high in sizes)])
        # A pattern often spells out the contents beside it, so they should be fitted into it.
        first = free_patterns if attempt % 2 == 0 else []
        try:
            if attempt < ATTEMPTS - 2:
                layout.put("." if has_dot else LEADS.get(name, ""), [0])
                layout.cursor = 0
            for step in first:
                layout.apply(step)
            layout.cursor = 0
            for step in steps:
                if step not in first or any(is_relative(later) for later in steps):
                    layout.apply(step)
        except NoRoom:
            continue
        layout.length = max([layout.length, *(low for low, _ in sizes)])
        if layout.length <= layout.limit:
            return layout.text()[has_dot:].encode("latin-1")
    raise NoRoom


def is_relative(step: Step) -> bool:
    return bool({"R", "distance", "within"} & step.modifiers.keys()) or "relative" in step.text
