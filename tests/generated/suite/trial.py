"""The IDS and the filter under one setting, for rules of which the IDS may refuse some."""

import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from .programs import Alert, stock_configuration

PATIENCE_SECONDS = 90
# None of these changes what alerts. They save most of the IDS's time.
THRIFT = {
    "snort": ["-q", "-s", "65535", "-A", "alert_fast"],
    "suricata": [
        *("--runmode", "single", "--set=outputs.1.eve-log.enabled=no"),
        *("--set=mpm-algo=ac", "--set=spm-algo=bm", "--set=flow.hash-size=8192"),
        # Some invented rules and settings crash it.
        "--set=coredump.max-dump=0",
    ],
}
ALERT = re.compile(r"\[1:(\d+):\d+\].*\{\S+\} (\S+) -> (\S+)")


class Refused(Exception):
    """The IDS does not start with these rules or this setting."""


def execute(command: list[str | Path], given: bytes = b"") -> tuple[bool, str, str]:
    """Whether it succeeded, its output, and its complaints."""
    done = subprocess.run(
        command, input=given, capture_output=True, timeout=PATIENCE_SECONDS, check=False
    )
    return done.returncode == 0, done.stdout.decode("latin-1"), done.stderr.decode("latin-1")


@dataclass
class Trial:
    ids: str
    product: Path
    arguments: list[str]
    folder: Path

    def alerts(self, rules: Path, capture: Path) -> set[Alert]:
        log = self.folder / "fast.log"
        log.unlink(missing_ok=True)
        own = [
            *THRIFT[self.ids],
            *self.arguments,
            "-R" if self.ids == "snort" else "-S",
            str(rules),
        ]
        files: list[str | Path] = ["-c", stock_configuration(self.ids), "-l", self.folder]
        command: list[str | Path] = [self.ids, *files, *own, "-k", "none", "-r", capture]
        ran, output, errors = execute(command)
        # Suricata skips a rule that it cannot load. Snort stops, so the rule is taken out for it.
        if faulty := {int(line) for line in re.findall(r"\.rules:(\d+) ", errors) if not ran}:
            lines = enumerate(rules.read_text().splitlines(keepends=True), start=1)
            rules.write_text("".join(line for number, line in lines if number not in faulty))
            ran, output, errors = execute(command)
        if not ran:
            raise Refused(errors.strip()[:600])
        found = ALERT.findall(log.read_text(errors="replace") if log.exists() else output)
        return {Alert(int(sid), *ends) for sid, *ends in found}

    def filter(self, rules: Path, capture: Path, output: Path) -> bool:
        """Returns whether the filter knew every setting."""
        # From a pipe, because learning from a file's start would take most of the time.
        files: list[str | Path] = ["--read", "-", "--write", output, "--rules", rules]
        ids = [
            "--ids-config",
            stock_configuration(self.ids),
            "--ids-args",
            shlex.join(self.arguments),
        ]
        ran, _, errors = execute([self.product, *files, *ids], capture.read_bytes())
        if not ran:
            sys.exit(f"the filter failed: {errors[-2000:]}")
        return "does not model" not in errors
