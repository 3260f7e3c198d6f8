"""Scores the daemon's remedies on real timetables, with buses that turn short and run express when they are told to.

usage: PYTHONPATH=SHARED_FOLDER/tools/network remedies.py BINARY [--networks NAME...] [--kinds KIND...] [--days N]

It extends plans.py, and changes nothing of the network judge's towns, riders or score. Drivers follow every hold, the daemon adopts
its own proposals, and it has one spare bus. Each morning is run with remedies, and again with holds and plans alone.
"""

from __future__ import annotations

import argparse
import json
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import judge
import plans
from day import PING_SECS, TURN_SECS, Bus, Policy, Rider
from timetable import Timetable, Trip
from world import World

KINDS = ["short_turn", "express", "move", "add_trip"]
CALM, STOOD, LOST = "a calm morning", "a bus stands for 20 minutes", "a bus is lost"
STOOD_SECS = 20 * 60
# Buses can turn at the timing point that is nearest to this share of the way along.
TURNING_SHARE = 0.7


class Arm(NamedTuple):
    network: str
    world: int
    days: int
    kinds: tuple[str, ...]


class Morning(NamedTuple):
    trouble: str
    cost: float
    uncontrolled_cost: float
    calm_cost: float
    remedies: list[str]


class RemediedDay(plans.TroubledDay):
    """A morning on which trips may skip stops, and one bus may stand with its riders a third of the way along."""

    def __init__(self, world: World, number: int, policy: Policy, trouble: str, reports: bool = False) -> None:
        super().__init__(world, number, policy, trouble != CALM, reports)
        self.standing_trip = self.failing_trip if trouble == STOOD else None
        self.failing_trip = self.failing_trip if trouble == LOST else None
        self.skipped: dict[str, set[str]] = {}

    def serves(self, trip: Trip, stop: str) -> bool:
        return stop not in self.skipped.get(trip.id, ())

    def takers(self, bus: Bus, by: float) -> list[Rider]:
        if not self.serves(bus.trip, bus.stop):
            return []
        riders: list[Rider] = super().takers(bus, by)
        return [rider for rider in riders if self.serves(bus.trip, rider.wish.market.legs[rider.leg].goal)]

    def arrive(self, bus: Bus) -> None:
        # A driver who hears too late to put riders off before their stops carries on as usual.
        has_riders_for_it = any(rider.wish.market.legs[rider.leg].goal == bus.stop for rider in bus.riders)
        if self.serves(bus.trip, bus.stop) or has_riders_for_it or bus.call in (0, len(bus.trip.stops) - 1):
            super().arrive(bus)
        else:
            self.times[bus.trip.id].append([self.now] * 3)
            self.drive_on(bus)

    def drive_on(self, bus: Bus) -> None:
        bus.left, bus.arrives = self.now, self.now + bus.link_secs[bus.call]
        bus.call += 1
        self.at(bus.arrives, self.arrive, bus)

    def leave(self, bus: Bus) -> None:
        trip = bus.trip
        if trip.id == self.standing_trip and bus.call >= len(trip.stops) // 3:
            self.standing_trip = None
            self.at(self.now + STOOD_SECS, self.leave, bus)
            return
        ahead = trip.stops[bus.call + 1 :]
        if not self.serves(trip, ahead[0]):
            self.put_off(bus)
        if any(self.serves(trip, stop) for stop in ahead) or bus.done + 1 == len(bus.trips):
            super().leave(bus)
        else:
            self.turn_short(bus)

    def put_off(self, bus: Bus) -> None:
        """Those whose stop it skips wait here for the next bus. That adds to the wait that they had for this one."""
        for rider in list(bus.riders):
            market = rider.wish.market
            if not self.serves(bus.trip, market.legs[rider.leg].goal):
                legs = list(market.legs)
                legs[rider.leg] = replace(legs[rider.leg], origin=bus.stop)
                rider.wish = replace(rider.wish, market=replace(market, legs=tuple(legs)))
                rider.aboard_secs += self.now - rider.since
                rider.since, rider.ready = self.now - rider.waits.pop(), self.now
                bus.riders.remove(rider)
                self.waiting[bus.trip.route, bus.stop].append(rider)

    def turn_short(self, bus: Bus) -> None:
        bus.done += 1
        back = bus.trip
        bus.call = next(call for call, stop in enumerate(back.stops) if self.serves(back, stop))
        bus.link_secs = self.world.link_secs(back, self.number)
        self.times[back.id] = [[time] * 3 for time in back.departures[: bus.call]]
        bus.left, bus.arrives = self.now - 1, self.now
        self.at(max(self.now + TURN_SECS, back.departures[bus.call]), self.arrive, bus)


class Dispatcher(plans.Dispatcher):
    """Passes on holds too, and tells drivers which stops to skip."""

    def __init__(self, daemon: judge.Daemon, start: float) -> None:
        super().__init__(daemon, start)
        self.drivers = judge.Advised(daemon, start)
        self.remedies: dict[int, str] = {}

    def step(self, day: plans.TroubledDay) -> None:
        if day.now % PING_SECS == 0:
            self.drivers.step(day)
        super().step(day)

    def read(self, day: Any, plan: Any) -> None:
        super().read(day, plan)
        self.remedies |= {each.id: each.kind for each in plan.service_changes if each.create_time.seconds >= self.start}
        for change in (change for route in plan.routes for change in route.trip_changes):
            day.skipped[change.trip_id] = set(change.skipped_stop_ids)

    def hold_until(self, day: plans.TroubledDay, bus: Bus) -> float:
        return max(super().hold_until(day, bus), float(self.drivers.hold_until(day, bus)))


def turning_stops(timetable: Timetable) -> list[str]:
    stops = set()
    for trip in timetable.trips.values():
        timed = [call for call in range(1, len(trip.stops) - 1) if trip.is_exact[call]]
        if timed:
            stops.add(trip.stops[min(timed, key=lambda call: abs(call - TURNING_SHARE * len(trip.stops)))])
    return sorted(stops)


def run(binary: str, arm: Arm) -> list[Morning]:
    troubles = [STOOD, LOST, CALM] * arm.days
    with tempfile.TemporaryDirectory() as work:
        world = plans.make_world(arm.network, arm.world, Path(work))
        timetable = world.timetable
        starts = [judge.epoch(timetable, date) for date in timetable.like_days(judge.PAST_DAYS + len(troubles))]
        planning = f"remedies = {json.dumps(arm.kinds)}\nshort_turn_stops = {json.dumps(turning_stops(timetable))}"
        mornings = []
        with plans.start_daemon(binary, timetable.feed, 1, planning) as daemon:
            for day, start in zip(judge.past_days(world, reports=True), starts, strict=False):
                daemon.push(start, day)
            for number, (start, trouble) in enumerate(zip(starts[judge.PAST_DAYS :], troubles, strict=True), 100):
                dispatcher = Dispatcher(daemon, start)
                cost = RemediedDay(world, number, dispatcher, trouble, reports=True).run()["cost"]
                uncontrolled, calm = (
                    RemediedDay(world, number, Policy(), each).run()["cost"] for each in (trouble, CALM)
                )
                mornings.append(Morning(trouble, cost, uncontrolled, calm, list(dispatcher.remedies.values())))
    return mornings


def table(results: dict[Arm, list[Morning]]) -> str:
    header = ["network", "morning", "the breakdown, %", "holds and plans, %", "remedies besides, %", "remedies taken"]
    lines = [header, ["---"] * len(header)]
    for arm in (arm for arm in results if arm.kinds):
        for trouble in (STOOD, LOST, CALM):
            pairs = [
                pair
                for pair in zip(results[arm], results[arm._replace(kinds=())], strict=True)
                if pair[0].trouble == trouble
            ]
            breakdown = [100 * (own.uncontrolled_cost / own.calm_cost - 1) for own, _ in pairs]
            alone = [100 * (plain.cost / plain.uncontrolled_cost - 1) for _, plain in pairs]
            besides = [100 * (own.cost - plain.cost) / plain.uncontrolled_cost for own, plain in pairs]
            taken = Counter(kind for own, _ in pairs for kind in own.remedies)
            cells = [
                plans.interval(breakdown) if trouble != CALM else "",
                plans.interval(alone),
                plans.interval(besides),
            ]
            lines.append(
                [arm.network.title(), trouble, *cells, ", ".join(f"{count} `{kind}`" for kind, count in taken.items())]
            )
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("--networks", nargs="+", choices=judge.NETWORKS, default=["washington", "toronto"])
    parser.add_argument("--world", type=int, default=21)
    parser.add_argument("--days", type=int, default=6, help="of each kind of morning")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--each", action="store_true", help="also score each kind of remedy alone")
    options = parser.parse_args()
    choices = [(), tuple(options.kinds), *((kind,) for kind in options.kinds if options.each)]
    arms = [Arm(network, options.world, options.days, kinds) for network in options.networks for kinds in choices]
    with ProcessPoolExecutor() as pool:
        print(table(dict(zip(arms, pool.map(run, [options.binary] * len(arms), arms), strict=True))))


if __name__ == "__main__":
    main()
