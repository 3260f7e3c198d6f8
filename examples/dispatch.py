"""A small dispatch client. docs/api.md walks through it.

usage: dispatch.py watch|approve [ADDRESS]
"""

import os
import sys
import time
import uuid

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


if __name__ == "__main__":
    commands = {"watch": watch, "approve": approve}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    channel = grpc.insecure_channel(sys.argv[2] if len(sys.argv) > 2 else "127.0.0.1:50051")
    commands[sys.argv[1]](control_pb2_grpc.ControlServiceStub(channel))
