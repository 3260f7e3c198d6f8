"""What riders' apps are told of a timetable with frequencies, paired routes and garages."""

import io
import shutil
import zipfile

from google.transit import gtfs_realtime_pb2
from harness import SAMPLE, eventually, rows, sample, write_rows
from trip_update_rules import Rules

FIELDS = ("vehicle_id", "event_timestamp", "latitude", "longitude", "route_id", "trip_id_scheduled")


def awkward_timetable(folder):
    """Route T runs at a frequency, route A has a route for each direction, and route B starts at a closed stop."""
    gtfs = shutil.copytree(SAMPLE / "gtfs", folder / "gtfs")
    routes, trips, calls = (rows(gtfs / f"{name}.txt") for name in ("routes", "trips", "stop_times"))
    templates = {way: next(t["trip_id"] for t in trips if t["trip_id"].startswith(f"T-{way}")) for way in "01"}
    trips = [trip for trip in trips if trip["route_id"] != "T" or trip["trip_id"] in templates.values()]
    routes.append(next(route for route in routes if route["route_id"] == "A") | {"route_id": "A-back"})
    for route in routes:
        route["route_type"] = "11" if route["route_id"] == "B" else route["route_type"]
    for trip in trips:
        trip["trip_headsign"] = f"To {trip['trip_id'][:3]}"
        trip["route_id"] = "A-back" if trip["trip_id"].startswith("A-1") else trip["route_id"]
    kept = {trip["trip_id"] for trip in trips}
    calls = [call | {"pickup_type": "", "drop_off_type": ""} for call in calls if call["trip_id"] in kept]
    for call in calls:
        if call["trip_id"].startswith("B") and call["stop_sequence"] == "1":
            call |= {"pickup_type": "1", "drop_off_type": "1"}
        elif call["stop_sequence"] == "3":
            call["pickup_type"] = "3"
    frequencies = [
        {"trip_id": trip, "start_time": "06:00:00", "end_time": "11:00:00", "headway_secs": "300"}
        for trip in templates.values()
    ]
    for name, table in (("routes", routes), ("trips", trips), ("stop_times", calls), ("frequencies", frequencies)):
        write_rows(gtfs / f"{name}.txt", table)
    return gtfs, templates, Rules(trips, calls, frequencies, "Asia/Shanghai")


def push(daemon, templates, since, until):
    pings = [{name: ping[name] for name in FIELDS} for ping in sample("positions", since, until)]
    for ping in pings:
        if ping["trip_id_scheduled"].startswith("T"):
            ping["trip_id_scheduled"] = templates[ping["trip_id_scheduled"][2]]
    daemon.client()("PushEvents", positions=pings)


def test_each_trip_keeps_the_names_that_the_agency_gave_it(start_daemon, tmp_path):
    gtfs, templates, rules = awkward_timetable(tmp_path)
    daemon = start_daemon("--gtfs", gtfs, "--positions", "grpc://", config="positions.stale_secs = 600")
    push(daemon, templates, "00:00", "07:30")
    routes = set()
    for minute in range(30, 58, 2):
        push(daemon, templates, f"07:{minute}", f"07:{minute + 2}")
        for _ in range(2):
            feed = gtfs_realtime_pb2.FeedMessage.FromString(daemon.get("/corridors/all/trip-updates.pb"))
            rules.check(feed)
        routes |= {entity.trip_update.trip.route_id for entity in feed.entity}
    assert routes == {"T", "A", "A-back", "B"} and rules.tested["run"] > 100


def test_an_export_keeps_what_riders_are_shown(start_daemon, tmp_path):
    gtfs, templates, _ = awkward_timetable(tmp_path)
    daemon = start_daemon("--gtfs", gtfs, "--positions", "grpc://", config="positions.stale_secs = 600")
    push(daemon, templates, "00:00", "07:00")
    eventually(lambda: daemon.metric("event_time_seconds"))
    zipfile.ZipFile(io.BytesIO(daemon.client()("ExportPlan").gtfs_zip)).extractall(tmp_path / "export")

    def values(folder, name, *columns):
        return {tuple(row.get(column, "") for column in columns) for row in rows(folder / f"{name}.txt")}

    for name, *columns in [
        ("agency", "agency_name", "agency_url"),
        ("routes", "route_id", "route_short_name", "route_long_name", "route_type"),
        ("trips", "route_id", "trip_headsign", "shape_id", "direction_id"),
        ("shapes", "shape_id"),
    ]:
        exported = values(tmp_path / "export", name, *columns)
        assert exported and exported <= values(gtfs, name, *columns), name
    assert ("A-back",) in values(tmp_path / "export", "trips", "route_id")
    assert {
        kind
        for sequence, kind in values(tmp_path / "export", "stop_times", "stop_sequence", "pickup_type")
        if sequence == "3"
    } == {"3"}
