"""Scores the daemon's plans on real timetables, with buses that follow them by their blocks.

usage: PYTHONPATH=SHARED_FOLDER/tools/network plans.py BINARY [--networks NAME...] [--worlds N...] [--days N] [--check]

It extends the network judge, and changes nothing of its towns, riders or score. The daemon adopts its own proposals, and no
driver follows a hold. It stops at a plan that has buses take turns. With --check it runs a few mornings, and fails if a bound is missed.
"""

from __future__ import annotations

import argparse
import copy
import math
import random
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, NamedTuple

import grpc
import judge
from day import PULL_OUT_SECS, Bus, Day, Policy
from scipy import stats
from timetable import Timetable, Trip
from world import World

POLL_SECS = 60
# The bus that is lost was to start a trip between these times, and had this many more to make.
LOST_SECS = range(7 * 3600, 8 * 3600)
TRIPS_LEFT = 3


class Trouble(NamedTuple):
    loses_a_bus: bool
    spare_buses: int


TROUBLES = {
    "an ordinary day": Trouble(loses_a_bus=False, spare_buses=1),
    "a lost bus, and no spare": Trouble(loses_a_bus=True, spare_buses=0),
    "a lost bus, and a spare": Trouble(loses_a_bus=True, spare_buses=1),
}


class Case(NamedTuple):
    network: str
    world: int
    days: int
    trouble: str


class Result(NamedTuple):
    """For each morning: the change in riders' time that plans made, and that the lost bus did, in per cent."""

    changes: list[float]
    losses: list[float]
    plans: int


# The most that plans may change riders' time by.
BOUNDS = {
    Case("washington", 1, 3, "an ordinary day"): 0.05,
    Case("washington", 1, 3, "a lost bus, and a spare"): -0.3,
}


class TroubledDay(Day):
    """A morning on which one bus may fail as it is about to leave a terminal. It never reports again."""

    def __init__(self, world: World, number: int, policy: Policy, loses_a_bus: bool, reports: bool = False) -> None:
        super().__init__(world, world.timetable, number, policy, judge.MORNING, reports)
        self.fleet: list[Bus] = [bus for *_, bus in self.events]
        trips = [name for names in world.blocks.values() for name in names[:-TRIPS_LEFT]]
        due = [name for name in trips if int(world.timetable.trips[name].departures[0]) in LOST_SECS]
        self.failing_trip = random.Random(f"{world.seed} {number} lost").choice(due) if loses_a_bus else None
        # Added trips go into this day's own world, so that they bring no riders and no other day meets them.
        self.world = copy.copy(world)
        self.world.timetable = copy.copy(world.timetable)
        self.world.timetable.trips = dict(world.timetable.trips)
        self.world.usual_secs = dict(world.usual_secs)

    def add_trip(self, name: str, route: str, block: str, stop: str, start: float) -> Trip:
        """It has the stops of most trips from its first, and the running times of the nearest of those."""
        alike = [trip for trip in self.timetable.trips.values() if (trip.route, trip.stops[0]) == (route, stop)]
        [(stops, _)] = Counter(trip.stops for trip in alike).most_common(1)
        model = min((trip for trip in alike if trip.stops == stops), key=lambda trip: abs(trip.departures[0] - start))
        trip = replace(moved(model, start - model.departures[0]), id=name, block=block)
        self.world.timetable.trips[name] = trip
        self.world.usual_secs[name] = self.world.usual_secs[model.id]
        return trip

    def leave(self, bus: Bus) -> None:
        if bus.trip.id == self.failing_trip and not bus.id.startswith("spare"):
            self.buses.remove(bus)
        else:
            super().leave(bus)


class Dispatcher(Policy):
    """Gives each block its trips as the plan has them, and sends out the spares that it orders."""

    def __init__(self, daemon: judge.Daemon, start: float) -> None:
        self.daemon = daemon
        self.start = start
        self.version = 0
        self.sent: set[str] = set()
        self.planned: dict[str, Trip | None] = {}

    def step(self, day: TroubledDay) -> None:
        if day.now % POLL_SECS:
            return
        self.daemon.push(self.start, day)
        plan = self.daemon.call("GetPlan").plan
        if plan.version != self.version:
            self.version = plan.version
            self.read(day, plan)

    def read(self, day: TroubledDay, plan: Any) -> None:
        begun = {bus.trip.id for bus in day.buses if bus.call > 0}
        self.planned = {name: trip for name, trip in self.planned.items() if name in begun}
        for route in plan.routes:
            if route.takes_turns:
                sys.exit(f"the plan has route {route.route_id} take turns, which no bus here can follow")
            for change in route.trip_changes:
                self.planned[change.trip_id] = self.changed_trip(day, route.route_id, change)
        for bus in day.fleet:
            current = day.world.timetable.trips[bus.trip.id]
            bus.trips[bus.done + 1 :] = self.running(day, current.block, current.departures[0] + 1)
        for order in (order for route in plan.routes for order in route.orders):
            if block_of(order.block_id, order.time) not in self.sent:
                self.send_spare(day, order)

    def changed_trip(self, day: TroubledDay, route: str, change: Any) -> Trip | None:
        printed = day.timetable.trips.get(change.trip_id)
        if printed and change.block_id != printed.block:
            sys.exit(f"the plan gives trip {change.trip_id} another block, which no bus here can follow")
        if not change.HasField("time"):
            return None
        if printed:
            return moved(printed, change.time.seconds - change.previous_time.seconds)
        block = block_of(change.block_id, change.time)
        return day.add_trip(change.trip_id, route, block, change.stop_id, change.time.seconds - self.start)

    def running(self, day: TroubledDay, block: str, first_start: float) -> list[Trip]:
        """A block's trips as they are to run, from the one that was meant to start at a time."""
        own = [trip for trip in day.world.timetable.trips.values() if trip.block == block]
        names = [
            trip.id for trip in sorted(own, key=lambda trip: trip.departures[0]) if trip.departures[0] >= first_start
        ]
        return [trip for name in names if (trip := self.planned.get(name, day.timetable.trips.get(name)))]

    def send_spare(self, day: TroubledDay, order: Any) -> None:
        block = block_of(order.block_id, order.time)
        self.sent.add(block)
        leaves = order.time.seconds - self.start
        if (block, leaves) not in {(trip.block, trip.departures[0]) for trip in day.world.timetable.trips.values()}:
            sys.exit(f"block {block} has no trip at the time of its order")
        bus = Bus(f"spare-{len(self.sent)}", self.running(day, block, leaves))
        day.fleet.append(bus)
        day.at(max(day.now, leaves - PULL_OUT_SECS), day.pull_out, bus)

    def hold_until(self, day: TroubledDay, bus: Bus) -> float:
        """A bus that had already been given its trip hears of a later time at its timing points."""
        trip = self.planned.get(bus.trip.id)
        return float(trip.departures[bus.call]) if trip and trip.is_exact[bus.call] else 0


def block_of(block_id: str, time: Any) -> str:
    """A spare that makes a single trip has no block, and is known by when it leaves."""
    return block_id or f"spare at {time.seconds}"


def moved(trip: Trip, secs: float) -> Trip:
    arrivals, departures = ([time + secs for time in times] for times in (trip.arrivals, trip.departures))
    return replace(trip, arrivals=arrivals, departures=departures)


@contextmanager
def start_daemon(binary: str, feed: Path, spare_buses: int, planning: str = "") -> Iterator[judge.Daemon]:
    """As the judge's own function, but with reviews as often as they are by default."""
    with tempfile.TemporaryDirectory() as work:
        config = Path(work, "headwayd.toml")
        config.write_text(
            "positions.stale_secs = 3600\ntaps.stale_secs = 3600\n"
            f"corridors = [{{ name = 'all', mode = 'auto', spare_buses = {spare_buses} }}]\n[planning]\n{planning}\n"
        )
        address = judge.free_address()
        command = [binary, "run", "--config", str(config), "--gtfs", str(feed), "--log", "error"]
        command += ["--positions", "grpc://", "--taps", "grpc://", "--grpc", address, "--http", "127.0.0.1:0"]
        options = [("grpc.enable_http_proxy", 0), ("grpc.initial_reconnect_backoff_ms", 100)]
        with subprocess.Popen(command) as process:
            try:
                with grpc.insecure_channel(address, options) as channel:
                    grpc.channel_ready_future(channel).result(120)
                    yield judge.Daemon(channel)
            finally:
                process.kill()


def make_world(name: str, seed: int, work: Path) -> World:
    network = judge.NETWORKS[name]
    timetable = Timetable(network.feed, network.first_day)
    if not network.marks_timing_points:
        timetable = Timetable(timetable.spelled_out(work / "gtfs.zip", with_blocks=True), network.first_day)
    return World(timetable, seed, network.spread, network.changing_share)


def run(binary: str, case: Case) -> Result:
    loses_a_bus, spare_buses = TROUBLES[case.trouble]
    with tempfile.TemporaryDirectory() as work:
        world = make_world(case.network, case.world, Path(work))
        timetable = world.timetable
        starts = [judge.epoch(timetable, date) for date in timetable.like_days(judge.PAST_DAYS + case.days)]
        changes, losses = [], []
        with start_daemon(binary, timetable.feed, spare_buses) as daemon:
            for day, start in zip(judge.past_days(world, reports=True), starts, strict=False):
                daemon.push(start, day)
            for number, start in enumerate(starts[judge.PAST_DAYS :], 100):
                planned = TroubledDay(world, number, Dispatcher(daemon, start), loses_a_bus, reports=True).run()["cost"]
                unplanned = TroubledDay(world, number, Policy(), loses_a_bus).run()["cost"]
                untroubled = TroubledDay(world, number, Policy(), loses_a_bus=False).run()["cost"]
                changes.append(100 * (planned / unplanned - 1))
                losses.append(100 * (unplanned / untroubled - 1))
            history = daemon.call("ListPlanHistory").changes
    adopted = [each for each in history if each.action == "adopt" and each.time.seconds >= starts[judge.PAST_DAYS]]
    return Result(changes, losses, len(adopted))


def interval(values: list[float]) -> str:
    margin = float(stats.t.ppf(0.975, len(values) - 1)) * stdev(values) / math.sqrt(len(values))
    return f"{fmean(values):+.2f} ±{margin:.2f}"


def table(results: dict[Case, Result]) -> str:
    lines = [["network", "morning", "the lost bus, %", "plans, %", "worst morning", "plans a morning"], ["---"] * 6]
    for network, trouble in dict.fromkeys((case.network, case.trouble) for case in results):
        own = [result for case, result in results.items() if (case.network, case.trouble) == (network, trouble)]
        changes = [change for result in own for change in result.changes]
        losses = [loss for result in own for loss in result.losses]
        plans = sum(result.plans for result in own) / len(changes)
        lost = interval(losses) if TROUBLES[trouble].loses_a_bus else ""
        lines.append([network.title(), trouble, lost, interval(changes), f"{max(changes):+.2f}", f"{plans:.1f}"])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("--networks", nargs="+", choices=judge.NETWORKS, default=["kingston", "washington", "toronto"])
    parser.add_argument("--worlds", nargs="+", type=int, default=[21])
    parser.add_argument("--days", type=int, default=8)
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    asked = [
        Case(network, world, options.days, trouble)
        for network in options.networks
        for trouble in TROUBLES
        for world in options.worlds
    ]
    cases = list(BOUNDS) if options.check else asked
    with ProcessPoolExecutor() as pool:
        results = dict(zip(cases, pool.map(run, [options.binary] * len(cases), cases), strict=True))
    print(table(results))
    if options.check and (missed := [case for case, most in BOUNDS.items() if fmean(results[case].changes) > most]):
        sys.exit(f"a bound was missed: {missed}")


if __name__ == "__main__":
    main()
