"""A small dispatch client. docs/api.md walks through it.

usage: dispatch.py watch|approve [ADDRESS...]
       dispatch.py apply GTFS_ZIP [ADDRESS...]

In a cluster, give each member's address, and name the corridor in HEADWAYD_CORRIDOR if there are several.
"""

import csv
import io
import math
import os
import sys
import time
import uuid
import zipfile
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from itertools import cycle, pairwise
from typing import NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

import grpc
from headwayd.v1 import control_pb2, control_pb2_grpc, plan_pb2

TOKEN = os.environ.get("HEADWAYD_TOKEN")
METADATA = [("authorization", f"Bearer {TOKEN}")] if TOKEN else []
CORRIDOR = os.environ.get("HEADWAYD_CORRIDOR", "")
# A takeover lasts about as long as the cluster's lease.
PATIENCE_SECS = 60

Service: TypeAlias = control_pb2_grpc.ControlServiceStub


def show(plan: plan_pb2.Plan) -> None:
    print(f"plan {plan.version} for {plan.corridor}", flush=True)
    for route in plan.routes:
        starts = [each for each in route.departures if each.is_terminal][:4]
        times = ", ".join(f"{each.time.ToDatetime():%H:%M:%S} UTC from {each.stop_id}" for each in starts)
        print(f"  {route.route_id} every {route.headway_minutes:g} min: {times}", flush=True)


class Watcher:
    """Prints each version of the plan once, across restarts of the daemon."""

    version = 0

    def watch(self, service: Service) -> None:
        request = control_pb2.WatchPlanRequest(corridor=CORRIDOR, after_version=self.version)
        for reply in service.WatchPlan(request, metadata=METADATA):
            self.version = reply.plan.version
            show(reply.plan)


def approve(service: Service) -> None:
    reply = service.GetProposal(control_pb2.GetProposalRequest(corridor=CORRIDOR), metadata=METADATA, timeout=10)
    if not reply.HasField("proposal"):
        sys.exit("there is no proposal")
    proposal = reply.proposal
    print(f"{proposal.reason}; expected to save {proposal.saving_per_hour:.0f} an hour")
    change = plan_pb2.ChangeRequest(
        expected_version=proposal.plan_version, request_id=str(uuid.uuid4()), author="dispatch.py"
    )
    request = control_pb2.ApproveProposalRequest(corridor=CORRIDOR, proposal_id=proposal.id, change=change)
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


def apply(service: Service, gtfs: str) -> None:
    """Prints each block that the plan changes, and fails if a bus could not work one."""
    plan = service.GetPlan(control_pb2.GetPlanRequest(corridor=CORRIDOR), metadata=METADATA, timeout=10).plan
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


def at_owner(addresses: list[str], job: Callable[[Service], None], patience_secs: float = PATIENCE_SECS) -> None:
    """Does a job at the member that runs the corridor. Any other names that one, and a dead one is passed over."""
    members = cycle(addresses or ["127.0.0.1:50051"])
    address = next(members)
    deadline = time.monotonic() + patience_secs
    while True:
        with grpc.insecure_channel(address) as channel:
            try:
                return job(Service(channel))
            except grpc.RpcError as error:
                if error.code() != grpc.StatusCode.UNAVAILABLE or time.monotonic() > deadline:
                    raise
                address = dict(error.trailing_metadata() or ()).get("headwayd-owner") or next(members)
        time.sleep(1)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["watch", *addresses]:
            at_owner(addresses, Watcher().watch, math.inf)
        case ["approve", *addresses]:
            at_owner(addresses, approve)
        case ["apply", gtfs, *addresses]:
            at_owner(addresses, lambda service: apply(service, gtfs))
        case _:
            sys.exit(__doc__)
