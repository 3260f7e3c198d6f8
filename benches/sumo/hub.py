"""Asks whether coordination helps infrequent routes that meet at a hub.

usage: hub.py HEADWAYD [--seeds 209-220]

At 07:00 one of Optimize's plans is put in force for the rest of the morning, with or without connection holds.
"""

from __future__ import annotations

import argparse
import random
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import loop
import study

PLAN_TIME_SECS = 7 * 3600
# Plans may move these routes only if they count as frequent.
MOVABLE = f"{study.LOOP_PLANNING}\nprinted_headway_minutes = 40\nheadway_step_minutes = 1"
NO_SLACK = f"{MOVABLE}\nmax_slack_minutes = 0"
SLACK = f"{MOVABLE}\nmax_slack_minutes = 4"


class Policy(NamedTuple):
    # The [planning] table, or None to stay on the timetable.
    planning: str | None = None
    has_one_headway: bool = True
    has_random_offsets: bool = False
    holds: bool = False


POLICIES = {
    "the timetable": Policy(),
    "the timetable, with connection holds": Policy(holds=True),
    "one headway, at random offsets": Policy(NO_SLACK, has_random_offsets=True),
    "one headway, at the optimiser's offsets": Policy(NO_SLACK),
    "that, with slacks": Policy(SLACK),
    "that, with slacks and connection holds": Policy(SLACK, holds=True),
    "the optimiser's own headways, with connection holds": Policy(SLACK, has_one_headway=False, holds=True),
}


class PlannedMorning(loop.Morning):
    plan = Policy()

    def exchange(self, daemon: loop.Daemon) -> None:
        super().exchange(daemon)
        if self.policy.plans and self.t == PLAN_TIME_SECS:
            routes = self.planned_routes(daemon)
            daemon.call("SetPlan", routes=routes, change={"expected_version": 1})
            self.counts["slack_secs"] = round(60 * sum(slack.minutes for route in routes for slack in route.slacks))

    def planned_routes(self, daemon: loop.Daemon) -> Any:
        routes = daemon.call("Optimize", method="METHOD_RESILIENT").plans[0].routes
        if self.plan.has_one_headway:
            longest_minutes = max(route.headway_minutes for route in routes)
            pins = {route.route_id: longest_minutes for route in routes}
            routes = daemon.call("Optimize", method="METHOD_RESILIENT", pinned_headway_minutes=pins).plans[0].routes
        if self.plan.has_random_offsets:
            offsets = random.Random(self.town.seed)
            for route in routes:
                route.offset_minutes = offsets.randrange(int(route.headway_minutes))
        return routes


def run(headwayd: str, name: str, seed: int) -> dict[str, float]:
    study.TOWNS["hub"].apply()
    policy = POLICIES[name]
    with tempfile.TemporaryDirectory() as work:
        town = loop.Town(seed, Path(work), is_calm=True)
        followed = loop.Policy(plans=policy.planning is not None, holds=policy.holds)
        daemon = study.start_daemon(headwayd, town, policy.planning or "", "advise")
        with daemon if followed.plans or followed.holds else nullcontext() as api:
            morning = PlannedMorning(town, followed, False, api)
            morning.plan = policy
            figures: dict[str, float] = morning.run()["figures"]
    return figures | {"slack_secs": morning.counts["slack_secs"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("headwayd")
    parser.add_argument("--seeds", type=study.seed_range, default="209-220", help="FIRST-LAST")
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
