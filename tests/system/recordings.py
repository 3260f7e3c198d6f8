"""Plays the real agencies' recordings to a daemon, and reads from their pings alone what the buses did."""

from __future__ import annotations

import csv
import io
import math
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from harness import Client, Json, Row, rows, shared_data

EASTERN = ZoneInfo("America/New_York")
PUSHED = "positions.stale_secs = 3600\n"
AT_STOP_M = 80
# A bus waits once it has been at its stop for this long.
SETTLING_SECS = 60


class Ping(NamedTuple):
    secs: int
    vehicle: str
    latitude: float
    longitude: float
    trip: str
    route: str
    speed_mps: str

    def message(self) -> Json:
        return {
            "vehicle_id": self.vehicle,
            "event_timestamp": datetime.fromtimestamp(self.secs, EASTERN).isoformat(),
            "latitude": self.latitude,
            "longitude": self.longitude,
            "trip_id_scheduled": self.trip,
            "route_id": self.route,
        } | ({"speed_mps": float(self.speed_mps)} if self.speed_mps else {})

    def metres_from(self, stop: Row) -> float:
        north = self.latitude - float(stop["stop_lat"])
        east = (self.longitude - float(stop["stop_lon"])) * math.cos(math.radians(self.latitude))
        return 111_200 * math.hypot(north, east)


class Wait(NamedTuple):
    """A bus's stay at the first stop of the trip that it then made."""

    vehicle: str
    trip: str
    from_secs: int
    until_secs: int
    signed_on_secs: int
    due_secs: int


@dataclass(frozen=True)
class Recording:
    folder: str
    positions: str
    # The columns of a ping's fields, in their order.
    columns: str

    @property
    def gtfs(self) -> Path:
        return shared_data() / self.folder / "gtfs.zip"

    def table(self, name: str) -> list[Row]:
        with zipfile.ZipFile(self.gtfs) as feed:
            return list(csv.DictReader(io.TextIOWrapper(feed.open(name), encoding="utf-8-sig")))

    def secs_at(self, clock: str) -> int:
        day = datetime.fromtimestamp(pings_of(self)[len(pings_of(self)) // 2].secs, EASTERN).date()
        return int(datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=EASTERN).timestamp())

    def between(self, since: str, until: str) -> list[Ping]:
        span = range(self.secs_at(since), self.secs_at(until))
        return [ping for ping in pings_of(self) if ping.secs in span]

    def waits(self, pings: list[Ping]) -> list[Wait]:
        stops = {stop["stop_id"]: stop for stop in self.table("stops.txt")}
        calls = sorted(self.table("stop_times.txt"), key=lambda call: -int(call["stop_sequence"]))
        first_calls = {call["trip_id"]: call for call in calls}
        midnight_secs = self.secs_at("00:00")
        by_vehicle = defaultdict(list)
        for ping in pings:
            by_vehicle[ping.vehicle].append(ping)
        found = []
        for vehicle, own in by_vehicle.items():
            sign_ons_secs = {ping.trip: ping.secs for ping in reversed(own) if ping.trip in first_calls}
            for trip, signed_on_secs in sign_ons_secs.items():
                hours, minutes, secs = map(int, first_calls[trip]["departure_time"].split(":"))
                due_secs = midnight_secs + 3600 * hours + 60 * minutes + secs
                if stay := next(stays(own, trip, stops[first_calls[trip]["stop_id"]]), None):
                    found.append(Wait(vehicle, trip, *stay, signed_on_secs, due_secs))
        return [wait for wait in found if wait.from_secs < wait.until_secs]


KINGSTON = Recording(
    "kingston-2026", "vehicle_positions_log.csv.gz", "vehicle_timestamp vehicle_id lat lon trip_id route_id speed_mps"
)
WASHINGTON = Recording(
    "wmata-2026",
    "vehicle_positions.csv.gz",
    "vehicle.timestamp vehicle.vehicle.id vehicle.position.latitude vehicle.position.longitude "
    "vehicle.trip.trip_id vehicle.trip.route_id vehicle.position.speed",
)
TORONTO = Recording(
    "toronto-2016",
    "vehicle_positions_2016-12-13.csv.gz",
    "event_timestamp vehicle_id latitude longitude trip_id route_id speed",
)


@cache
def pings_of(recording: Recording) -> list[Ping]:
    pings = set()
    for row in rows(shared_data() / recording.folder / recording.positions):
        time, vehicle, latitude, longitude, trip, route, speed = (
            row.get(name, "") for name in recording.columns.split()
        )
        if latitude:
            secs = int(time) if time.isdigit() else int(datetime.fromisoformat(time).timestamp())
            pings.add(Ping(secs, vehicle, float(latitude), float(longitude), trip, route, speed))
    return sorted(pings)


def stays(pings: list[Ping], trip: str, stop: Row) -> Iterator[tuple[int, int]]:
    """The spans in which a bus was settled at a stop, and from which it left naming the trip."""
    groups = [
        (is_there, list(own)) for is_there, own in groupby(pings, lambda ping: ping.metres_from(stop) <= AT_STOP_M)
    ]
    for (is_there, stay), (_, after) in pairwise(groups):
        if is_there and after[0].trip == trip:
            yield stay[0].secs + SETTLING_SECS, stay[-1].secs


def play(client: Client, pings: list[Ping], step_secs: int = 60) -> Iterator[int]:
    """Pushes the pings a step at a time, and gives the time of each step's last."""
    for _, step in groupby(pings, lambda ping: ping.secs // step_secs):
        batch = list(step)
        client("PushEvents", positions=[ping.message() for ping in batch])
        yield batch[-1].secs


def push(client: Client, pings: list[Ping]) -> None:
    for _ in play(client, pings):
        pass
