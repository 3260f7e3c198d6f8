"""Scores the daemon's holds with the network judge, on real timetables with invented traffic and riders.

usage: holds.py BINARY SHARED_FOLDER [--networks NAME...] [--worlds N...] [--days N]
       holds.py BINARY SHARED_FOLDER --check

The first form prints the table of docs/simulation.md. The second runs a few mornings, and fails if a bound is missed.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

# For each policy and figure, the mean change from no holds and half of its 95% interval.
Changes = dict[str, dict[str, tuple[float, float]]]

COLUMNS = {
    "cost": "riders' time, %",
    "on_time_per_cent": "on time, points",
    "missed_per_cent": "missed connections, points",
}
RIVALS = {"kingston": ["wait_3_minutes", "weighed_wait"], "washington": ["even_gaps"], "toronto": ["even_gaps"]}


class Case(NamedTuple):
    network: str
    world: int
    days: int


# The least and the most that each figure may be. Holds that price only riders who come at random miss every one.
BOUNDS = {
    Case("kingston", 1, 4): {"cost": (-math.inf, -0.2), "missed_per_cent": (-math.inf, -1.0)},
    Case("toronto", 3, 4): {"cost": (-math.inf, 2.0), "on_time_per_cent": (-6.0, math.inf)},
}


def judge(binary: str, shared: Path, case: Case) -> Changes:
    command = [sys.executable, "-B", str(shared / "tools/network/judge.py"), "holds", case.network, binary]
    command += ["--world", str(case.world), "--days", str(case.days), "--json"]
    changes: Changes = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return changes


def pooled(changes: list[tuple[float, float]]) -> str:
    """The mean over worlds. Its interval is that of the days in those worlds, and not of other worlds."""
    mean = fmean(change for change, _ in changes)
    margin = math.hypot(*(margin for _, margin in changes)) / len(changes)
    return "" if math.isnan(mean) else f"{mean:+.1f} ±{margin:.1f}"


def table(results: dict[Case, Changes]) -> str:
    lines = [["network", "policy", *COLUMNS.values(), "riders' time in each world"], ["---"] * (len(COLUMNS) + 3)]
    for network in dict.fromkeys(case.network for case in results):
        worlds = [changes for case, changes in results.items() if case.network == network]
        for policy in [*RIVALS[network], "headwayd"]:
            cells = [pooled([world[policy][figure] for world in worlds]) for figure in COLUMNS]
            each = ", ".join(f"{world[policy]['cost'][0]:+.1f}" for world in worlds)
            lines.append([network.title(), f"`{policy}`", *cells, each])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def missed_bounds(results: dict[Case, Changes]) -> list[str]:
    missed = []
    for case, bounds in BOUNDS.items():
        for figure, (least, most) in bounds.items():
            change, _ = results[case]["headwayd"][figure]
            if not least <= change <= most:
                missed.append(f"{case.network}: {figure} changed by {change:+.2f}, outside {least} to {most}")
    return missed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("shared", type=Path)
    parser.add_argument("--networks", nargs="+", choices=RIVALS, default=list(RIVALS))
    parser.add_argument("--worlds", nargs="+", type=int, default=[11, 12, 13])
    parser.add_argument("--days", type=int, default=8)
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    asked = [Case(network, world, options.days) for network in options.networks for world in options.worlds]
    cases = list(BOUNDS) if options.check else asked
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        changes = pool.map(lambda case: judge(options.binary, options.shared, case), cases)
        results = dict(zip(cases, changes, strict=True))
    print(table(results))
    if options.check and (missed := missed_bounds(results)):
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()
