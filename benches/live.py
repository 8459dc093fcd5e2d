#!/usr/bin/env python3
"""Plays captures into a veth pair, and gives the losses and the CPU time of whoever listens there.

The link goes to one worker and to Suricata. The long TLS flows go to one worker with the kernel
filter and without. Start-up is excluded. The kernel fills the ring in the sender's time, so that
is given too. Needs root and tcpreplay; it works in a network namespace of its own.
"""

import argparse
import ctypes
import os
import re
import resource
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# The first interface of the stock suricata.yaml.
PORT = "eth0"
METRICS = "127.0.0.1:9747"
# About as large as the filter's default of 64 MiB.
SURICATA_RING_FRAMES = 40_000
PATIENCE_SECONDS = 600
COLUMNS = "{:<44} {:>9} {:>7} {:>8} {:>9} {:>8} {:>8} {:>11}"


@dataclass
class Replay:
    packets: int
    megabits: float
    listener_seconds: float
    sender_seconds: float


def cpu_seconds(pid: int) -> float:
    """Reads the clock that clock_getcpuclockid(3) names."""
    return time.clock_gettime(~pid << 3 | 2)


def wait_until(holds: Callable[[], bool], step: float) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError("the listener did not get ready, or never came to rest")
        time.sleep(step)


def wait_for_rest(pid: int) -> None:
    def rests() -> bool:
        before = cpu_seconds(pid)
        time.sleep(0.3)
        return cpu_seconds(pid) - before < 0.01

    wait_until(rests, 0)


@contextmanager
def listening(command: list[str], log: Path, ready: str) -> Iterator[int]:
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            wait_until(lambda: ready in log.read_text() or process.poll() is not None, 0.2)
            if process.returncode is not None:
                raise RuntimeError(log.read_text())
            yield process.pid
        finally:
            process.terminate()


def replay(pid: int, capture: Path, pace: list[str]) -> Replay:
    def children_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    wait_for_rest(pid)
    listener, sender = cpu_seconds(pid), children_seconds()
    command = ["tcpreplay", "--intf1", "cable", "--preload-pcap", *pace, str(capture)]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    wait_for_rest(pid)
    return Replay(
        packets=int(number(r"Successful packets:\s+(\d+)", report)),
        megabits=number(r"([\d.]+) Mbps", report),
        listener_seconds=cpu_seconds(pid) - listener,
        sender_seconds=children_seconds() - sender,
    )


def number(pattern: str, text: str) -> float:
    found = re.search(pattern, text, re.MULTILINE)
    if found is None:
        raise RuntimeError(f"no {pattern} in:\n{text}")
    return float(found[1])


def show(name: str, run: Replay, lost: float, unmatched: str, shunted: str) -> None:
    times = [f"{seconds * 1000:.0f}" for seconds in (run.listener_seconds, run.sender_seconds)]
    row = [name, run.packets, f"{run.megabits:.0f}", f"{lost:.0f}", unmatched, shunted, *times]
    print(COLUMNS.format(*row), flush=True)


def run_filter(
    options: argparse.Namespace, name: str, capture: Path, pace: list[str], switch: str
) -> Replay:
    command = [options.filter, "--iface", PORT, "--kernel-filter", switch, "--metrics", METRICS]
    command += ["--rules", options.rules, "--ids-config", options.ids_config]
    command += ["--write", os.devnull]
    with listening(command, options.folder / "filter.log", METRICS) as pid:
        run = replay(pid, capture, pace)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page = opener.open(f"http://{METRICS}/metrics").read().decode()
    seen, unmatched, shunted = (
        number(rf"^appreal_{metric}_total (\S+)", page)
        for metric in ("packets", "bypassed_packets", "shunted_packets")
    )
    name = f"{name}, kernel filter {switch}"
    show(name, run, run.packets - seen, f"{unmatched:.0f}", f"{shunted / run.packets:.1%}")
    return run


def run_suricata(options: argparse.Namespace, name: str, capture: Path, pace: list[str]) -> None:
    log = options.folder / "suricata.out"
    command = ["suricata", "-c", options.ids_config, "-S", options.rules, "-k", "none"]
    command += ["-l", str(options.folder), f"--af-packet={PORT}", "--runmode", "workers"]
    command += ["--set", "af-packet.0.threads=1", "--set", "unix-command.enabled=no"]
    command += ["--set", f"af-packet.0.ring-size={SURICATA_RING_FRAMES}"]
    with listening(command, log, "Engine started") as pid:
        run = replay(pid, capture, pace)
    seen, drops = (number(rf"{word}: (\d+)", log.read_text()) for word in ("packets", "drops"))
    show(f"{name}, Suricata", run, run.packets - seen + drops, "", "")


def make_cable() -> None:
    script = f"""
        echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6
        ip link add {PORT} type veth peer name cable
        for link in lo {PORT} cable; do ip link set $link up; done
    """
    subprocess.run(["sh", "-ec", script], check=True)


def enter_namespace() -> None:
    new_network = 0x4000_0000
    if ctypes.CDLL(None).unshare(new_network) != 0:
        raise SystemExit("making a network namespace takes root")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--link", type=Path, help="a capture of a mixed link")
    parser.add_argument("--link-mbps", help="play it at this rate, and not at top speed")
    parser.add_argument("--tls", type=Path, help="a capture of long TLS flows")
    parser.add_argument("--rules", default=str(ROOT.parent / "shared/rules/et-open.rules"))
    parser.add_argument("--ids-config", default="/etc/suricata/suricata.yaml")
    parser.add_argument("--filter", default=str(ROOT / "target/release/appreal-filter"))
    options = parser.parse_args()
    if not options.link and not options.tls:
        parser.error("give --link, --tls or both")
    enter_namespace()
    make_cable()

    heads = ["packets", "Mbit/s", "lost", "unmatched", "shunted", "CPU ms", "sender's ms"]
    print(COLUMNS.format("", *heads))
    with tempfile.TemporaryDirectory() as folder:
        options.folder = Path(folder)
        if options.link:
            pace = ["--mbps", options.link_mbps] if options.link_mbps else ["--topspeed"]
            run_filter(options, "link", options.link, pace, "on")
            run_suricata(options, "link", options.link, pace)
        paces = {"TLS at 1 Gbit/s": ["--mbps", "1000"], "TLS at top speed": ["--topspeed"]}
        for name, pace in paces.items() if options.tls else []:
            pace = [*pace, "--loop", "10", "--unique-ip"]
            off, on = (run_filter(options, name, options.tls, pace, it) for it in ("off", "on"))
            print(f"  {off.listener_seconds / on.listener_seconds:.1f} times less CPU time")


if __name__ == "__main__":
    main()
