#!/usr/bin/env python3
"""Synthesises automata with yosys, and tells how many copies fit in an FPGA's share of LUTs.

With no automaton given, takes the paper's from ../shared, at the paper's error bounds.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

LUT_BUDGET = 15_000
CLOCK_HZ = 200e6
ROOT = Path(__file__).resolve().parent.parent
PAPER = ROOT.parent / "shared" / "paper"
# The automaton, its error bound, and the paper's LUTs at 4 bytes a clock.
PAPER_CASES = [
    ("http-malicious", "8.7e-8", 224),
    ("http-malicious", "0", 382),
    ("http-backdoor", "3.4e-8", 894),
    ("http-backdoor", "0", 2266),
]
COLUMNS = "{:<28} {:>6} {:>10} {:>6} {:>7} {:>12}"


def run(*command: str | Path, folder: Path | None = None) -> None:
    done = subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=False)
    if done.returncode != 0:
        sys.exit(f"{Path(command[0]).name} failed")


def synthesise(binary: Path, nfa: Path, width: int, folder: Path) -> tuple[int, int]:
    """The circuit's LUTs and flip-flops."""
    circuit = ["--format", "verilog", "--bytes-per-clock", str(width)]
    run(binary, "export", "--nfa", nfa, *circuit, "-o", folder / "nfa.v")
    script = "read_verilog nfa.v; synth_xilinx; tee -o cells.json stat -json"
    run("yosys", "-q", "-p", script, folder=folder)
    report = json.loads((folder / "cells.json").read_text())
    cells: dict[str, int] = report["design"]["num_cells_by_type"]

    def count(*kinds: str) -> int:
        return sum(number for cell, number in cells.items() if cell.startswith(kinds))

    # An inverter and a shift register each take a LUT too.
    return count("LUT", "INV", "SRL"), count("FD")


def print_row(name: str, cells: tuple[int, int], width: int, paper: object) -> None:
    luts, flip_flops = cells
    copies = LUT_BUDGET // max(luts, 1)
    gbit_per_s = f"{copies * width * 8 * CLOCK_HZ / 1e9:.1f}"
    print(COLUMNS.format(name, luts, flip_flops, copies, gbit_per_s, paper), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("automata", metavar="FILE.fa", type=Path, nargs="*")
    parser.add_argument("--bytes-per-clock", type=int, choices=[1, 4], default=4)
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/appreal-filter")
    arguments = parser.parse_args()
    binary, width = arguments.binary.resolve(), arguments.bytes_per_clock
    if shutil.which("yosys") is None:
        sys.exit("yosys is not installed; on Debian, run `apt install yosys`")
    if not binary.is_file():
        sys.exit(f"{binary} is missing; run `cargo build --release`, or give --binary")

    print(f"Copies in {LUT_BUDGET} LUTs; throughput at an assumed {CLOCK_HZ / 1e6:.0f} MHz.")
    print(COLUMNS.format("automaton", "LUTs", "flip-flops", "copies", "Gbit/s", "paper's LUTs"))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for nfa in arguments.automata:
            print_row(nfa.name, synthesise(binary, nfa, width, folder), width, "-")
        for name, bound, paper in [] if arguments.automata else PAPER_CASES:
            inputs = ["--nfa", f"{PAPER}/{name}.fa", "--model", f"{PAPER}/http-model.pa"]
            nfa = folder / "reduced.fa"
            # A bound of 0 would still cut what the model never reaches.
            goal = ["--ratio", "1"] if bound == "0" else ["--max-error", bound]
            run(binary, "reduce", *inputs, *goal, "-o", nfa)
            cells = synthesise(binary, nfa, width, folder)
            print_row(f"{name} at {bound}", cells, width, paper if width == 4 else "-")


if __name__ == "__main__":
    main()
