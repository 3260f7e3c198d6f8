"""Runs loop.py's mornings in parallel, in its own town or a variant of it, and prints paired changes in cost.

usage: study.py HEADWAYD [--town NAME] [--seeds 209-228] [--policies ...] [--scenarios ...] [--runs FILE]

loop.py and corridor.py are not changed by anything here, apart from the town's figures in the variants.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import grpc
import loop

Run = dict[str, Any]

LOOP_PLANNING = "min_layover_minutes = 2"
# The same as live_holding, but with nothing under [planning].
DEFAULTS = "live_holding_defaults"
POLICIES = [*loop.POLICIES, DEFAULTS]


@dataclass(frozen=True)
class Variant:
    """How a town differs from the loop's own."""

    headways_secs: dict[str, int] = field(default_factory=dict)
    riders_per_minute: dict[tuple[str, str], float] = field(default_factory=dict)
    ping_secs: int = loop.PING_SECS
    ignoring_share: float = loop.IGNORING
    paths: dict[str, list[str]] = field(default_factory=dict)
    hub: set[str] = field(default_factory=set)

    def apply(self) -> None:
        corridor = sys.modules["corridor"]
        corridor.HEADWAYS.update(self.headways_secs)
        corridor.RIDERS_PER_MINUTE.update(self.riders_per_minute)
        corridor.PATHS.update(self.paths)
        loop.STOPS.update({line: corridor.stops(*line) for line in loop.STOPS})
        if self.hub:
            corridor.HUBS.update(dict.fromkeys(corridor.HUBS, self.hub))
            first, second = sorted(self.hub)
            loop.CONTROL = [f"{first}_{second}", f"{second}_{first}"]
        loop.PING_SECS = self.ping_secs
        loop.IGNORING = self.ignoring_share


TOWNS = {
    "corridor": Variant(),
    # Other headways and demand, sparse pings, and three drivers in ten who ignore holds at control stops.
    "sparse": Variant(
        headways_secs={"T": 420, "A": 480, "B": 720},
        riders_per_minute={("T", "T"): 8, ("A", "A"): 5, ("B", "B"): 1.2},
        ping_secs=30,
        ignoring_share=0.3,
    ),
    # Three infrequent routes with unrelated headways share one stop, where two riders in five change buses.
    "hub": Variant(
        headways_secs={"T": 1200, "A": 1380, "B": 1560},
        riders_per_minute={("T", "T"): 1.2, ("A", "A"): 0.6, ("B", "B"): 0.6}
        | dict.fromkeys([("A", "T"), ("T", "A"), ("B", "T"), ("T", "B")], 0.4),
        paths={
            "A": ["n5c", "n5b", "n5a", "j5", "j6", "j7", "s7a", "s7b", "s7c"],
            "B": ["s5c", "s5b", "s5a", "j5", "j6", "j7", "n7a", "n7b", "n7c"],
        },
        hub={"j5", "j6"},
    ),
}


class Morning(NamedTuple):
    headwayd: str
    town: str
    scenario: str
    policy: str
    seed: int


@contextmanager
def start_daemon(headwayd: str, town: loop.Town, planning: str, mode: str) -> Iterator[loop.Daemon]:
    """As the loop's own function, but with any planning settings."""
    config = town.out / "headwayd.toml"
    config.write_text(
        "gtfs.source = 'gtfs'\nsignals.source = 'signals.csv'\npositions.stale_secs = 3600\ntaps.stale_secs = 3600\n"
        f"holding.control_stops = {[town.stop_id[edge] for edge in loop.CONTROL]}\n[planning]\n{planning}\n"
    )
    address = loop.free_address()
    command = [headwayd, "run", "--config", str(config), "--positions", "grpc://", "--taps", "grpc://"]
    command += ["--log", "error", "--grpc", address, "--http", "127.0.0.1:0", "--mode", mode]
    options = [("grpc.enable_http_proxy", 0), ("grpc.initial_reconnect_backoff_ms", 100)]
    with subprocess.Popen(command, stdout=sys.stderr) as process:
        try:
            with grpc.insecure_channel(address, options) as channel:
                grpc.channel_ready_future(channel).result(60)
                yield loop.Daemon(channel, 0)
        finally:
            process.kill()


def run(morning: Morning) -> Run:
    TOWNS[morning.town].apply()
    policy = loop.POLICIES[morning.policy.removesuffix("_defaults")]
    planning = "" if morning.policy == DEFAULTS else LOOP_PLANNING
    kind: type[loop.Morning] = loop.Reference if morning.policy == "reference" else loop.Morning
    with tempfile.TemporaryDirectory() as work:
        town = loop.Town(morning.seed, Path(work), morning.scenario == "calm")
        daemon = start_daemon(morning.headwayd, town, planning, "auto" if policy.plans else "advise")
        with daemon if policy.plans or policy.holds else nullcontext() as api:
            result = kind(town, policy, morning.scenario == "breakdown", api).run()
    return {"town": morning.town, "scenario": morning.scenario, "policy": morning.policy, "seed": morning.seed} | result


def run_all(mornings: list[Morning], kept: Path | None) -> list[Run]:
    """Mornings that are already in the file `kept` are not run again, and the others are added to it."""
    earlier = map(json.loads, kept.read_text().splitlines()) if kept and kept.exists() else []
    runs = {(each["town"], each["scenario"], each["policy"], each["seed"]): each for each in earlier}
    missing = [morning for morning in mornings if morning[1:] not in runs]
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        for morning, result in zip(missing, pool.map(run, missing), strict=True):
            runs[morning[1:]] = result
            if kept:
                with kept.open("a") as file:
                    print(json.dumps(result), file=file)
    return [runs[morning[1:]] for morning in mornings]


def cost_changes(runs: list[Run], scenario: str, policy: str, baseline: str = "timetable") -> list[float]:
    """For each seed, the policy's cost less the baseline's, in per cent of the timetable's."""
    costs = {(each["policy"], each["seed"]): each["figures"]["cost"] for each in runs if each["scenario"] == scenario}
    seeds = [seed for name, seed in costs if name == policy and (baseline, seed) in costs]
    return [100 * (costs[policy, seed] - costs[baseline, seed]) / costs["timetable", seed] for seed in seeds]


def table(runs: list[Run], baseline: str) -> str:
    scenarios = list(dict.fromkeys(each["scenario"] for each in runs))
    lines = [["policy", *scenarios, "worst morning", "broken advice a morning"], ["---"] * (len(scenarios) + 3)]
    for policy in dict.fromkeys(each["policy"] for each in runs if each["policy"] not in (baseline, "timetable")):
        changes = [cost_changes(runs, scenario, policy, baseline) for scenario in scenarios]
        cells = ["{:+.1f} ±{:.1f}".format(*loop.interval(each)) for each in changes]
        broken = fmean(each["figures"]["broken_advice"] for each in runs if each["policy"] == policy)
        lines.append([f"`{policy}`", *cells, f"{max(map(max, changes)):+.1f}", f"{broken:.2f}"])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def seed_range(text: str) -> range:
    bounds = [int(seed) for seed in text.split("-")]
    return range(bounds[0], bounds[-1] + 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("headwayd")
    parser.add_argument("--town", choices=TOWNS, default="corridor")
    parser.add_argument("--seeds", type=seed_range, default="209-228", help="FIRST-LAST")
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=POLICIES)
    parser.add_argument("--scenarios", nargs="+", choices=["peak", "breakdown", "calm"], default=["peak", "breakdown"])
    parser.add_argument("--baselines", nargs="+", choices=POLICIES, default=["timetable"])
    parser.add_argument("--runs", type=Path, help="JSON lines; runs that are already there are not repeated")
    options = parser.parse_args()
    policies = dict.fromkeys(["timetable", *options.baselines, *options.policies])
    mornings = [
        Morning(options.headwayd, options.town, scenario, policy, seed)
        for seed in options.seeds
        for scenario in options.scenarios
        for policy in policies
    ]
    runs = run_all(mornings, options.runs)
    for baseline in options.baselines:
        print(f"Changes from {baseline}, in per cent of the timetable's cost:\n\n{table(runs, baseline)}\n")


if __name__ == "__main__":
    main()
