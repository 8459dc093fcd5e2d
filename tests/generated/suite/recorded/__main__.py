"""Invents rules for the real traffic in a capture, and lists the alerts lost behind the filter.

A survey finds out which protocols and buffers the IDS sees between each pair of hosts. Each round
then gives each pair one rule that alerts, so that none passes thanks to another.
"""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path
from random import Random

from ..invented.batch import cases
from ..packets import write_capture
from ..trial import Trial
from . import conversations
from .conditions import Condition, candidates
from .conversations import Hosts, hosts_of
from .rules import Inventor, line

# Most rules are guesses that do not hold.
TRIES = 3
DIALOGUES = 600
# For the survey, in which many rules match one packet.
ROOM = {
    "snort": ["--lua", "event_queue={max_queue=99,log=99} search_engine={max_queue_events=99}"],
    "suricata": ["--set", "packet-alert-max=99"],
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m suite.recorded", description=__doc__)
    add = parser.add_argument
    add("--ids", required=True, choices=["snort", "suricata"])
    add("--read", type=Path, help="a little-endian pcap file of Ethernet; or else invented traffic")
    add("--filter", type=Path, default=Path("appreal-filter"), help="the program under test")
    add("--rounds", type=int, default=10)
    add("--seed", type=int, default=1, help="of the first round; each further one takes the next")
    add("--ids-args", default="", help="more arguments for the IDS")
    return parser.parse_args()


class Rounds:
    def __init__(self, trial: Trial, capture: Path) -> None:
        self.trial, self.capture, self.recording = trial, capture, conversations.read(capture)
        self.holding: dict[Hosts, list[Condition]] = {}
        conditions = candidates(trial.ids)
        lines = [
            line(condition.protocol or "ip", "any", condition.options(), sid)
            for sid, condition in enumerate(conditions, 1)
        ]
        roomy = Trial(trial.ids, trial.product, [*trial.arguments, *ROOM[trial.ids]], trial.folder)
        alerts = roomy.alerts(self.write(lines), capture)
        for sid, hosts in dict.fromkeys((it.sid, hosts_of(it)) for it in sorted(alerts)):
            self.holding.setdefault(hosts, []).append(conditions[sid - 1])

    def write(self, lines: list[str]) -> Path:
        path = self.trial.folder / "test.rules"
        path.write_text("".join(lines))
        return path

    def invent(self, rng: Random) -> list[str]:
        """For each pair of hosts, a rule that alerts, if one was found."""
        inventor = Inventor(self.trial.ids, rng)
        lines: list[str] = []
        for hosts, flows in self.recording.conversations.items():
            # To Snort, 0.0.0.0 is every host, so its rule would let all other pairs pass.
            if any(host.is_unspecified for host in hosts):
                continue
            flows = [flow for flow in flows if flow.turns]
            for _ in range(TRIES * bool(flows)):
                known = self.holding.get(hosts, []) * (rng.random() < 0.7)
                condition = rng.choice(known or [Condition()])
                lines.append(inventor.rule(hosts, rng.choice(flows), condition, len(lines) + 1))
        alerts = sorted(self.trial.alerts(self.write(lines), self.capture))
        return list({hosts_of(alert): lines[alert.sid - 1] for alert in alerts}.values())

    def play(self, seed: int) -> tuple[int, int]:
        """How many alerts there were, and how many of them were lost."""
        lines = list(dict.fromkeys(self.invent(Random(seed))))
        rules, output = self.write(lines), self.trial.folder / "out.pcap"
        before = self.trial.alerts(rules, self.capture)
        self.trial.filter(rules, self.capture, output)
        missing = before - self.trial.alerts(rules, output)
        # With all its packets there, an alert went because Snort drew other random cuts.
        dropped = self.recording.packets - conversations.read(output).packets
        lost = [alert for alert in sorted(missing) if dropped[hosts_of(alert)]]
        print(
            f"seed {seed}: {len(lines)} rules, {len(before)} alerts, {len(lost)} lost", flush=True
        )
        for alert in {alert.sid: alert for alert in lost}.values():
            rule = next(it for it in lines if it.endswith(f"sid:{alert.sid};)\n"))
            print(f"  {alert.source} -> {alert.destination}: {rule}", end="")
        return len(before), len(lost)


def invented_capture(trial: Trial, seed: int) -> Path:
    path, batch = trial.folder / "invented.pcap", cases(trial.ids, DIALOGUES, Random(seed))
    write_capture(path, (frame for case in batch for frame in case.frames))
    return path


def main() -> int:
    options = parse_arguments()
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(options.ids, options.filter, shlex.split(options.ids_args), Path(folder))
        rounds = Rounds(trial, options.read or invented_capture(trial, options.seed))
        results = [rounds.play(options.seed + index) for index in range(options.rounds)]
    alerts, lost = map(sum, zip(*results, strict=True))
    print(f"alerts: {alerts}, lost: {lost}")
    return int(lost > 0 or alerts == 0)


if __name__ == "__main__":
    sys.exit(main())
