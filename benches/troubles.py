"""Scores what replay says of real troubles: promises that were not kept, and incidents against Boston's waivers.

accuracy.py runs these, and docs/accuracy.md has the results.
"""

from __future__ import annotations

import csv
import gzip
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from math import dist
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

# A promise is a prediction this near. It is kept if its bus calls at the stop from a little before it was made, since
# the latest ping is some seconds old, until a good while after.
PROMISE_SECS = 120
KEPT_FROM_SECS = -120
KEPT_UNTIL_SECS = 15 * 60
BOSTON_MIDNIGHT = datetime(2024, 8, 11, tzinfo=ZoneInfo("America/New_York")).timestamp()
LOST_KINDS = {"stalled_bus", "silent_bus", "off_route", "missed_trip"}
STALLED_SECS = 270
# The berths of a station are stops of their own.
ONE_PLACE_M = 60
NORTH_M_PER_DEGREE = 111_100
BOSTON_EAST_M_PER_DEGREE = 82_400

Row = dict[str, str]


class Span(NamedTuple):
    route: str
    start: float
    end: float

    def overlaps(self, other: Span) -> bool:
        return self.route == other.route and self.start <= other.end and other.start <= self.end


class UnrunTrip(NamedTuple):
    span: Span
    # Empty if the agency recorded no waiver for it.
    waiver: str


def rows(path: Path) -> Iterator[Row]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)


@cache
def seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def promises(out: Path) -> Iterator[tuple[Row, bool]]:
    """Each promise in a replay's predictions, with whether it was kept."""
    calls: dict[tuple[str, str], list[float]] = defaultdict(list)
    for visit in rows(out / "stop_visits.csv"):
        times = (visit["actual_arrival_time"], visit["actual_departure_time"])
        calls[visit["vehicle_id"], visit["stop_id"]] += [seconds(time) for time in times if time]
    for times_there in calls.values():
        times_there.sort()
    for row in rows(out / "predictions.csv"):
        made = seconds(row["time"])
        if 0 <= seconds(row["arrival_time"]) - made < PROMISE_SECS:
            there = calls[row["vehicle_id"], row["stop_id"]]
            yield row, bisect_left(there, made + KEPT_FROM_SECS) < bisect_left(there, made + KEPT_UNTIL_SECS)


def broken_shares(out: Path) -> dict[str, float]:
    """For each route, the share of its promises that were not kept."""
    made: Counter[str] = Counter()
    broken: Counter[str] = Counter()
    for row, is_kept in promises(out):
        made[row["route_id"]] += 1
        broken[row["route_id"]] += not is_kept
    return {route: broken[route] / made[route] for route in sorted(made)}


def unrun_trips(boston: Path) -> list[UnrunTrip]:
    """The timetabled trips of which the dispatch system has no actual time."""
    calls = defaultdict(list)
    for call in rows(boston / "stop_crossings.csv.gz"):
        if call["TRIP_ID"] and call["SCHEDULED_TIME"]:
            calls[call["TRIP_ID"]].append(call)
    trips = []
    for own in calls.values():
        if not any(call["ACT_ARRIVAL_TIME"] or call["ACT_DEPARTURE_TIME"] for call in own):
            times = [BOSTON_MIDNIGHT + float(call["SCHEDULED_TIME"]) for call in own]
            waiver = max(call["WAIVER_ID"] for call in own)
            trips.append(UnrunTrip(Span(own[0]["ROUTE_ABBR"], min(times), max(times)), waiver))
    return trips


def incident_spans(out: Path, kinds: set[str]) -> list[Span]:
    spans = []
    for row in rows(out / "incidents.csv"):
        if row["kind"] in kinds:
            end = seconds(row["end_time"]) if row["end_time"] else float("inf")
            spans.append(Span(row["route_id"], seconds(row["start_time"]), end))
    return spans


def share_overlapping(spans: list[Span], others: list[Span]) -> float:
    return sum(any(span.overlaps(other) for other in others) for span in spans) / len(spans)


def waivers_found(trips: list[UnrunTrip], incidents: list[Span]) -> tuple[int, int]:
    """How many waivers had an incident during one of their unrun trips, and how many have such trips."""
    waived = [trip for trip in trips if trip.waiver]
    found = {trip.waiver for trip in waived if any(trip.span.overlaps(incident) for incident in incidents)}
    return len(found), len({trip.waiver for trip in waived})


def standstills(boston: Path) -> dict[str, list[tuple[float, float]]]:
    """For each bus, when it began and ceased to report from one place, if that was for long enough to be a stall."""
    pings = defaultdict(list)
    for ping in rows(boston / "positions-derived.csv.gz"):
        place = (float(ping["latitude"]) * NORTH_M_PER_DEGREE, float(ping["longitude"]) * BOSTON_EAST_M_PER_DEGREE)
        pings[ping["vehicle_id"]].append((float(ping["event_timestamp"]), place))
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for vehicle, own in pings.items():
        since, stood_at = min(own)
        for time, place in sorted(own):
            if dist(place, stood_at) > ONE_PLACE_M:
                since, stood_at = time, place
            elif time - since >= STALLED_SECS:
                spans[vehicle].append((since, time))
    return spans


def stalls_reported_from_one_place(out: Path, boston: Path) -> tuple[int, int]:
    """How many stalled buses stood at one place during their incidents, and how many there were."""
    stood = standstills(boston)
    stalls = [row for row in rows(out / "incidents.csv") if row["kind"] == "stalled_bus"]
    confirmed = 0
    for stall in stalls:
        start = seconds(stall["start_time"])
        end = seconds(stall["end_time"]) if stall["end_time"] else float("inf")
        confirmed += any(since <= end and start <= until for since, until in stood[stall["vehicle_id"]])
    return confirmed, len(stalls)
