"""Asks whether coordination helps infrequent routes that meet at a hub.

usage: hub.py HEADWAYD [--seeds 209-218]

At 07:00 one of Optimize's plans is put in force for the rest of the morning, with or without connection holds.
"""

from __future__ import annotations

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import loop
import study

PLAN_TIME_SECS = 7 * 3600
# Plans may move these routes only if they count as frequent.
MOVABLE = "printed_headway_minutes = 40\nheadway_step_minutes = 1"
NO_SLACK = f"{MOVABLE}\nmax_slack_minutes = 0"


class Policy(NamedTuple):
    method: str | None = None
    planning: str = ""
    holds: bool = False


POLICIES = {
    "the timetable": Policy(),
    "the timetable, with connection holds": Policy(holds=True),
    "the best uncoordinated headways": Policy("METHOD_UNCOORDINATED", MOVABLE),
    "coordinated headways": Policy("METHOD_RESILIENT", NO_SLACK),
    "coordinated headways and slacks": Policy("METHOD_RESILIENT", MOVABLE),
    "the same, with connection holds": Policy("METHOD_RESILIENT", MOVABLE, holds=True),
}


class PlannedMorning(loop.Morning):
    method: str | None = None

    def exchange(self, daemon: loop.Daemon) -> None:
        super().exchange(daemon)
        if self.method and self.t == PLAN_TIME_SECS:
            routes = daemon.call("Optimize", method=self.method).plans[0].routes
            daemon.call("SetPlan", routes=routes, change={"expected_version": 1})
            self.counts["slack_secs"] = round(60 * sum(slack.minutes for route in routes for slack in route.slacks))


def run(headwayd: str, name: str, seed: int) -> dict[str, float]:
    study.TOWNS["hub"].apply()
    policy = POLICIES[name]
    with tempfile.TemporaryDirectory() as work:
        town = loop.Town(seed, Path(work), is_calm=True)
        daemon = study.start_daemon(headwayd, town, policy.planning, "advise")
        with daemon if policy.method or policy.holds else nullcontext() as api:
            morning = PlannedMorning(town, loop.Policy(plans=bool(policy.method), holds=policy.holds), False, api)
            morning.method = policy.method
            figures: dict[str, float] = morning.run()["figures"]
    return figures | {"slack_secs": morning.counts["slack_secs"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("headwayd")
    parser.add_argument("--seeds", type=study.seed_range, default="209-218", help="FIRST-LAST")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        started = {
            name: [pool.submit(run, options.headwayd, name, seed) for seed in options.seeds] for name in POLICIES
        }
        runs = {name: [each.result() for each in mornings] for name, mornings in started.items()}
    baseline = runs.pop("the timetable")
    print(f"On the timetable, a connection takes {fmean(each['transfer_wait'] for each in baseline):.0f} s.\n")
    print(
        "| policy | wait for a connection, s | total cost, % | mean slack in the plan, s |\n| --- | --- | --- | --- |"
    )
    for name, mornings in runs.items():
        pairs = list(zip(mornings, baseline, strict=True))
        wait = loop.interval([own["transfer_wait"] - base["transfer_wait"] for own, base in pairs])
        cost = loop.interval([100 * (own["cost"] / base["cost"] - 1) for own, base in pairs])
        slack_secs = fmean(each["slack_secs"] for each in mornings)
        print(f"| {name} | {wait[0]:+.0f} ±{wait[1]:.0f} | {cost[0]:+.1f} ±{cost[1]:.1f} | {slack_secs:.0f} |")


if __name__ == "__main__":
    main()
