"""Real agencies' files, as they are. Only this and test_real_plans.py need them."""

import gzip
import json
import math
import re
import statistics
import subprocess
import zipfile
from collections import Counter
from datetime import datetime
from itertools import takewhile

import pytest
from google.transit import gtfs_realtime_pb2
from harness import NETWORK, SAMPLE, binary, eventually, replay, rows, sample_files, shared_data, simulate, write_rows
from trip_update_rules import Rules

SNAPSHOTS = {
    "mbta-2022": 449,
    "trimet-2017": 82,
    "redding-2025": 22,
    "edmonton-2018": 132,
    "delhi-2025": 1715,
    "austin-2021": 82,
    "brest-2023": 33,
    "minneapolis-2019": 11,
    "hart-2021-empty": 0,
}
ODD_FEEDS = [
    "brest-2023",
    "collins-coaches",
    "minneapolis-2019",
    "porto-alegre",
    "redding-2025",
    "sao-paulo",
    "trimet-2017",
    "usf-bull-runner",
]
# Planning a whole city takes minutes.
CITIES = {"brest-2023", "sao-paulo"}
# Known defects of tracking, held to what they measure so that any change shows. Remove each one that is mended.
# On these feeds it reports many more trips than were driven: the figure is the ratio.
TOO_MANY_TRIPS = {"collins-coaches": 1.23, "sao-paulo": 1.3, "usf-bull-runner": 1.22}
# Here it misses the first stops of some trips, and so the taps made there: the figure is the share that become rides.
TOO_FEW_RIDES = {"collins-coaches": 0.94}


def check(*args):
    done = subprocess.run([binary(), "check", "--json", *args], capture_output=True, check=False)
    return json.loads(done.stdout)


def test_wmata_gives_a_rate_each_minute_and_a_plan(tmp_path):
    data = shared_data() / "wmata-2026"
    summary = replay(tmp_path, "--gtfs", data / "gtfs.zip", "--positions", data / "vehicle_positions.csv.gz")
    assert summary["positions"] == {"read": 14641, "used": 14641, "rejected": {}}
    assert summary["rows"]["stop_visits"] > 3500 and summary["rows"]["link_times"] > 3500
    rates = rows(tmp_path / "efficiency.csv")
    minutes = [int(row["time"][11:13]) * 60 + int(row["time"][14:16]) for row in rates]
    assert minutes == list(range(minutes[0], 14 * 60 + 30)) and minutes[0] <= 11 * 60 + 28
    assert all(row["demand"] == "implied" and 0.6 < float(row["efficiency"]) <= 1 for row in rates)
    assert not {"demand", "over_service"} & {row["cause"] for row in rows(tmp_path / "shortfall.csv")}
    plan = json.loads((tmp_path / "all/plans.json").read_text())["methods"]["resilient"]["plan"]
    assert {route["id"] for route in plan["routes"]} == {"C53", "D40", "D96"}


@pytest.mark.parametrize(
    ("gtfs", "positions"),
    [
        ("kingston-2026/gtfs.zip", "kingston-2026/vehicle_positions_log.csv.gz"),
        ("austin-2016/gtfs-assembled.zip", "austin-2016/2016-12-16.csv.gz"),
    ],
)
def test_headways_are_near_the_timetables(tmp_path, gtfs, positions):
    routes = replay(tmp_path, "--gtfs", shared_data() / gtfs, "--positions", shared_data() / positions)[
        "routes"
    ].values()
    ratios = [route["mean_secs"] / route["scheduled_secs"] for route in routes if route["scheduled_secs"]]
    assert len(ratios) >= 15 and 0.95 < statistics.median(ratios) < 1.05
    assert sum(0.75 < ratio < 1.25 for ratio in ratios) >= 0.85 * len(ratios)


def metres_apart(one, other):
    north, east = (float(one[name]) - float(other[name]) for name in ("latitude", "longitude"))
    return 111_200 * math.hypot(north, east * math.cos(math.radians(float(one["latitude"]))))


def test_a_day_in_toronto_has_few_stalled_or_silent_buses_and_no_stale_feed(tmp_path):
    data = shared_data() / "toronto-2016"
    positions = data / "vehicle_positions_2016-12-13.csv.gz"
    replay(tmp_path, "--gtfs", data / "gtfs.zip", "--positions", positions, "--no-plans")
    incidents, pings = rows(tmp_path / "incidents.csv"), rows(positions)
    kinds = Counter(incident["kind"] for incident in incidents)
    # Its buses take about a thousand layovers, and several dozen duties end.
    assert 0 < kinds["stalled_bus"] <= 20 and kinds["silent_bus"] <= 3 and not kinds["feed_stale"]
    for stall in (incident for incident in incidents if incident["kind"] == "stalled_bus"):
        since = [
            ping
            for ping in pings
            if ping["vehicle_id"] == stall["vehicle_id"] and ping["event_timestamp"] >= stall["start_time"]
        ]
        *_, last = takewhile(lambda ping, first=since[0]: metres_apart(first, ping) <= 61, since)
        stood = datetime.fromisoformat(last["event_timestamp"]) - datetime.fromisoformat(stall["start_time"])
        assert stood.total_seconds() >= 270, stall


def test_washingtons_bus_that_sat_at_its_terminal_and_the_one_that_vanished_are_named(tmp_path):
    data = shared_data() / "wmata-2026"
    replay(tmp_path, "--gtfs", data / "gtfs.zip", "--positions", data / "vehicle_positions.csv.gz", "--no-plans")
    found = {(each["kind"], each["vehicle_id"], each["start_time"][11:16]) for each in rows(tmp_path / "incidents.csv")}
    assert {("stalled_bus", "5475", "11:12"), ("silent_bus", "4510", "12:14")} <= found


def test_an_hour_of_washingtons_trip_updates_keeps_to_the_rules(start_daemon, tmp_path):
    data = shared_data() / "wmata-2026"
    zipfile.ZipFile(data / "gtfs.zip").extractall(tmp_path)
    rules = Rules(rows(tmp_path / "trips.txt"), rows(tmp_path / "stop_times.txt"), [], "America/New_York")
    daemon = start_daemon("--gtfs", data / "gtfs.zip", "--positions", "grpc://", config="positions.stale_secs = 600")
    client = daemon.client()
    pings = [
        {
            "vehicle_id": row["vehicle.vehicle.id"],
            "event_timestamp": datetime.fromtimestamp(int(row["vehicle.timestamp"]), rules.zone).isoformat(),
            "latitude": row["vehicle.position.latitude"],
            "longitude": row["vehicle.position.longitude"],
            "route_id": row["vehicle.trip.route_id"],
            "trip_id_scheduled": row["vehicle.trip.trip_id"],
        }
        for row in rows(data / "vehicle_positions.csv.gz")
    ]
    pings.sort(key=lambda ping: ping["event_timestamp"])

    def push(since, until):
        client("PushEvents", positions=[ping for ping in pings if since <= ping["event_timestamp"][11:16] < until])

    push("00:00", "12:00")
    for minute in range(60):
        push(f"12:{minute:02}", f"12:{minute + 1:02}")
        if minute == 45:
            eventually(lambda: client("GetStatus").status.HasField("forecast"))
            change = {"expected_version": client("GetPlan").plan.version}
            client("SetPlan", change=change, routes=[{"route_id": "D40", "headway_minutes": 16.5}])
        for _ in range(2):
            rules.check(gtfs_realtime_pb2.FeedMessage.FromString(daemon.get("/corridors/all/trip-updates.pb")))
    assert min(rules.tested[rule] for rule in ("times", "passed")) > 100 and rules.tested["cancelled"], rules.tested


@pytest.mark.parametrize(("name", "vehicles"), [("bods-siri-vm-2020.xml.gz", 50), ("mta-siri-vm-2017.json.gz", 2311)])
def test_each_siri_message_decodes_to_its_vehicles(name, vehicles):
    positions = check(*NETWORK, "--positions", shared_data() / "siri" / name)["sources"]["positions"]
    assert positions["read"] == vehicles and positions["rejected"] == {"outside_area": vehicles}


def test_no_bus_is_blamed_when_austins_sparse_feed_stops(tmp_path):
    data = shared_data() / "austin-2016"
    replay(tmp_path, "--gtfs", data / "gtfs-assembled.zip", "--positions", data / "2016-12-16.csv.gz", "--no-plans")
    then = [each for each in rows(tmp_path / "incidents.csv") if "09:41" <= each["start_time"][11:16] <= "09:43"]
    kinds = {each["kind"] for each in then}
    assert "feed_stale" in kinds and "silent_bus" not in kinds


def test_kingstons_infrequent_routes_have_punctuality_and_no_excess_wait(tmp_path):
    data = shared_data() / "kingston-2026"
    summary = replay(tmp_path, "--gtfs", data / "gtfs.zip", "--positions", data / "vehicle_positions_log.csv.gz")
    route = summary["routes"]["13"]
    assert route["excess_wait_secs"] is None and 0 < route["on_time_share"] <= 1


@pytest.mark.parametrize(("name", "vehicles"), SNAPSHOTS.items())
def test_each_snapshot_decodes_to_its_vehicles(name, vehicles):
    positions = check(*NETWORK, "--positions", shared_data() / f"gtfs-rt-snapshots/{name}.pb")["sources"]["positions"]
    assert positions["read"] == vehicles and positions["rejected"].keys() <= {"outside_area", "no_position"}


@pytest.mark.parametrize("name", ["trimet-2017", "redding-2025", "brest-2023", "minneapolis-2019"])
def test_snapshots_with_a_timetable_are_tracked(name, start_daemon):
    data = shared_data()
    files = ["--gtfs", data / f"gtfs-odd/{name}.zip", "--positions", data / f"gtfs-rt-snapshots/{name}.pb"]
    daemon = start_daemon(*files)
    daemon.wait_for(positions=SNAPSHOTS[name])
    assert daemon.metric("events_total", outcome="used") == check(*files)["sources"]["positions"]["used"] > 0
    # TriMet's extract has stop times for seven trips, and the snapshot has a bus on none of them.
    assert bool(daemon.client()("ListVehicles").vehicles) == (name != "trimet-2017")


def test_odd_timetables_load_and_one_is_refused_with_its_cause():
    reports = {path.stem: check("--gtfs", path) for path in (shared_data() / "gtfs-odd").glob("*.zip")}
    assert re.search("none of the .* names no known route", reports.pop("chennai")["errors"][0]["fault"])
    assert len(reports) == 8 and all(report["ok"] and report["trips"] for report in reports.values())


@pytest.mark.parametrize(
    "name", ["udot-7706-priority.csv", "udot-1015.csv", "udot-7707.csv", "hires-device-227.csv.gz"]
)
def test_a_real_controllers_requests_are_its_check_ins(name, tmp_path):
    path = shared_data() / "signal-events" / name
    text = (gzip.decompress if name.endswith(".gz") else bytes)(path.read_bytes()).decode("utf-8-sig")
    # In each of them the third column is the code.
    codes = [cells[2] for line in text.splitlines() if (cells := line.split(","))[2].isdigit()]
    signal = re.search(r"\d+", name).group()
    signals = write_rows(tmp_path / "signals.csv", [rows(SAMPLE / "signals.csv")[0] | {"signal_id": signal}])
    files = ["--gtfs", SAMPLE / "gtfs", "--signals", signals, *sample_files(tmp_path, "06:30")[:2]]
    summary = replay(tmp_path / "out", *files, "--signal-events", path, "--no-plans")
    assert summary["controllers"][signal]["requests"] == codes.count("112")
    assert summary["signal_events"]["read"] == len(codes)
    assert summary["signal_events"]["rejected"].keys() <= {"not_priority", "repeated"}


def test_shenzhen_taps_load_through_a_column_mapping(tmp_path):
    columns = "{ event_timestamp = 'deal_date', vehicle_id = 'car_no', device_id = 'equ_no', token_id = 'card_no' }"
    (tmp_path / "taps.toml").write_text(f"[taps]\ncolumns = {columns}")
    report = check(
        *NETWORK, "--config", tmp_path / "taps.toml", "--taps", shared_data() / "shenzhen-taps-2018/bus_taps.csv.gz"
    )
    taps = report["sources"]["taps"]
    assert report["ok"] and taps["read"] == taps["used"] == 11311 and taps["first_time"].startswith("2018-09-01T07:57")


@pytest.mark.parametrize("name", ODD_FEEDS)
def test_a_day_simulated_on_an_odd_feed_is_tracked(name, tmp_path):
    gtfs = ["--gtfs", shared_data() / "gtfs-odd" / f"{name}.zip"]
    day = simulate(*gtfs, "--out", tmp_path)
    files = ["--positions", tmp_path / "vehicle_locations.csv", "--taps", tmp_path / "fare_transactions.csv"]
    plans = ["--no-plans"] if name in CITIES else []
    written = replay(tmp_path / "out", *gtfs, *files, *plans)["rows"]
    assert written["efficiency"] > 120
    assert (tmp_path / "out/all/plans.json").exists() == (name not in CITIES)
    assert 0.99 <= written["stop_visits"] / day["stop_visits"] <= 1.03

    trips = len({visit["trip_id_performed"] for visit in rows(tmp_path / "out/stop_visits.csv")})
    if name in TOO_MANY_TRIPS:
        assert trips / day["trips"] == pytest.approx(TOO_MANY_TRIPS[name], abs=0.01)
    else:
        assert 0.99 <= trips / day["trips"] <= 1.1
    if name in TOO_FEW_RIDES:
        assert written["rides"] / day["taps"] == pytest.approx(TOO_FEW_RIDES[name], abs=0.01)
    else:
        assert 0.99 <= written["rides"] / day["taps"] <= 1


@pytest.mark.parametrize("day", [12, 13, 14, 15])
def test_torontos_route_64_is_one_diversion_and_ordinary_days_have_none(tmp_path, day):
    data = shared_data() / "toronto-2016"
    positions = data / f"vehicle_positions_2016-12-{day}.csv.gz"
    replay(tmp_path, "--gtfs", data / "gtfs.zip", "--positions", positions, "--no-plans")
    incidents = rows(tmp_path / "incidents.csv")
    found = {row["route_id"]: row["missed_stop_ids"].split() for row in incidents if row["kind"] == "diversion"}
    if day < 15:
        assert found == {}
        return
    # These are the stops on Southwood Drive, which no ping comes near from 16:00 on but for one bus's.
    assert sorted(found["64"]) == ["10329", "1546", "4286", "6696"]
    assert sum(row["route_id"] == "64" and row["kind"] in ("diversion", "off_route") for row in incidents) <= 4
