"""Scores `headwayd retime` with the network judge, on real timetables with invented traffic and riders.

usage: PYTHONPATH=SHARED_FOLDER/tools/network timetables.py BINARY [--networks NAME...] [--worlds N...] [--days N] [--holds] [--check]

It changes nothing of the judge's towns, rivals or score. Besides the judge's own arms, it retimes with no slack, with hourly
periods and with no taps. With --holds it scores mornings on which drivers also follow holds. With --check it runs one network, and fails if a bound is missed.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import judge
import plans
from day import Day, Policy
from holds import pooled
from reference import reference_timetable
from rivals import percentile_timetable
from timetable import Timetable
from world import World

# For each timetable and figure, the mean change from the agency's timetable and half of its 95% interval.
Changes = dict[str, dict[str, tuple[float, float]]]

FIRST_DAY = 100
HOURLY = ",".join(f"{hour}:00" for hour in range(7, 22))
COLUMNS = {
    "cost": "riders' time, %",
    "change_wait": "wait for a connection, s",
    "missed_per_cent": "missed connections, points",
    "bus_share": "bus hours, %",
}


class Case(NamedTuple):
    network: str
    world: int
    days: int


# Worlds differ far more than days do.
CHECKED = [Case("redding", world, 20) for world in range(1, 5)]
# The most that the mean of each figure over those worlds may be.
BOUNDS = {"headwayd": {"cost": -0.8, "bus_share": 0.5}, "with no taps": {"cost": 0.5}}


def retimed(binary: str, world: World, out: Path, flags: list[str]) -> Timetable:
    command = [binary, "retime", "--gtfs", str(world.timetable.feed), "--out", str(out), *flags]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    timetable = Timetable(out / "gtfs.zip", world.timetable.day)
    if breaches := judge.breaches(world, timetable):
        sys.exit(f"the timetable is not allowed: {breaches[0]}")
    return timetable


def held_mornings(binary: str, world: World, timetable: Timetable, days: range) -> list[judge.Figures]:
    """The daemon first sees some days of the new timetable, as it would have."""
    starts = [judge.epoch(timetable, date) for date in timetable.like_days(judge.PAST_DAYS + len(days))]
    with judge.start_daemon(binary, timetable.feed, "") as daemon:
        for number, start in enumerate(starts[: judge.PAST_DAYS], judge.PAST_DAYS):
            day = Day(world, timetable, number, Policy(), judge.WHOLE_DAY, reports=True)
            day.run()
            daemon.push(start, day)
        return [
            Day(world, timetable, number, judge.Advised(daemon, start), judge.MORNING, reports=True).run()
            for number, start in zip(days, starts[judge.PAST_DAYS :], strict=True)
        ]


def run(binary: str, case: Case, with_holds: bool) -> Changes:
    days = range(FIRST_DAY, FIRST_DAY + case.days)
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        world = plans.make_world(case.network, case.world, work)
        past = judge.past_days(world, reports=True)
        judge.record(world, past, work)
        positions, taps = ["--positions", str(work / "positions")], ["--taps", str(work / "taps")]
        made = {"agency": world.timetable, "headwayd": retimed(binary, world, work / "new", positions + taps)}
        if not with_holds:
            made["with no slack"] = retimed(binary, world, work / "no-slack", [*positions, *taps, "--no-slack"])
            made["with hourly periods"] = retimed(
                binary, world, work / "hourly", [*positions, *taps, "--periods", HOURLY]
            )
            made["with no taps"] = retimed(binary, world, work / "no-taps", positions)
            made |= {"percentile": percentile_timetable(world, past), "reference": reference_timetable(world, past)}
        hours = judge.MORNING if with_holds else judge.WHOLE_DAY
        runs = {name: [Day(world, own, day, Policy(), hours).run() for day in days] for name, own in made.items()}
        if with_holds:
            runs["with holds"] = held_mornings(binary, world, made["headwayd"], days)
    for own in runs.values():
        for figures, agency in zip(own, runs["agency"], strict=True):
            figures["bus_share"] = 100 * figures["bus_hours"] / agency["bus_hours"]
    changes: Changes = judge.changes(runs)
    return changes


def table(results: dict[Case, Changes]) -> str:
    lines = [["network", "timetable", *COLUMNS.values(), "riders' time in each world"], ["---"] * (len(COLUMNS) + 3)]
    for network in dict.fromkeys(case.network for case in results):
        worlds = [changes for case, changes in results.items() if case.network == network]
        for name in worlds[0]:
            cells = [pooled([world[name][figure] for world in worlds]) for figure in COLUMNS]
            each = ", ".join(f"{world[name]['cost'][0]:+.1f}" for world in worlds)
            lines.append([network.title(), name, *cells, each])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def missed_bounds(worlds: list[Changes]) -> list[str]:
    missed = []
    for name, bounds in BOUNDS.items():
        for figure, most in bounds.items():
            change = fmean(world[name][figure][0] for world in worlds)
            if not change <= most:
                missed.append(f"{name}: {figure} changed by {change:+.2f}, which is over {most}")
    return missed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("--networks", nargs="+", choices=judge.NETWORKS, default=["kingston", "redding"])
    parser.add_argument("--worlds", nargs="+", type=int, default=[21, 22])
    parser.add_argument("--days", type=int, default=8)
    parser.add_argument("--holds", action="store_true")
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    asked = [Case(network, world, options.days) for network in options.networks for world in options.worlds]
    cases = CHECKED if options.check else asked
    with ProcessPoolExecutor() as pool:
        changes = pool.map(run, [options.binary] * len(cases), cases, [options.holds] * len(cases))
        results = dict(zip(cases, changes, strict=True))
    print("The agency's rows are its own means, and the others are changes from them.")
    print(table(results))
    if options.check and (missed := missed_bounds(list(results.values()))):
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()
