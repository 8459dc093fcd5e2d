"""Invents traffic, rules on that traffic and settings, and lists the alerts lost behind the filter.

Each rule is confined to the addresses of its own few cases, so no case passes thanks to another.
The IDS runs a second time only on the cases that alerted and of which the filter dropped a packet.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from random import Random

from ..packets import Pause, frames_in, times_in, write_capture
from ..programs import Alert, stock_configuration
from ..trial import Refused, Trial
from .batch import Case, case_number, cases
from .settings import Settings


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m suite.invented", description=__doc__)
    add = parser.add_argument
    add("--ids", required=True, choices=["snort", "suricata"])
    add("--filter", type=Path, default=Path("appreal-filter"), help="the program under test")
    add("--cases", type=int, default=10_000, help="go on until this many cases have alerted")
    add("--seed", type=int, default=1, help="of the first batch; each further one takes the next")
    add("--rules", type=int, default=800, help="in a batch, which has one setting")
    add("--ids-args", help="take these arguments of the IDS, and no random ones")
    add("--keep", type=Path, help="leave each case that loses an alert in a folder under this one")
    return parser.parse_args()


def write_rules(path: Path, chosen: Iterable[Case]) -> Path:
    lines = dict.fromkeys(line for case in chosen for line in case.rules)
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def write_cases(path: Path, chosen: Iterable[Case]) -> Path:
    write_capture(path, (frame for case in chosen for frame in case.frames))
    return path


class BatchTrial(Trial):
    def alerts_by_case(self, rules: Path, capture: Path) -> dict[int, set[Alert]]:
        found: dict[int, set[Alert]] = {}
        for alert in self.alerts(rules, capture):
            found.setdefault(case_number(alert.source), set()).add(alert)
        return found

    def losses(self, batch: list[Case], counts: Counter[str]) -> list[Case]:
        rules = write_rules(self.folder / "all.rules", batch)
        capture, output = write_cases(self.folder / "all.pcap", batch), self.folder / "out.pcap"
        before = self.alerts_by_case(rules, capture)
        is_understood = self.filter(rules, capture, output)
        owners = (it.number for it in batch for frame in it.frames if not isinstance(frame, Pause))
        owner_at = dict(zip(times_in(capture), owners, strict=True))
        thinned = {owner_at[time] for time in owner_at.keys() - set(times_in(output))}
        counts.update(
            {
                "cases": len(batch),
                "alerting": len(before),
                "alerting under known settings": len(before) * is_understood,
                "silent": len(batch) - len(before),
                "silent and dropped": len(thinned - before.keys()),
            }
        )
        suspects = thinned & before.keys()
        left = [record for record in frames_in(output) if owner_at[record[:8]] in suspects]
        lost = suspects
        if left:
            output.write_bytes(output.read_bytes()[:24] + b"".join(left))
            own = (case for case in batch if case.number in suspects)
            # Their own rules load faster. But one rule can change what another matches.
            for chosen in (own, batch):
                after = self.alerts_by_case(write_rules(rules, chosen), output) if lost else {}
                lost = {number for number in lost if before[number] - after.get(number, set())}
        return [case for case in batch if case.number in lost]

    def keep(self, case: Case, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        write_rules(folder / "test.rules", [case])
        write_cases(folder / "input.pcap", [case])
        (folder / "ids.args").write_text(" ".join(self.arguments))
        turns = (f"{'>' if side else '<'} {data[:700]!r}" for side, data in case.talk.turns)
        (folder / "dialogue").write_text("\n".join([f"{case.name} {case.talk.port}", *turns, ""]))


def main() -> int:
    options = parse_arguments()
    settings = Settings(options.ids, stock_configuration(options.ids))
    counts: Counter[str] = Counter()
    # Most batches alert on far more than this.
    for seed in range(options.seed, options.seed + 5 + options.cases * 4 // options.rules):
        if counts["alerting"] >= options.cases:
            break
        arguments = settings.arguments(Random(-seed))
        if options.ids_args is not None:
            arguments = shlex.split(options.ids_args)
        with tempfile.TemporaryDirectory() as folder:
            trial = BatchTrial(options.ids, options.filter, arguments, Path(folder))
            try:
                lost = trial.losses(list(cases(options.ids, options.rules, Random(seed))), counts)
            except (Refused, subprocess.TimeoutExpired) as refusal:
                print(f"seed {seed} {shlex.join(arguments)}: {options.ids} refuses: {refusal}")
                continue
        counts["lost"] += len(lost)
        print(f"seed {seed} {shlex.join(arguments)}: {len(lost)} lost; {counts['alerting']} so far")
        for case in lost:
            print(f"  {case.number} {case.name}", flush=True)
            if options.keep:
                trial.keep(case, options.keep / options.ids / f"{seed}-{case.number}")
    print(", ".join(f"{name}: {count}" for name, count in counts.items()))
    return int(counts["lost"] > 0 or counts["alerting"] < options.cases)


if __name__ == "__main__":
    sys.exit(main())
