"""Incidents, on the sample's morning with one thing made to go wrong."""

import json
import random
import re
import urllib.error
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from grpc import StatusCode
from harness import NETWORK, SAMPLE, eventually, replay, rows, sample, write_rows

BUS_KINDS = {"stalled_bus", "silent_bus", "off_route"}
# At these times each of these buses is well along a trip.
UNDER_WAY = [("T02", "07:00"), ("A01", "08:16"), ("B01", "09:18"), ("T08", "10:06")]
DEGREES_A_KM = 0.009


def clock(row, column="event_timestamp"):
    return row[column][11:19]


def after(start, minutes):
    total = int(start[:2]) * 60 + int(start[3:5]) + minutes
    return f"{total // 60:02}:{total % 60:02}"


def silent(bus, since, until="24:00"):
    return [row for row in sample("positions") if not (row["vehicle_id"] == bus and since <= clock(row) < until)]


def stalled(bus, since, until="24:00"):
    """The bus goes on reporting from where it was at `since`."""
    place = max((row for row in sample("positions", until=since) if row["vehicle_id"] == bus), key=clock)
    standing = {name: place[name] for name in ("latitude", "longitude", "trip_id_scheduled")} | {"speed": "0"}
    return [
        row | standing if row["vehicle_id"] == bus and since <= clock(row) < until else row
        for row in sample("positions")
    ]


def cut(positions, until):
    return [row for row in positions if clock(row) < until]


def incidents(folder, positions, kinds=None):
    replay(folder / "out", *NETWORK, "--positions", write_rows(folder / "positions.csv", positions), "--no-plans")
    return [each for each in rows(folder / "out/incidents.csv") if kinds is None or each["kind"] in kinds]


def test_a_normal_morning_has_a_few_incidents_and_none_for_layovers_or_ends_of_duties(tmp_path):
    found = incidents(tmp_path, sample("positions"))
    kinds = Counter(each["kind"] for each in found)
    assert kinds["gap"] and kinds["bunching"] and len(found) <= 24
    assert not kinds.keys() & {*BUS_KINDS, "feed_stale"}
    assert all(each["route_id"] and each["stop_id"] and each["summary"] for each in found)

    [failing] = [each for each in found if each["kind"] == "signal_failing"]
    [fault] = rows(SAMPLE / "truth/signal_faults.csv")
    assert failing["signal_id"] == fault["signal_id"]
    assert fault["start"] < failing["start_time"] < fault["end"] < failing["end_time"]


@pytest.mark.parametrize(("bus", "since"), UNDER_WAY)
@pytest.mark.parametrize(("trouble", "kind"), [(stalled, "stalled_bus"), (silent, "silent_bus")])
def test_a_stalled_or_silent_bus_is_named_within_seven_minutes(tmp_path, trouble, kind, bus, since):
    [found] = incidents(tmp_path, cut(trouble(bus, since), after(since, 7)), BUS_KINDS)
    assert (found["kind"], found["vehicle_id"], found["route_id"], found["end_time"]) == (kind, bus, bus[0], "")
    assert after(since, -2) <= clock(found, "start_time") <= after(since, 1) and found["stop_id"]


@pytest.mark.parametrize("trouble", [stalled, silent])
def test_a_bus_that_is_out_for_half_an_hour_is_one_incident_that_closes_by_itself(tmp_path, trouble):
    found = incidents(tmp_path, cut(trouble("B01", "09:18", "09:48"), "10:30"))
    [only] = [each for each in found if each["route_id"] == "B" and clock(each, "start_time") < "09:45"]
    assert only["vehicle_id"] == "B01" and "09:47" <= clock(only, "end_time") <= "09:51"
    assert float(only["rider_minutes"]) > 0


def test_a_bus_on_other_roads_is_off_route(tmp_path):
    def moved(row):
        north, east = (float(row[name]) + DEGREES_A_KM / 2 for name in ("latitude", "longitude"))
        return row | {"latitude": str(north), "longitude": str(east)}

    positions = [
        moved(row) if row["vehicle_id"] == "T02" and "07:00" <= clock(row) < "07:08" else row
        for row in sample("positions", until="08:00")
    ]
    [found] = incidents(tmp_path, positions, BUS_KINDS)
    assert (found["kind"], found["vehicle_id"]) == ("off_route", "T02")
    assert "06:59" <= clock(found, "start_time") <= "07:01" and "07:07" <= clock(found, "end_time") <= "07:10"


def test_a_bus_that_never_leaves_its_terminal_misses_trips_and_is_not_called_silent(tmp_path):
    own = sorted((row for row in sample("positions", "07:00") if row["vehicle_id"] == "B01"), key=clock)
    last_trip = own[0]["trip_id_scheduled"]
    signs_off = next(clock(row) for row in own if row["trip_id_scheduled"] != last_trip)
    found = incidents(tmp_path, cut(silent("B01", signs_off), "09:00"))
    [only] = [each for each in found if each["route_id"] == "B"]
    assert only["kind"] == "missed_trip" and signs_off <= clock(only, "start_time") <= after(signs_off, 15)


def test_a_break_in_the_feed_is_one_incident_and_no_bus_is_blamed(tmp_path):
    positions = [row for row in sample("positions", until="08:00") if not "07:10" <= clock(row) < "07:25"]
    [found] = incidents(tmp_path, positions, {*BUS_KINDS, "feed_stale", "missed_trip"})
    assert found["kind"] == "feed_stale"
    assert "07:09" <= clock(found, "start_time") <= "07:11" and "07:24" <= clock(found, "end_time") <= "07:27"


@pytest.fixture
def with_a_stalled_bus(start_daemon, tmp_path):
    """A daemon whose file ends at 08:50, with A01 standing since 08:16."""
    positions = cut(stalled("A01", "08:16"), "08:50")
    files = ["--positions", write_rows(tmp_path / "positions.csv", positions), "--state", tmp_path / "state"]
    daemon = start_daemon(*NETWORK, *files, config="positions.stale_secs = 3600")
    daemon.wait_for(positions=len(positions))
    eventually(lambda: clock_of(daemon.client()("GetStatus").status.time) == "08:49")
    return daemon


def clock_of(timestamp):
    return datetime.fromtimestamp(timestamp.seconds, ZoneInfo("Asia/Shanghai")).strftime("%H:%M")


def stall(client):
    [found] = [each for each in client("ListIncidents").incidents if each.kind == "stalled_bus"]
    return found


def test_incidents_are_ranked_counted_and_streamed(with_a_stalled_bus):
    daemon, client = with_a_stalled_bus, with_a_stalled_bus.client()
    listed = client("ListIncidents").incidents
    costs = [each.rider_minutes_per_hour for each in listed]
    assert len(costs) > 1 and costs == sorted(costs, reverse=True) and min(costs) > 0
    assert "A01" in stall(client).summary and "Stop 10" in stall(client).summary and "A01" in stall(client).remedy
    assert [each.id for each in next(client("WatchIncidents")).incidents] == [each.id for each in listed]
    assert daemon.metric("incidents_open") == len(listed) and daemon.metric("incidents_open", kind="stalled_bus") == 1
    closed = client("ListIncidents", with_closed=True).incidents[len(listed) :]
    assert closed and all(each.HasField("end_time") for each in closed)


def test_an_acknowledgement_survives_a_kill_and_the_first_one_stays(with_a_stalled_bus):
    daemon, client = with_a_stalled_bus, with_a_stalled_bus.client()
    before, updates = stall(client), client("WatchIncidents")
    next(updates)
    assert client.code("AcknowledgeIncident", incident_id=before.id)[0] == StatusCode.INVALID_ARGUMENT
    assert (
        client.code("AcknowledgeIncident", incident_id="0" * len(before.id), author="desk")[0] == StatusCode.NOT_FOUND
    )
    client("AcknowledgeIncident", incident_id=before.id, author="day desk")
    assert any(each.acknowledged_by == "day desk" for reply in updates for each in reply.incidents)
    assert daemon.metric("incidents_unacknowledged") == daemon.metric("incidents_open") - 1

    daemon.kill()
    daemon.start()
    client = daemon.client()
    eventually(lambda: before.id in [each.id for each in client("ListIncidents").incidents])
    again = client("AcknowledgeIncident", incident_id=before.id, author="night desk").incident
    assert (again.acknowledged_by, again.start_time.seconds) == ("day desk", before.start_time.seconds)


def test_positions_that_stop_altogether_are_an_incident_until_they_return(start_daemon):
    daemon = start_daemon(*NETWORK, "--positions", "grpc://", config="positions.stale_secs = 3")
    client = daemon.client()

    def push(since, until):
        names = ("vehicle_id", "event_timestamp", "trip_id_scheduled", "latitude", "longitude")
        client(
            "PushEvents", positions=[{name: row[name] for name in names} for row in sample("positions", since, until)]
        )

    push("06:00", "06:20")
    first = eventually(lambda: client("ListIncidents").incidents)[0]
    assert first.kind == "feed_stale" and clock_of(first.start_time) == "06:19"
    push("06:20", "06:30")
    eventually(
        lambda: any(
            each.id == first.id and each.HasField("end_time")
            for each in client("ListIncidents", with_closed=True).incidents
        )
    )


def test_past_days_are_kept_played_back_and_reported_after_a_restart(start_daemon, tmp_path):
    morning = cut(stalled("A01", "06:36"), "08:00")
    next_morning = [
        json.loads(json.dumps(row).replace("2026-03-10", "2026-03-11")) for row in sample("positions", until="07:00")
    ]
    files = [
        "--positions",
        write_rows(tmp_path / "positions.csv", morning + next_morning),
        "--state",
        tmp_path / "state",
    ]
    daemon = start_daemon(*NETWORK, *files, config="positions.stale_secs = 3600")
    daemon.wait_for(positions=len(morning + next_morning))
    eventually(lambda: len(daemon.client()("ListDays").days) == 2)
    daemon.stop()
    daemon.start()
    client = daemon.client()

    today, yesterday = eventually(lambda: client("ListDays").days)
    assert (today.date, yesterday.date) == ("2026-03-11", "2026-03-10")
    assert 0.7 < yesterday.lowest_efficiency < yesterday.mean_efficiency < 1 and yesterday.has_trips
    then = client("GetPlayback", time="2026-03-10T07:00:00+08:00", route_ids=["T"])
    assert "A01" in [each.vehicle_id for each in then.incidents] and 0.7 < then.efficiency < 1
    trunk = [line for line in then.lines if line.route_id == "T"]
    assert 6 <= sum(len(line.buses) for line in trunk) <= 9 and all(len(line.trails) > 10 for line in trunk)

    report = daemon.get("/corridors/all/report.html?date=2026-03-10").decode()
    assert "Bus A01" in report and "Bus A01" not in client("GetReport").html
    replay(tmp_path / "out", *NETWORK, "--positions", tmp_path / "positions.csv", "--no-plans")
    replayed = (tmp_path / "out/report.html").read_text()
    signals = re.compile("<h3>Signal priority.*?</table>", re.DOTALL)
    assert signals.search(report).group() == signals.search(replayed).group()
    with pytest.raises(urllib.error.HTTPError, match="404"):
        daemon.get("/corridors/all/report.html?date=2026-03-09")


def minute(folder, name, start):
    return [row for row in rows(folder / f"out/{name}.csv") if clock(row, "time").startswith(start)]


def with_trunk_buses_out(trouble, count):
    """From 07:00 these buses of route T are in trouble, and the rest of the morning is as it was."""
    buses = ["T02", "T04", "T06", "T08", "T07"][:count]
    positions = [row for row in sample("positions") if row["vehicle_id"] not in buses]
    for bus in buses:
        positions += [row for row in trouble(bus, "07:00") if row["vehicle_id"] == bus]
    return buses, sorted(cut(positions, "08:00"), key=clock)


@pytest.mark.parametrize(("trouble", "count"), [(stalled, 4), (silent, 5)])
def test_lost_buses_lower_the_rate_within_ten_minutes_and_are_blamed_for_it(tmp_path, trouble, count):
    buses, positions = with_trunk_buses_out(trouble, count)
    found = incidents(tmp_path, positions)
    [before] = minute(tmp_path, "efficiency", "06:59")
    # T04 and T08 are at terminals, and so have not stalled until a quarter of an hour after their times.
    for time, least_fall in (("07:10", 0.05), ("07:30", 0.15), ("07:55", 0.15)):
        [after] = minute(tmp_path, "efficiency", time)
        assert after["leading_cause"] == "missing_buses"
        assert float(after["efficiency"]) < float(before["efficiency"]) - least_fall
    gaps = [each for each in found if each["kind"] == "gap" and clock(each, "start_time") > "07:06"]
    assert not [each for each in gaps if any(bus in each["summary"] for bus in buses)]


def test_a_stalled_bus_is_not_counted_or_predicted(with_a_stalled_bus):
    client = with_a_stalled_bus.client()
    [bus] = [each for each in client("ListVehicles").vehicles if each.vehicle_id == "A01"]
    assert bus.condition == "stalled" and not client("ListPredictions", vehicle_id="A01").predictions
    [route] = [each for each in client("GetStatus").status.routes if each.route_id == "A"]
    assert route.observed_buses == route.scheduled_buses - 1


def test_a_bus_that_falls_silent_as_it_leaves_its_terminal_is_named(tmp_path):
    [found] = incidents(tmp_path, cut(silent("B01", "06:48:15"), "07:00"), BUS_KINDS)
    assert (found["kind"], found["vehicle_id"]) == ("silent_bus", "B01")


def test_a_missed_trip_ends_when_its_bus_is_seen_on_it(tmp_path):
    # It is unheard from its arrival until it is well along the 07:10.
    found = incidents(tmp_path, cut(silent("B01", "07:04", "07:24"), "08:00"), {"missed_trip"})
    [only] = [each for each in found if each["route_id"] == "B"]
    assert only["end_time"] and clock(only, "end_time") <= "07:26"
    assert incidents(tmp_path, cut(silent("B01", "07:04", "07:24"), "07:28"), {"missed_trip"})[0]["end_time"]


def test_incidents_are_the_same_in_any_order_within_the_reorder_window(start_daemon):
    positions = sorted(cut(stalled("A01", "06:36", "06:50"), "07:30"), key=clock)
    delays = random.Random(1)

    def arrival(row):
        return datetime.fromisoformat(row["event_timestamp"]).timestamp() + delays.uniform(0, 40)

    def listed(pings):
        daemon = start_daemon(*NETWORK, "--positions", "grpc://", config="positions.stale_secs = 3600")
        names = ("vehicle_id", "event_timestamp", "trip_id_scheduled", "latitude", "longitude")
        client = daemon.client()
        client("PushEvents", positions=[{name: row[name] for name in names} for row in pings])
        eventually(lambda: clock_of(client("GetStatus").status.time) == "07:29")
        # As text, since each client has message types of its own, which are never equal to another's.
        return [str(each) for each in client("ListIncidents", with_closed=True).incidents]

    in_order = listed(positions)
    assert any("stalled_bus" in each for each in in_order)
    assert listed(sorted(positions, key=arrival)) == in_order
