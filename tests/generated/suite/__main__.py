"""Builds traffic for each rule, and lists the alerts that the IDS loses behind the filter.

The filter runs twice. First it has the rules as they are. Then each rule is confined to the
addresses of its own cases, so that no case gets through thanks to some other, weaker rule.
"""

import argparse
import re
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random

from . import rules as rule_files
from .cases import HOME_V6, Builder, Case, addresses_of, case_number
from .dialogue import Author
from .packets import Pause, times_in, write_capture
from .programs import Alert, Programs
from .rules import Rule, Variables

SHOWN_SIDS = 8


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m suite", description=__doc__)
    add = parser.add_argument
    add("--ids", required=True, choices=["snort", "suricata"])
    add("--rules", required=True, type=Path, help="one rule a line, in that IDS's syntax")
    add("--vars", required=True, type=Path, help="the IDS's variables, one NAME=VALUE a line")
    add("--filter", type=Path, default=Path("appreal-filter"), help="the program under test")
    add("--limit", type=int, help="take this many rules, at random")
    add("--sid", type=int, action="append", help="take only this rule; may be repeated")
    add("--sample", type=int, default=60, help="how many rules also get every variant")
    add("--mixes", type=int, default=1, help="random mixes of variants for each rule")
    add("--variant", default="", help="only the variants whose names match this expression")
    add("--at-least", type=int, default=1, help="fail if fewer sids alert without the filter")
    add("--seed", type=int, default=1)
    add("--keep", type=Path, help="leave the captures and rule files in this folder")
    return parser.parse_args()


def diverse_sample(rules: list[Rule], size: int) -> set[int]:
    """The sids of some rules, taken in turn from each mix of protocol, direction and buffers."""
    seen: dict[object, int] = defaultdict(int)
    ranks = {}
    for rule in rules:
        traits = [rule.protocol, *rule.services, "to_client" in rule.value("flow")]
        keys = [(*traits, buffer) for buffer in rule.buffers or [""]]
        ranks[rule.sid] = min(seen[key] for key in keys)
        for key in keys:
            seen[key] += 1
    return set(sorted(ranks, key=ranks.__getitem__)[:size])


@dataclass
class Suite:
    programs: Programs
    folder: Path
    cases: dict[int, Case] = field(default_factory=dict)
    # For each frame of the capture, its case.
    owners: list[int] = field(default_factory=list)

    def write_rules(self, name: str, lines: Iterable[str]) -> Path:
        path = self.folder / f"{name}.rules"
        path.write_text("".join(f"{line}\n" for line in lines), "latin-1")
        return path

    def write_cases(self, cases: Iterable[Case]) -> Path:
        def frames() -> Iterator[bytes | Pause]:
            for case in cases:
                self.cases[case.number] = replace(case, frames=[])
                self.owners += [case.number for it in case.frames if not isinstance(it, Pause)]
                yield from case.frames

        write_capture(self.folder / "cases.pcap", frames())
        return self.folder / "cases.pcap"

    def case_of(self, alert: Alert) -> Case | None:
        return self.cases.get(case_number(alert.addresses()) or 0)

    def is_intended(self, alert: Alert) -> bool:
        case = self.case_of(alert)
        return case is not None and case.rule.sid == alert.sid

    def confined_rules(self, rules: list[Rule]) -> Iterator[str]:
        numbers = defaultdict(list)
        for case in self.cases.values():
            numbers[case.rule.sid].append(case.number)
        for rule in rules:
            if own := numbers.get(rule.sid):
                yield rule.between(addresses_of(own[0], own[-1]))
            if rule.bits("set"):
                yield rule.line.rstrip()[:-1] + " flowbits:noalert;)"

    def losses(self, name: str, lines: Iterable[str], expected: set[Alert]) -> int:
        """Filters with these rules, and reports what the IDS then misses."""
        capture, output = self.folder / "cases.pcap", self.folder / f"{name}.pcap"
        self.programs.filter(self.write_rules(name, lines), capture, output)
        missing = expected - self.programs.alerts(self.folder / "ids.rules", output)
        # Snort cuts streams at random places, so an alert can vanish although all its packets pass.
        forwarded = set(times_in(output))
        frames = zip(times_in(capture), self.owners, strict=True)
        thinned = {None} | {number for time, number in frames if time not in forwarded}
        lost = {alert for alert in missing if case_number(alert.addresses()) in thinned}
        by_variant = defaultdict(list)
        for alert in sorted(lost):
            case = self.case_of(alert)
            by_variant[case.variant.partition("@")[0] if case else "no case"].append(alert)
        share = output.stat().st_size / capture.stat().st_size
        print(f"{name}: {len(lost)} of {len(expected)} alerts lost, {share:.1%} forwarded")
        if missing != lost:
            print(f"  {len(missing - lost)} more did not recur, though their cases passed whole")
        for variant, alerts in sorted(by_variant.items()):
            sids = {alert.sid: alert for alert in alerts}
            shown = (f"{it.sid} ({it.addresses()[0]})" for it in list(sids.values())[:SHOWN_SIDS])
            print(f"  {variant}: {len(alerts)} of {len(sids)} sids: {', '.join(shown)}")
        return len(lost)


def run(arguments: argparse.Namespace, folder: Path) -> bool:
    values = dict(line.split("=", 1) for line in arguments.vars.read_text().split())
    if values["HOME_NET"] != "any":
        values["HOME_NET"] = f"[{values['HOME_NET']},{HOME_V6}]"
    snort3 = arguments.ids == "snort"
    all_rules = rule_files.read(arguments.rules, snort3)
    chosen = [it for it in all_rules if it.alerts and it.sid in (arguments.sid or [it.sid])]
    Random(arguments.seed).shuffle(chosen)
    chosen = chosen[: arguments.limit]
    sids, sample = {rule.sid for rule in chosen}, diverse_sample(chosen, arguments.sample)
    loaded = [rule for rule in all_rules if rule.sid in sids or rule.bits("set")]

    suite = Suite(Programs(arguments.ids, arguments.filter, values), folder)
    builder = Builder(
        Author(all_rules, snort3, arguments.seed), Variables(values), arguments.variant
    )
    cases = (
        case for rule in chosen for case in builder.cases(rule, rule.sid in sample, arguments.mixes)
    )
    capture = suite.write_cases(cases)
    lines = [rule.line for rule in loaded]
    alerts = suite.programs.alerts(suite.write_rules("ids", lines), capture)
    intended = set(filter(suite.is_intended, alerts))
    alerting = {case.number: case for case in map(suite.case_of, intended) if case}.values()
    alerting_sids = len({case.rule.sid for case in alerting})
    variants = len(
        {name for case in alerting for name in re.findall(r"(?:^|\+)([^+@]+)", case.variant)}
    )
    print(
        f"{len(chosen)} rules, {len(suite.cases)} cases; {arguments.ids} alerts as intended on "
        f"{len(alerting)} cases, of {alerting_sids} sids and {variants} variants",
        flush=True,
    )
    lost = suite.losses("together", lines, alerts)
    lost += suite.losses("alone", suite.confined_rules(loaded), intended)
    return lost == 0 and alerting_sids >= int(arguments.at_least)


def main() -> int:
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        return 0 if run(arguments, folder) else 1


if __name__ == "__main__":
    sys.exit(main())
