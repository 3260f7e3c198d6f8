"""A new timetable while a plan is in force."""

import shutil

import pytest
from google.transit import gtfs_realtime_pb2
from harness import SAMPLE, eventually, rows, sample, write_rows

FIELDS = ("vehicle_id", "event_timestamp", "latitude", "longitude", "route_id")


def push(daemon, since, until):
    pings = sample("positions", since, until)
    daemon.client()("PushEvents", positions=[{name: ping[name] for name in FIELDS} for ping in pings])


def new_trips(daemon):
    feed = gtfs_realtime_pb2.FeedMessage.FromString(daemon.get("/corridors/all/trip-updates.pb"))
    updates = [entity.trip_update for entity in feed.entity]
    return {update.trip.trip_id: update for update in updates if update.trip.schedule_relationship == update.trip.NEW}


def planned_times(update):
    return {stop.stop_id: stop.departure.scheduled_time for stop in update.stop_time_update}


@pytest.mark.parametrize("gains_a_stop", [True, False])
def test_a_plans_trips_keep_their_times_and_their_buses_when_their_stops_change(start_daemon, tmp_path, gains_a_stop):
    gtfs = shutil.copytree(SAMPLE / "gtfs", tmp_path / "gtfs")
    trips = {trip["trip_id"] for trip in rows(gtfs / "trips.txt") if trip["route_id"] == "T"}
    whole = rows(gtfs / "stop_times.txt")
    shorter = [call for call in whole if not (call["trip_id"] in trips and call["stop_sequence"] == "3")]
    old, new = (shorter, whole) if gains_a_stop else (whole, shorter)

    write_rows(gtfs / "stop_times.txt", old)
    daemon = start_daemon("--gtfs", gtfs, "--positions", "grpc://", config="positions.stale_secs = 600")
    client = daemon.client()
    push(daemon, "06:00", "07:00")
    routes = [{"route_id": "T", "headway_minutes": 6}]
    eventually(lambda: client("GetStatus").status.HasField("forecast"))
    client("SetPlan", change={"expected_version": 1}, routes=routes)
    before = new_trips(daemon)

    write_rows(gtfs / "stop_times.txt", new)
    client("Reload")
    push(daemon, "07:00", "07:05")
    eventually(lambda: any(update.vehicle.id for update in new_trips(daemon).values()))
    after = new_trips(daemon)
    assert len(before) > 20 and before.keys() <= after.keys()
    for trip, update in before.items():
        then, now = planned_times(update), planned_times(after[trip])
        assert len(now) - len(then) == (1 if gains_a_stop else -1)
        assert all(now[stop] == then[stop] for stop in then.keys() & now.keys())
        assert list(now.values()) == sorted(now.values())
    for update in after.values():
        predicted = [stop for stop in update.stop_time_update if stop.departure.time]
        assert all(stop.departure.time >= stop.departure.scheduled_time - 300 for stop in predicted)
