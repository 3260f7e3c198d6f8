"""A small dispatch client. docs/api.md walks through it.

usage: dispatch.py watch|approve [ADDRESS]
       dispatch.py apply GTFS_ZIP [ADDRESS]
"""

import csv
import io
import os
import sys
import time
import uuid
import zipfile
from collections import defaultdict
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import grpc
from headwayd.v1 import control_pb2, control_pb2_grpc, plan_pb2

TOKEN = os.environ.get("HEADWAYD_TOKEN")
METADATA = [("authorization", f"Bearer {TOKEN}")] if TOKEN else []


def show(plan: plan_pb2.Plan) -> None:
    print(f"plan {plan.version} for {plan.corridor}", flush=True)
    for route in plan.routes:
        starts = [each for each in route.departures if each.is_terminal][:4]
        times = ", ".join(f"{each.time.ToDatetime():%H:%M:%S} UTC from {each.stop_id}" for each in starts)
        print(f"  {route.route_id} every {route.headway_minutes:g} min: {times}", flush=True)


def watch(service: control_pb2_grpc.ControlServiceStub) -> None:
    """Prints each version of the plan once, across restarts of the daemon."""
    version = 0
    while True:
        try:
            for reply in service.WatchPlan(control_pb2.WatchPlanRequest(after_version=version), metadata=METADATA):
                version = reply.plan.version
                show(reply.plan)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNAVAILABLE:
                raise
            time.sleep(1)


def approve(service: control_pb2_grpc.ControlServiceStub) -> None:
    reply = service.GetProposal(control_pb2.GetProposalRequest(), metadata=METADATA, timeout=10)
    if not reply.HasField("proposal"):
        sys.exit("there is no proposal")
    proposal = reply.proposal
    print(f"{proposal.reason}; expected to save {proposal.saving_per_hour:.0f} an hour")
    change = plan_pb2.ChangeRequest(
        expected_version=proposal.plan_version, request_id=str(uuid.uuid4()), author="dispatch.py"
    )
    request = control_pb2.ApproveProposalRequest(proposal_id=proposal.id, change=change)
    show(service.ApproveProposal(request, metadata=METADATA, timeout=10).plan)


class Trip(NamedTuple):
    """Its times are Unix seconds."""

    start: int
    end: int
    id: str
    note: str = ""


def read_table(gtfs: str, name: str) -> list[dict[str, str]]:
    with zipfile.ZipFile(gtfs) as feed:
        return list(csv.DictReader(io.TextIOWrapper(feed.open(name), encoding="utf-8-sig")))


def printed_blocks(gtfs: str, changes: list[plan_pb2.TripChange]) -> dict[str, list[Trip]]:
    """The timetable's blocks that the changes touch, on their day. A dispatch system would have these already."""
    times_secs = defaultdict(list)
    for call in read_table(gtfs, "stop_times.txt"):
        if call["departure_time"]:
            hours, minutes, secs = map(int, call["departure_time"].split(":"))
            times_secs[call["trip_id"]].append(3600 * hours + 60 * minutes + secs)
    rows = {row["trip_id"]: row for row in read_table(gtfs, "trips.txt")}
    # For each block and service, the time from which its day's times are counted.
    origins = {}
    for change in changes:
        if row := rows.get(change.trip_id):
            origin = change.previous_time.seconds - min(times_secs[change.trip_id])
            origins[row.get("block_id", ""), row["service_id"]] = origin
    blocks = defaultdict(list)
    for name, row in rows.items():
        block = row.get("block_id", "")
        if (block, row["service_id"]) in origins:
            origin = origins[block, row["service_id"]]
            blocks[block].append(Trip(origin + min(times_secs[name]), origin + max(times_secs[name]), name))
    return blocks


def apply(service: control_pb2_grpc.ControlServiceStub, gtfs: str) -> None:
    """Prints each block that the plan changes, and fails if a bus could not work one."""
    plan = service.GetPlan(control_pb2.GetPlanRequest(), metadata=METADATA, timeout=10).plan
    changes = [change for route in plan.routes for change in route.trip_changes]
    if not all(change.block_id or not change.HasField("previous_time") for change in changes):
        sys.exit("the timetable has no blocks")
    changed = {change.trip_id for change in changes}
    blocks = defaultdict(list)
    for block, trips in printed_blocks(gtfs, changes).items():
        blocks[block] = [trip for trip in trips if trip.id not in changed and trip.start >= plan.start_time.seconds]
    for change in changes:
        if not change.HasField("time"):
            print(f"cancel trip {change.trip_id} of block {change.block_id}")
            continue
        is_added = not change.HasField("previous_time")
        note = "added" if is_added else f"moved by {change.time.seconds - change.previous_time.seconds:+} s"
        if change.skipped_stop_ids:
            note += f", without {len(change.skipped_stop_ids)} of its stops"
        if change.vehicle_id:
            note += f", with bus {change.vehicle_id}"
        block = change.block_id or f"of the spare for {change.trip_id}"
        blocks[block].append(Trip(change.time.seconds, change.arrival_time.seconds, change.trip_id, note))

    zone = ZoneInfo(read_table(gtfs, "agency.txt")[0]["agency_timezone"])
    for block, trips in sorted(blocks.items()):
        trips.sort()
        print(f"block {block}")
        for trip in trips:
            start, end = (datetime.fromtimestamp(secs, zone) for secs in (trip.start, trip.end))
            print(f"  {start:%H:%M:%S} to {end:%H:%M:%S}  {trip.id}  {trip.note}".rstrip())
        if any(later.start < earlier.end for earlier, later in pairwise(trips)):
            sys.exit(f"block {block} has two trips at once")
    for order in (order for route in plan.routes for order in route.orders):
        leaves = datetime.fromtimestamp(order.time.seconds, zone)
        print(f"send a bus to {order.stop_name} for block {order.block_id}, to leave at {leaves:%H:%M}")


def connect(address: str = "127.0.0.1:50051") -> control_pb2_grpc.ControlServiceStub:
    return control_pb2_grpc.ControlServiceStub(grpc.insecure_channel(address))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["watch", *address] if len(address) <= 1:
            watch(connect(*address))
        case ["approve", *address] if len(address) <= 1:
            approve(connect(*address))
        case ["apply", gtfs, *address] if len(address) <= 1:
            apply(connect(*address), gtfs)
        case _:
            sys.exit(__doc__)
