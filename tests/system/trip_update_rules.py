"""The rules that apps rely on in a feed of TripUpdates, checked on one message after another."""

from __future__ import annotations

from collections import Counter
from datetime import datetime, time
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from harness import Row


def day_secs(clock: str) -> int:
    hours, minutes, secs = map(int, clock.split(":"))
    return 3600 * hours + 60 * minutes + secs


class Rules:
    """`tested` counts the times that each rule had something to say."""

    def __init__(self, trips: list[Row], stop_times: list[Row], frequencies: list[Row], zone: str) -> None:
        self.trips = {trip["trip_id"]: trip for trip in trips}
        self.frequent = {row["trip_id"] for row in frequencies}
        self.calls: dict[str, list[Row]] = {}
        for call in sorted(stop_times, key=lambda call: int(call["stop_sequence"])):
            self.calls.setdefault(call["trip_id"], []).append(call)
        self.zone = ZoneInfo(zone)
        self.last: Any = None
        self.starts: dict[tuple[str, str], tuple[str, int]] = {}
        self.tested: Counter[str] = Counter()

    def check(self, feed: Any) -> None:
        if self.last is not None:
            assert feed.header.timestamp >= self.last.header.timestamp
            assert feed.header.timestamp > self.last.header.timestamp or feed == self.last
        self.last = feed
        updates = [entity.trip_update for entity in feed.entity]
        assert len({(each.trip.trip_id, each.trip.start_time) for each in updates}) == len(updates)
        for update in updates:
            assert update.timestamp <= feed.header.timestamp
            self.check_times(update)
            if update.trip.schedule_relationship == update.trip.NEW:
                self.check_new(update)
            elif update.trip.trip_id in self.frequent:
                self.check_run(update)
            else:
                self.check_timetabled(update, feed.header.timestamp)

    def check_times(self, update: Any) -> None:
        stops = [stop for stop in update.stop_time_update if stop.arrival.time]
        assert all(stop.arrival.time <= stop.departure.time for stop in stops), update
        assert all(a.departure.time < b.arrival.time for a, b in pairwise(stops)), update
        assert all(a.stop_sequence < b.stop_sequence for a, b in pairwise(update.stop_time_update)), update
        self.tested["times"] += len(stops) > 1

    def check_new(self, update: Any) -> None:
        patterns = ([call["stop_id"] for call in calls] for calls in self.calls.values())
        assert [stop.stop_id for stop in update.stop_time_update] in patterns, update
        assert update.trip_properties.trip_headsign
        self.tested["new"] += 1

    def check_run(self, update: Any) -> None:
        assert update.trip.route_id == self.trips[update.trip.trip_id]["route_id"]
        sequence = update.stop_time_update[0].stop_sequence
        if sequence > 1:
            key = (update.vehicle.id, update.trip.trip_id)
            start, reached = self.starts.get(key, (update.trip.start_time, 0))
            assert sequence < reached or update.trip.start_time == start, update
            self.starts[key] = (update.trip.start_time, sequence)
            self.tested["run"] += 0 < reached <= sequence

    def check_timetabled(self, update: Any, now: int) -> None:
        calls = self.calls[update.trip.trip_id]
        assert update.trip.route_id == self.trips[update.trip.trip_id]["route_id"]
        assert day_secs(update.trip.start_time) == day_secs(calls[0]["departure_time"])
        if update.trip.schedule_relationship == update.trip.CANCELED:
            assert not update.stop_time_update
            self.tested["cancelled"] += 1
            return
        date = datetime.strptime(update.trip.start_date, "%Y%m%d").replace(tzinfo=self.zone)
        origin = datetime.combine(date, time(12), self.zone).timestamp() - 12 * 3600
        first = update.stop_time_update[0]
        for call in calls:
            is_open = not (call.get("pickup_type") == call.get("drop_off_type") == "1")
            if int(call["stop_sequence"]) < first.stop_sequence and call["departure_time"] and is_open:
                assert origin + day_secs(call["departure_time"]) <= now, update
        self.tested["passed"] += len(update.stop_time_update) > 1 and first.departure.time < now
