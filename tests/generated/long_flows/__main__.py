"""Sends matches late in long flows, and compares the real IDS before and behind the filter."""

import argparse
import itertools
import random
import re
import shutil
import struct
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from .carriers import CARRIERS
from .wire import TWISTS, frame, packets

# Where each needle lies, as a share of the text. The third counts only after the second.
NEEDLES = {b"needle-a-alone": 0.3, b"needle-b-sets-a-bit": 0.55, b"needle-c-needs-it": 0.9}
SETS, NEEDS = "flowbits:set,{0}; flowbits:noalert;", "flowbits:isset,{0};"
ALERT = re.compile(r"\[\d+:(\d+):\d+\].*\{\S+\}.*?10\.1\.(\d+)\.(\d+):")
# Snort cuts a body at places that it draws anew in each run, and misses a needle that lies across
# one, with the filter or without. So where the two sides differ, each gets this many more runs.
RERUNS = 5
Case = tuple[str, str]


def rules(ids: str) -> str:
    places = [("tcp", "flow:established;"), ("udp", "flow:to_client;"), ("tcp", "file_data;")]
    bodies = [
        (protocol, f'{place} content:"{needle.decode()}"; {bits.format(f"bit{number}")}')
        for number, (protocol, place) in enumerate(places)
        for needle, bits in zip(NEEDLES, ("", SETS, NEEDS), strict=True)
    ]
    uri = "http_uri" if ids == "snort" else "http.uri"
    bodies.append(("tcp", f'{uri}; content:"needle-in-uri";'))
    # Rules for files name their service, so that they do not reach SMB's, which are not decoded.
    service = {"snort": "service:http;", "suricata": "app-layer-protocol:http;"}[ids]
    return "".join(
        f"alert {protocol} any any -> any any ({service * ('file' in body)} {body} sid:{sid};)\n"
        for sid, (protocol, body) in enumerate(bodies, 1)
    )


def write_capture(path: Path, cases: list[Case], size: int, seed: int) -> None:
    dice, now = random.Random(seed), 1_700_000_000_000_000
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262144, 1))
        for number, (name, twist) in enumerate(cases):
            text = bytearray(dice.randbytes(size))
            for needle, share in NEEDLES.items():
                at = int(share * size) + dice.randrange(30_000)
                text[at : at + len(needle)] = needle
            client = bytes([10, 1, *divmod(number, 256)])
            for packet in packets(CARRIERS[name], bytes(text), twist, dice):
                data, now = frame(packet, CARRIERS[name], client), now + packet.delay
                file.write(struct.pack("<4I", *divmod(now, 10**6), len(data), len(data)) + data)


def bytes_by_case(capture: Path) -> Counter[int]:
    sizes: Counter[int] = Counter()
    with capture.open("rb") as file:
        file.seek(24)
        while header := file.read(16):
            data = file.read(struct.unpack("<4I", header)[2])
            sizes[int.from_bytes(data[28:30] if data[26] == 10 else data[32:34])] += len(data)
    return sizes


def run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed: {done.stderr[-2000:]}")
    return done.stdout


def alerts(command: list[str | Path], capture: Path) -> set[tuple[int, int]]:
    """The case and the sid of each."""
    with tempfile.TemporaryDirectory() as logs:
        text = run(*command, "-k", "none", "-l", logs, "-r", capture)
        text += "".join(log.read_text() for log in Path(logs).glob("fast.log"))
    return {(256 * int(high) + int(low), int(sid)) for sid, high, low in ALERT.findall(text)}


def compare(options: argparse.Namespace, cases: list[Case], work: Path) -> Iterator[bool]:
    """For each mode of the filter, whether it passed."""
    whole, filtered, rule_file = work / "whole.pcap", work / "filtered.pcap", work / "long.rules"
    write_capture(whole, cases, int(options.megabytes * 1e6), options.seed)
    rule_file.write_text(rules(options.ids))
    prefix = Path(shutil.which(options.ids) or "").resolve().parent.parent
    stock = Path("/" if prefix == Path("/usr") else prefix, "etc", options.ids)
    config = stock / ("snort.lua" if options.ids == "snort" else "suricata.yaml")
    own = "-q -s 65535 -A alert_fast -R" if options.ids == "snort" else "--runmode single -S"
    ids = [options.ids, "-c", config, *options.ids_args.split(), *own.split(), rule_file]
    before, sizes = alerts(ids, whole), bytes_by_case(whole)
    for mode in options.modes.split(","):
        run(
            *(options.filter, "--read", whole, "--write", filtered, "--rules", rule_file),
            *("--ids-config", config, f"--ids-args={options.ids_args}", "--long-flows", mode),
        )
        after, kept = alerts(ids, filtered), bytes_by_case(filtered)
        for _ in range(RERUNS):
            if before - after:
                after |= alerts(ids, filtered)
            if after - before:
                before |= alerts(ids, whole)
        for word, difference in (("lost", before - after), ("new", after - before)):
            for number, sid in sorted(difference):
                print(f"{mode}: {word} sid {sid} in {'+'.join(cases[number])}")
        for name in dict.fromkeys(name for name, _ in cases):
            numbers = [number for number, case in enumerate(cases) if case[0] == name]
            share = max(kept[number] / sizes[number] for number in numbers)
            count = sum(number in numbers for number, _ in before)
            print(f"{mode}: {name:24} {count:3} alerts, at most {share:6.1%} forwarded")
        yield bool(before) and before == after


def main() -> int:
    parser = argparse.ArgumentParser(prog="python3 -m long_flows", description=__doc__)
    parser.add_argument("--ids", choices=["snort", "suricata"], required=True)
    parser.add_argument("--filter", type=Path, required=True, help="the appreal-filter to test")
    parser.add_argument("--ids-args", default="", help="more arguments for the IDS")
    parser.add_argument("--modes", default="thin,splice", help="values of --long-flows")
    parser.add_argument("--megabytes", type=float, default=2, help="the size of each flow")
    parser.add_argument("--only", default="", help="a pattern for names such as tls+loss")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder to leave the captures in")
    options = parser.parse_args()
    cases = itertools.product(CARRIERS, TWISTS)
    chosen = [case for case in cases if re.search(options.only, "+".join(case))]
    with tempfile.TemporaryDirectory() as work:
        return 0 if all(list(compare(options, chosen, options.keep or Path(work)))) else 1


if __name__ == "__main__":
    sys.exit(main())
