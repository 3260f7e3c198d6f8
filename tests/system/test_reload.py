"""A new timetable while a plan is in force."""

import csv
import io
import shutil
import zipfile
from collections import defaultdict

import pytest
from google.transit import gtfs_realtime_pb2
from harness import SAMPLE, eventually, rows, sample, write_rows

FIELDS = ("vehicle_id", "event_timestamp", "latitude", "longitude", "route_id")


def push(daemon, since, until):
    pings = sample("positions", since, until)
    daemon.client()("PushEvents", positions=[{name: ping[name] for name in FIELDS} for ping in pings])


def moved_trips(client):
    """The plan's time at each stop of each trip that it moves."""
    moved = {each.trip_id for route in client("GetPlan").plan.routes for each in route.trip_changes}
    with zipfile.ZipFile(io.BytesIO(client("ExportPlan").gtfs_zip)) as feed:
        calls = list(csv.DictReader(io.TextIOWrapper(feed.open("stop_times.txt"))))
    trips = defaultdict(dict)
    for call in calls:
        if call["trip_id"] in moved:
            trips[call["trip_id"]][call["stop_id"]] = call["departure_time"]
    return trips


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
    before = moved_trips(client)

    write_rows(gtfs / "stop_times.txt", new)
    client("Reload")
    push(daemon, "07:00", "07:05")
    after = moved_trips(client)
    kept = before.keys() & after.keys()
    assert len(kept) > 20 and len(before.keys() - kept) <= 2
    for then, now in ((before[trip], after[trip]) for trip in kept):
        assert len(now) - len(then) == (1 if gains_a_stop else -1)
        assert all(now[stop] == then[stop] for stop in then.keys() & now.keys())
        assert list(now.values()) == sorted(now.values())

    def predicted():
        feed = gtfs_realtime_pb2.FeedMessage.FromString(daemon.get("/corridors/all/trip-updates.pb"))
        return {entity.trip_update.trip.trip_id for entity in feed.entity if entity.trip_update.vehicle.id}

    eventually(lambda: predicted() & kept)
