"""Plans and proposals on real agencies' blocks, runs and recorded days."""

import re
import subprocess
import zipfile
from collections import defaultdict
from datetime import datetime
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

import grpc
import pytest
from harness import dispatch_client, eventually, rows, shared_data, write_rows

EASTERN = ZoneInfo("America/New_York")


def start_on(start_daemon, tmp_path, gtfs, pings, config=""):
    positions = write_rows(tmp_path / "positions.csv", pings)
    daemon = start_daemon("--gtfs", gtfs, "--positions", positions, config=f"positions.stale_secs = 3600\n{config}")
    daemon.wait_for(positions=len(pings))
    return daemon


def washington_until(clock):
    def is_before(ping):
        return f"{datetime.fromtimestamp(int(ping['vehicle.timestamp']), EASTERN):%H:%M}" < clock

    return list(filter(is_before, rows(shared_data() / "wmata-2026/vehicle_positions.csv.gz")))


def test_the_example_client_applies_a_plan_to_washingtons_blocks(start_daemon, tmp_path):
    gtfs = shared_data() / "wmata-2026/gtfs.zip"
    daemon = start_on(start_daemon, tmp_path, gtfs, washington_until("13:56"))
    client = daemon.client()
    eventually(lambda: client("GetStatus").status.HasField("forecast"))
    printed = client("GetPlan", horizon_minutes=800).plan
    client("SetPlan", change={"expected_version": 1}, routes=[{"route_id": "D40", "headway_minutes": 16.5}])
    plan = client("GetPlan", horizon_minutes=800).plan

    def after_the_plan(listed):
        departures = [each for route in listed.routes for each in route.departures]
        later = {each.trip_id for each in departures if each.is_terminal and 0 < each.time.seconds - end < 25_000}
        return sorted((each.trip_id, each.stop_id, each.time.seconds) for each in departures if each.trip_id in later)

    end = plan.end_time.seconds
    assert end - plan.start_time.seconds < 5 * 3600 and after_the_plan(plan) == after_the_plan(printed) != []
    zipfile.ZipFile(gtfs).extractall(tmp_path / "gtfs")
    blocks = {row["trip_id"]: row["block_id"] for row in rows(tmp_path / "gtfs/trips.txt")}
    assert all(each.block_id == blocks[each.trip_id] for route in plan.routes for each in route.departures)

    command = [*dispatch_client(tmp_path), "apply", gtfs, daemon.grpc]
    said = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    assert said.count("cancel trip") in (2, 4) and said.count("moved by") > 15 and "block M601" in said


def test_a_spare_is_proposed_for_the_block_of_washingtons_bus_that_vanished(start_daemon, tmp_path):
    gtfs, config = shared_data() / "wmata-2026/gtfs.zip", "corridors = [{ name = 'all', spare_buses = 1 }]"
    client = start_on(start_daemon, tmp_path, gtfs, washington_until("12:22"), config).client()
    proposal = eventually(lambda: (each := client("GetProposal").proposal).id and each)
    [[order]] = [change.orders for change in proposal.changes]
    assert (proposal.reason, order.block_id) == ("block M601 has lost its bus", "M601")
    assert f"{order.time.ToDatetime(EASTERN):%H:%M}" == "12:45"


def test_no_plan_on_bostons_pieces_of_work_keeps_a_driver_or_touches_another_route(start_daemon, tmp_path):
    data = shared_data() / "mbta-2024"
    gtfs = tmp_path / "gtfs"
    zipfile.ZipFile(data / "gtfs-assembled.zip").extractall(gtfs)
    trips = {row["trip_id"]: row for row in rows(gtfs / "trips.txt")}
    crossings = [row for row in rows(data / "stop_crossings.csv.gz") if row["TRIP_ID"] in trips]
    crossings.sort(key=lambda row: (row["TRIP_ID"], int(row["SCHEDULED_TIME"])))
    events, pieces, blocks = [], defaultdict(list), defaultdict(list)
    for (trip, piece), calls in groupby(crossings, lambda row: (row["TRIP_ID"], row["DAILY_WORK_PIECE_ID"])):
        secs = int(next(calls)["SCHEDULED_TIME"])
        start = f"{secs // 3600}:{secs // 60 % 60:02}:{secs % 60:02}"
        events.append({"service_id": "sun", "run_id": piece, "trip_id": trip, "start_time": start})
        pieces[piece].append((secs, trip))
        blocks[trips[trip]["block_id"]].append((secs, trip))
    write_rows(gtfs / "run_events.txt", events)
    firsts, lasts = ({pick(work)[1] for work in pieces.values()} for pick in (min, max))
    runs = {event["trip_id"]: event["run_id"] for event in reversed(events)}
    following = {a: (secs, b) for work in blocks.values() for (_, a), (secs, b) in pairwise(sorted(work)) if a != b}

    pings = rows(data / "positions-derived.csv.gz")
    noon = datetime(2024, 8, 11, 12, tzinfo=EASTERN).timestamp()
    pings = [ping for ping in pings if int(ping["event_timestamp"]) < noon]
    client = start_on(start_daemon, tmp_path, gtfs, pings, "tracking.min_coverage = 0.01").client()
    eventually(lambda: client.code("Evaluate")[0] == grpc.StatusCode.OK)
    tested = defaultdict(int)
    for route in client("Evaluate").plan.routes:
        terms = [{"route_id": route.route_id, "headway_minutes": round(1.2 * route.headway_minutes)}]
        if client.code("PreviewPlan", routes=terms)[0] != grpc.StatusCode.OK:
            continue
        tested["routes"] += 1
        for change in (each for route in client("PreviewPlan", routes=terms).changes for each in route.trip_changes):
            trip = change.trip_id
            assert (change.block_id, change.run_id) == (trips[trip]["block_id"], runs[trip])
            secs, next_trip = following.get(trip, (0, trip))
            is_relieved = trip in lasts and next_trip in firsts and next_trip != trip
            if not change.HasField("time"):
                assert trip not in firsts and not is_relieved, change
                continue
            late_secs = change.time.seconds - change.previous_time.seconds
            assert abs(late_secs) <= 600 and (late_secs <= 300 or trip not in lasts), change
            assert late_secs >= 0 or trip not in firsts, change
            # A bus that goes on within 45 minutes is on layover, and not out of service.
            if (
                trips[next_trip]["route_id"] != route.route_id
                and noon + secs - 12 * 3600 - change.arrival_time.seconds < 2400
            ):
                assert late_secs <= 0, change
                tested["interlined"] += 1
            tested["reliefs"] += is_relieved
    assert tested["routes"] >= 10 and tested["reliefs"] >= 3 and tested["interlined"] >= 3, tested


@pytest.mark.parametrize(
    ("gtfs", "positions"),
    [
        ("wmata-2026/gtfs.zip", "wmata-2026/vehicle_positions.csv.gz"),
        ("kingston-2026/gtfs.zip", "kingston-2026/vehicle_positions_log.csv.gz"),
        ("toronto-2016/gtfs.zip", "toronto-2016/vehicle_positions_2016-12-13.csv.gz"),
    ],
)
def test_on_a_recorded_day_a_route_gets_a_proposal_only_for_a_lost_bus_and_its_range_is_clear_of_zero(
    start_daemon, gtfs, positions
):
    files = ["--gtfs", shared_data() / gtfs, "--positions", shared_data() / positions]
    config = "positions.stale_secs = 3600\ncorridors = [{ name = 'all', mode = 'auto', spare_buses = 1 }]"
    daemon = start_daemon(*files, config=config)
    daemon.wait_for(positions=len(rows(shared_data() / positions)))
    adopted = [each for each in reversed(daemon.client()("ListPlanHistory").changes) if each.action == "adopt"]
    print(*(f"{each.time.ToDatetime(EASTERN):%H:%M} {each.summary}" for each in adopted), sep="\n")
    assert all(each.claim.least_minutes_per_hour > 0 for each in adopted)
    latest = {}
    for change in adopted:
        for route, missing in re.findall(r"(\w+) (?:about )?every [^,(]*(?:\((\d+) missing)?", change.summary):
            secs, missing_before = latest.get(route, (0, ""))
            assert missing or missing_before, change
            assert change.time.seconds - secs >= 3600 or missing != missing_before, change
            latest[route] = change.time.seconds, missing
