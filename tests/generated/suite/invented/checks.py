"""Payload options that hold on given bytes, mostly by a narrow margin."""

from random import Random


def quoted(data: bytes) -> str:
    return f'"|{data.hex(" ")}|"'


def literal(data: bytes) -> str:
    return "".join(chr(byte) if bytes([byte]).isalnum() else f"\\x{byte:02x}" for byte in data)


class Checks:
    """Walks along a buffer, and writes the options for one IDS."""

    def __init__(self, data: bytes, snort: bool, rng: Random, is_payload: bool) -> None:
        self.data, self.snort, self.rng, self.is_payload = data, snort, rng, is_payload
        # Where the last match ended, once there is one.
        self.cursor: int | None = None
        self.options: list[str] = []

    def write(self, count: int) -> list[str]:
        steps = [self.content, self.pcre, self.absent, self.length, self.number, self.jump]
        for step in self.rng.choices(steps, [12, 5, 2, 3, 1, 1], k=count):
            step()
        return self.options

    def slack(self) -> int:
        return self.rng.choice([0, 0, 0, 0, 1, 5])

    def stretch(self, start: int) -> tuple[int, int]:
        """Some bytes from `start` on. The ends and the odd places are the likeliest."""
        rng, size = self.rng, len(self.data)
        if start == 0 and size <= 120 and rng.random() < 0.25:
            return 0, size
        length = min(rng.choice([1, 2, 3, 4, 6, 9, 14, 30]), size - start)
        near = range(start, min(size, start + 400))
        odd = [
            at for at in rng.sample(near, min(12, len(near))) if not chr(self.data[at]).isalnum()
        ]
        places = [start, size - length, rng.randint(start, size - length)]
        at = rng.choice(places + [place - length // 2 for place in odd[:2]])
        at = max(start, min(at, size - length))
        return at, at + length

    def origin(self) -> tuple[bool, int]:
        """Whether the next option is relative, and where it starts from."""
        if self.cursor is not None and self.cursor < len(self.data) and self.rng.random() < 0.6:
            return True, self.cursor
        return False, 0

    def add_content(self, data: bytes, negated: bool, modifiers: list[str]) -> None:
        head = f"content:{'!' * negated}{quoted(data)}"
        if self.snort:
            self.options.append(",".join([head, *modifiers]))
        else:
            self.options += [head, *(it.replace(" ", ":") for it in modifiers)]

    def window(self, relative: bool, skip: int, length: int) -> list[str]:
        before, within = ("distance", "within") if relative else ("offset", "depth")
        if skip + length > 60_000:
            return ["distance 0"] * relative
        choices = [
            [f"{before} {skip}", f"{within} {length + self.slack()}"],
            [f"{within} {skip + length + self.slack()}"],
            [f"{before} {max(skip - self.slack(), 0)}"],
        ]
        return self.rng.choice(choices if relative else [*choices, [], [], []])

    def content(self) -> None:
        rng = self.rng
        relative, base = self.origin()
        start, end = self.stretch(max(base - 6, 0) if relative and rng.random() < 0.1 else base)
        data = self.data[start:end]
        modifiers = self.window(relative, start - base, end - start)
        if start < base:
            modifiers = [f"distance {start - base}", f"within {end - start}"]
        if rng.random() < 0.15:
            data, modifiers = data.swapcase(), [*modifiers, "nocase"]
        if not self.snort and not modifiers and start == 0 and rng.random() < 0.5:
            modifiers = ["startswith"]
        self.add_content(data, False, modifiers)
        self.cursor = end
        if end == len(self.data) and rng.random() < 0.5:
            can_end = not self.snort and set(modifiers) <= {"nocase", "startswith"}
            self.options.append("endswith" if can_end else "isdataat:!1,relative")

    def absent(self) -> None:
        """Bytes that are there, but perhaps not for the IDS, or not in this place."""
        relative, base = self.origin()
        start, end = self.stretch(base)
        shift = self.rng.choice([0, 0, 1, 1, -1])
        window = self.window(relative, max(start - base + shift, 0), end - start)
        self.add_content(self.data[start:end], True, window)

    def pcre(self) -> None:
        rng = self.rng
        relative, base = self.origin()
        start, end = self.stretch(base)
        parts = [literal(self.data[at : at + 1]) for at in range(start, end)]
        # Snort can retry an empty match for ever, so one byte at least stays.
        for _ in range(min(rng.choice([0, 0, 1, 2]), len(parts) - 1)):
            at = rng.randrange(len(parts))
            loose = [".", "[^q]", "\\S", "\\s*", "\\W?", ".*?", f"(?:{parts[at]}|zz)+", "[\\w\\W]"]
            parts[at] = rng.choice(loose)
        heads = ["", "", "^" if start == base else "\\b", f"^.{{{min(start - base, 999)}}}"]
        tails = [
            "",
            "",
            "$" if end == len(self.data) else "(?!zz)",
            rng.choice(["\\b", "\\z", "$"]),
        ]
        source = rng.choice(heads) + "".join(parts) + rng.choice(tails)
        if rng.random() < 0.05:
            empty = [] if self.snort else [f"(?={source})", f"^(?!.*{source})"]
            source = rng.choice([f"(?<![a-z]){source}", f"(?={source}).", *empty])
        flags = "".join(flag for flag in "ssim" if rng.random() < 0.3) + "R" * relative
        flags += rng.choice("AEG") if rng.random() < 0.06 else ""
        negated = rng.random() < 0.2
        self.options.append(f'pcre:{"!" * negated}"/{source}/{"".join(sorted(set(flags)))}"')
        self.cursor = self.cursor if negated else end

    def length(self) -> None:
        rng = self.rng
        relative, base = self.origin()
        left, suffix = min(len(self.data) - base, 60_000), ",relative" * relative
        tests = [f"{left}", f"<{left + 1}", f"<{max(left, 2)}", f">{left - 1}", f">{left}"]
        test = rng.choice([*tests, f"{left - 1}<>{left + 2}"])
        if rng.random() < 0.4:
            index = max(left - rng.randint(0, 1), 1)
            self.options.append(f"isdataat:{rng.choice(['', '!'])}{index}{suffix}")
        elif self.is_payload and not relative and rng.random() < 0.7:
            if not any(option.startswith("dsize") for option in self.options):
                self.options.insert(0, f"dsize:{test}")
        elif self.snort:
            self.options.append(f"bufferlen:{test}{suffix}")
        elif not self.is_payload and not relative:
            self.options.append(f"bsize:{test}")

    def number(self) -> None:
        rng = self.rng
        relative, base = self.origin()
        start, _ = self.stretch(base)
        field = self.data[start : start + rng.choice([1, 1, 2, 4])]
        words = ["relative"] * relative
        if field.isdigit():
            value, words = int(field), [*words, "string", "dec"]
        elif rng.random() < 0.3:
            value, words = int.from_bytes(field, "little"), [*words, "little"]
        else:
            value = int.from_bytes(field, "big")
        test = rng.choice([f"=,{value}", f"!=,{value}", f">,{max(value - 1, 0)}", f"&,{value | 1}"])
        offset = str(min(start - base, 60_000))
        self.options.append(",".join([f"byte_test:{len(field)}", test, offset, *words]))

    def jump(self) -> None:
        """Reads a byte, and finds the content that lies as far on as its low bits say."""
        relative, base = self.origin()
        start, _ = self.stretch(base)
        read, suffix = f"1,{min(start - base, 60_000)}", ",relative" * relative
        if any("byte_extract" in option for option in self.options) or self.rng.random() < 0.6:
            step = self.data[start] & 7
            back = step - self.data[start]
            self.options.append(f"byte_jump:{read}{suffix},post_offset {back}")
            self.cursor = start + 1 + step
        else:
            self.options.append(f"byte_extract:{read},size{suffix}")
            self.cursor = start + 1
            if data := self.data[self.cursor + 1 : self.cursor + 3]:
                self.add_content(data, False, ["distance 0", "within size"])
