"""Runs the IDS and the filter."""

import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

EMPTY_CAPTURE_BYTES = 24


@dataclass(frozen=True, order=True)
class Alert:
    sid: int
    # Each is an address and a port.
    source: str
    destination: str

    def addresses(self) -> list[str]:
        return [end.rpartition(":")[0].strip("[]") for end in (self.source, self.destination)]


def run(command: list[str | Path]) -> str:
    if not shutil.which(command[0]):
        sys.exit(f"{command[0]} is not on PATH; install it")
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed: {done.stderr[-2000:]}")
    return done.stdout


def stock_configuration(ids: str) -> str:
    """The one that was installed with the program on PATH."""
    prefix = Path(shutil.which(ids) or ids).resolve().parent.parent
    name = "etc/snort/snort.lua" if ids == "snort" else "etc/suricata/suricata.yaml"
    return str(prefix / name if (prefix / name).exists() else Path("/", name))


@dataclass(frozen=True)
class Programs:
    ids: str
    product: Path
    variables: dict[str, str]

    def filter(self, rules: Path, capture: Path, output: Path) -> None:
        settings = [f"--var={name}={value}" for name, value in self.variables.items()]
        files: list[str | Path] = ["--read", capture, "--write", output, "--rules", rules]
        run([self.product, *files, "--ids", self.ids, *settings])

    def alerts(self, rules: Path, capture: Path) -> set[Alert]:
        """From the IDS in its stock configuration, but for Suricata's `HOME_NET`."""
        if capture.stat().st_size <= EMPTY_CAPTURE_BYTES:
            return set()
        found = self.snort(rules, capture) if self.ids == "snort" else self.suricata(rules, capture)
        return {Alert(int(sid), source, destination) for sid, source, destination in found}

    def snort(self, rules: Path, capture: Path) -> list[tuple[str, str, str]]:
        stock = ["snort", "-q", "-c", stock_configuration("snort"), "-s", "65535"]
        output = ["-A", "alert_csv", "--lua", 'alert_csv={fields="sid src_ap dst_ap"}']
        rows = run([*stock, *output, "-k", "none", "-R", rules, "-r", capture])
        return re.findall(r"^(\d+), (\S+), (\S+)$", rows, re.MULTILINE)

    def suricata(self, rules: Path, capture: Path) -> list[tuple[str, str, str]]:
        home = f"vars.address-groups.HOME_NET={self.variables['HOME_NET']}"
        with tempfile.TemporaryDirectory() as logs:
            stock = ["suricata", "--runmode", "single", "-k", "none", "-l", logs, "--set", home]
            # The second output is the EVE log, which would take most of the time.
            run([*stock, "--set", "outputs.1.eve-log.enabled=no", "-S", rules, "-r", capture])
            text = Path(logs, "fast.log").read_text(errors="replace")
        return re.findall(r"\[\d+:(\d+):\d+\].*\{\S+\} (\S+) -> (\S+)", text)
