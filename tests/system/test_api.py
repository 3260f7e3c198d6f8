"""The control API, through a real socket."""

import io
import json
import os
import pty
import re
import subprocess
import urllib.error
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import grpc
import pytest
from google.transit import gtfs_realtime_pb2
from grpc import StatusCode
from harness import NETWORK, ROOT, SAMPLE, binary, dispatch_client, eventually, gtfs_errors, rows, sample, sample_files

# With two spare buses, the peak brings a proposal that is still open at this time.
UNTIL = "08:05"
SPARES = "[[corridors]]\nname = 'all'\nspare_buses = 2\n[positions]\nstale_secs = 600\n[planning]\nproposal_life_minutes = 60\n"
SCOPES = ("read", "ingest", "control")
TOKENS = "".join(
    f"[[server.tokens]]\nname = '{scope}'\nsecret = '{scope}-0123456789abcdef'\nscopes = ['{scope}']\n"
    for scope in SCOPES
)
CHANGING = ("ApproveProposal", "RejectProposal", "SetPlan", "PinRoute", "RevertToTimetable", "Reload", "ForceReload")
CHANGING += ("AcknowledgeIncident", "DismissIncident", "ChangeService", "ExtendServiceChange", "EndServiceChange")


@pytest.fixture
def daemon(start_daemon, tmp_path):
    started = start_daemon(*NETWORK, *sample_files(tmp_path, UNTIL), "--state", tmp_path / "state", config=SPARES)
    started.wait_for(**{stream: len(sample(stream, until=UNTIL)) for stream in ("positions", "taps")})
    return started


def approval(client, **change):
    proposal = client("GetProposal").proposal
    assert (
        proposal.id and proposal.reason and proposal.saving_per_hour > 0 and proposal.vehicles <= proposal.fleet == 19
    )
    return {"proposal_id": proposal.id, "change": {"expected_version": proposal.plan_version, **change}}


def ctl(daemon, *args, stdin=""):
    command = [binary(), "ctl", "--grpc", daemon.grpc, *map(str, args)]
    return subprocess.run(command, input=stdin, capture_output=True, text=True, check=True).stdout


def ctl_json(daemon, command):
    return json.loads(ctl(daemon, "--json", *command.split()))


def test_an_approval_survives_a_kill_and_its_retry_is_harmless(daemon):
    request = approval(daemon.client(), request_id="once", author="night desk", reason="peak")
    plan = daemon.client()("ApproveProposal", **request).plan
    daemon.kill()
    daemon.start()
    client = daemon.client()
    again = client("ApproveProposal", **request).plan
    assert again.version == plan.version == 2 and again.start_time.seconds == plan.start_time.seconds
    assert [(change.action, change.author, change.reason) for change in client("ListPlanHistory").changes] == [
        ("approve", "night desk", "peak")
    ]


def test_of_two_approvals_at_once_one_is_aborted(daemon):
    clients, request = [daemon.client(), daemon.client()], approval(daemon.client())
    codes = ThreadPoolExecutor().map(lambda client: client.code("ApproveProposal", **request)[0].name, clients)
    assert sorted(codes) == ["ABORTED", "OK"] and clients[0]("GetPlan").plan.version == 2


def test_500_watchers_are_not_held_up_by_one_that_never_reads_and_shutdown_ends_them(daemon):
    client = daemon.client()
    stuck = daemon.client().start("WatchPlan", {"horizon_minutes": 1440})
    watchers = [client("WatchPlan", horizon_minutes=5) for _ in range(499)]
    assert {next(watcher).plan.version for watcher in watchers} == {1}
    for version in range(1, 41):
        client("PinRoute", route_id="B", unpin=version % 2 == 0, change={"expected_version": version})
    assert all(any(reply.plan.version == 41 for reply in watcher) for watcher in watchers)

    resumed = client("WatchPlan", after_version=41)
    client("RevertToTimetable", change={"expected_version": 41})
    assert next(resumed).plan.version == 42
    daemon.stop()
    with pytest.raises(grpc.RpcError) as ended:
        next(resumed)
    assert ended.value.code() == StatusCode.UNAVAILABLE
    stuck.cancel()


def test_the_example_client_watches_while_another_approves(daemon, tmp_path):
    example = dispatch_client(tmp_path)
    with subprocess.Popen([*example, "watch", daemon.grpc], stdout=subprocess.PIPE, text=True) as watcher:
        try:
            assert watcher.stdout.readline().startswith("plan 1")
            subprocess.run([*example, "approve", daemon.grpc], check=True)
            assert any(line.startswith("plan 2") for line in watcher.stdout)
        finally:
            watcher.kill()


def test_every_call_needs_a_token_with_its_scope(start_daemon):
    daemon = start_daemon(*NETWORK, "--positions", "grpc://", config=TOKENS)
    clients = {scope: daemon.client(f"{scope}-0123456789abcdef") for scope in SCOPES}
    for name in clients["read"].service.methods_by_name:
        needed = "ingest" if name == "PushEvents" else "control" if name in CHANGING else "read"
        assert [daemon.client(token).code(name)[0] for token in (None, "read-0123456789abcdeX")] == [
            StatusCode.UNAUTHENTICATED
        ] * 2
        assert all(
            client.code(name)[0] == StatusCode.PERMISSION_DENIED for scope, client in clients.items() if scope != needed
        )
        if name != "WatchPriorityMisses":
            assert clients[needed].code(name)[0] in (
                StatusCode.OK,
                StatusCode.INVALID_ARGUMENT,
                StatusCode.FAILED_PRECONDITION,
                StatusCode.NOT_FOUND,
            )
    for file in ("trip-updates.pb", "report.html"):
        with pytest.raises(urllib.error.HTTPError, match="401"):
            daemon.get(f"/corridors/all/{file}")
    assert daemon.get("/corridors/all/trip-updates.pb", "read-0123456789abcdef")
    clients["control"]("PinRoute", route_id="T", change={"expected_version": 1, "author": "night desk"})
    assert clients["read"]("ListPlanHistory").changes[0].author == "control (night desk)"


def test_an_open_address_is_refused_without_tokens(tmp_path):
    (tmp_path / "open.toml").write_text("[server]\ngrpc = '0.0.0.0:0'")
    done = subprocess.run(
        [binary(), "check", *NETWORK, "--config", tmp_path / "open.toml"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 1 and "--allow-unauthenticated" in done.stderr


def test_status_codes_say_what_is_wrong(daemon, start_daemon):
    client, seen = daemon.client(), {"expected_version": 1}
    for name, fields, code, words in [
        ("GetStatus", {"corridor": "al"}, StatusCode.NOT_FOUND, "did you mean `all`"),
        ("Optimize", {"demand_factor": -1}, StatusCode.INVALID_ARGUMENT, "demand_factor"),
        ("Optimize", {"pinned_headway_minutes": {"Z": 5}}, StatusCode.INVALID_ARGUMENT, "pinned_headway_minutes"),
        ("Optimize", {"fleet": 2}, StatusCode.FAILED_PRECONDITION, "needs at least"),
        ("Evaluate", {"routes": [{"route_id": "T"}]}, StatusCode.INVALID_ARGUMENT, "routes[0].headway_minutes"),
        (
            "SetPlan",
            {"change": seen, "routes": [{"route_id": "T", "headway_minutes": 2}]},
            StatusCode.FAILED_PRECONDITION,
            "the fleet has 19",
        ),
        ("ApproveProposal", {"change": seen, "proposal_id": 99}, StatusCode.FAILED_PRECONDITION, "not open"),
        ("RevertToTimetable", {"change": {"expected_version": 7}}, StatusCode.ABORTED, "version 1, not 7"),
        ("RevertToTimetable", {}, StatusCode.INVALID_ARGUMENT, "change.expected_version"),
    ]:
        found, message = client.code(name, **fields)
        assert found == code and words in message, message
    assert client("GetPlan").plan.version == 1
    empty = start_daemon(*NETWORK, "--positions", "grpc://").client()
    code, message = empty.code("Optimize")
    assert code == StatusCode.FAILED_PRECONDITION and message.startswith("no_data: no usable positions")


def test_what_ifs_change_nothing_and_evaluate_agrees_with_optimize(daemon):
    client = daemon.client()
    best = client("Optimize", method="METHOD_RESILIENT").plans[0]
    terms = [
        {
            "route_id": each.route_id,
            "headway_minutes": each.headway_minutes,
            "offset_minutes": each.offset_minutes,
            "slacks": [{"call": slack.call, "minutes": slack.minutes} for slack in each.slacks],
        }
        for each in best.routes
    ]
    assert client("Evaluate", routes=terms, coordinated=True).plan.resilience == pytest.approx(best.resilience)
    held = client(
        "Optimize", method="METHOD_RESILIENT", fleet=18, pinned_headway_minutes={"B": 20}, demand_factor=1.5
    ).plans[0]
    assert (
        held.vehicles <= 18
        and held.routes[1].headway_minutes == 20
        and held.cost_per_minute["total"] > best.cost_per_minute["total"]
    )
    with pytest.raises(grpc.RpcError) as late:
        client.start("Optimize", {}, timeout=1e-4)
    assert late.value.code() in (StatusCode.DEADLINE_EXCEEDED, StatusCode.CANCELLED)
    assert client("GetPlan").plan.version == 1


def test_misses_are_paged_and_streamed(daemon):
    client = daemon.client()
    first = client("ListPriorityMisses", page_size=2)
    rest = client("ListPriorityMisses", page_token=first.next_page_token)
    assert [miss.sequence for miss in [*first.misses, *rest.misses]] == list(
        range(int(daemon.metric("priority_misses_total")), 0, -1)
    )
    assert not rest.next_page_token and next(client("WatchPriorityMisses", after_sequence=1)).miss.sequence == 2
    assert next(client("WatchStatus")).status.efficiency == daemon.metric("efficiency_ratio")


def test_every_status_stream_starts_from_now_and_is_sent_each_change(daemon):
    client = daemon.client()
    streams = [client("WatchStatus") for _ in range(5)]
    assert all(next(stream).status.proposal.id for stream in streams)
    # This changes the status, but not the plan's version.
    client("RejectProposal", **approval(client))
    assert not next(client("WatchStatus")).status.proposal.id
    for stream in streams:
        changed = next(reply.status for reply in stream if not reply.status.proposal.id)
        assert changed.feeds[0].read == len(sample("positions", until=UNTIL))


def test_a_plan_is_published_as_trip_updates_and_as_gtfs(daemon, tmp_path):
    client = daemon.client()
    plan = client("ApproveProposal", **approval(client)).plan
    feed = gtfs_realtime_pb2.FeedMessage.FromString(daemon.get("/corridors/all/trip-updates.pb"))
    assert feed.IsInitialized() and len({entity.id for entity in feed.entity}) == len(feed.entity)
    kinds, updates = gtfs_realtime_pb2.TripDescriptor, [entity.trip_update for entity in feed.entity]
    new = [update for update in updates if update.trip.schedule_relationship == kinds.NEW]
    assert new
    for update in new:
        stops = update.stop_time_update
        times = [event.scheduled_time for stop in stops for event in (stop.arrival, stop.departure)]
        assert times == sorted(times) and times[0] > 0 and update.trip.route_id
        # A time is a prediction, so a trip that no bus is expected to make has none.
        assert any(stop.arrival.time for stop in stops) == update.HasField("vehicle")
        assert all((stop.schedule_relationship == stop.NO_DATA) == (not stop.arrival.time) for stop in stops)
    published = {update.trip.trip_id: update for update in updates}
    changes = [each for route in plan.routes for each in route.trip_changes]
    soon = [each for each in changes if each.time.seconds < feed.header.timestamp + 7000]
    assert {each.HasField("previous_time") for each in soon} == {True, False}
    for change in soon:
        update = published[change.trip_id]
        departure = update.stop_time_update[0].departure
        if not change.HasField("previous_time"):
            assert departure.scheduled_time == change.time.seconds
        elif not update.HasField("vehicle"):
            assert (update.trip.schedule_relationship, departure.time) == (kinds.SCHEDULED, change.time.seconds)

    (tmp_path / "plan.zip").write_bytes(client("ExportPlan").gtfs_zip)
    report = json.loads(
        subprocess.run(
            [binary(), "check", "--json", "--gtfs", tmp_path / "plan.zip"], capture_output=True, check=True
        ).stdout
    )
    trips = zipfile.ZipFile(io.BytesIO(client("ExportPlan").gtfs_zip)).read("trips.txt").decode()
    assert report["routes"] == 3 and all(f",{each.trip_id}," in trips for each in soon)
    assert gtfs_errors((tmp_path / "plan.zip").read_bytes(), tmp_path) == []
    # The export is of the sample's day, which is past.
    assert [warning["fault"].partition(":")[0] for warning in report["warnings"]] == ["has expired"]


def test_a_preview_lists_what_a_plan_then_changes_and_riders_are_told_of_its_cancellations(daemon):
    client = daemon.client()
    terms = {"routes": [{"route_id": "A", "headway_minutes": 12}], "until": "09:30"}
    [preview] = client("PreviewPlan", **terms).changes
    assert client("GetPlan").plan.version == 1
    plan = client("SetPlan", change={"expected_version": 1}, **terms).plan
    route = plan.routes[0]
    assert [each.trip_id for each in preview.trip_changes] == [each.trip_id for each in route.trip_changes]
    assert preview.end_time.seconds <= plan.end_time.seconds < 1773108000, "it is over by 10:00"

    blocks = {row["trip_id"]: row["block_id"] for row in rows(SAMPLE / "gtfs/trips.txt")}
    assert all(each.block_id == blocks[each.trip_id] for each in [*route.departures, *route.trip_changes])
    starts = [each for each in route.departures if each.is_terminal and each.direction_id == 0]
    assert {later.time.seconds - earlier.time.seconds for earlier, later in pairwise(starts[1:6])} == {720}
    assert all(each.printed_time.seconds % 600 == 60 for each in starts[1:6] if each.HasField("printed_time"))

    feed = gtfs_realtime_pb2.FeedMessage.FromString(daemon.get("/corridors/all/trip-updates.pb"))
    trips = [entity.trip_update.trip for entity in feed.entity]
    cancelled = {each.trip_id for each in route.trip_changes if not each.HasField("time")}
    assert len(cancelled) == 2 and cancelled == {
        each.trip_id for each in trips if each.schedule_relationship == each.CANCELED
    }
    for until, words in [("07:00", "has passed"), ("half past nine", "HH:MM")]:
        code, message = client.code("PreviewPlan", **terms | {"until": until})
        assert code == StatusCode.INVALID_ARGUMENT and words in message


def test_an_order_is_for_a_time_to_come_and_stays_in_the_plan(daemon):
    client = daemon.client()
    proposal = client("GetProposal").proposal
    plan = client("ApproveProposal", **approval(client)).plan
    ordered = [order for change in proposal.changes for order in change.orders]
    assert ordered and all(order.time.seconds >= plan.start_time.seconds + 470 for order in ordered)
    assert [order.block_id for route in client("GetPlan").plan.routes for order in route.orders] == [
        order.block_id for order in ordered
    ]
    assert "Send a bus to" in ctl(daemon, "plan")
    summary = client("ListPlanHistory").changes[0].summary
    for change in proposal.changes:
        [route] = [route for route in plan.routes if route.route_id == change.route_id]
        assert route.vehicles == change.vehicles and re.search(
            rf"{route.route_id} [^,]* with {route.vehicles} buses", summary
        )


def test_in_auto_plans_are_adopted_seldom_and_within_the_fleet(start_daemon):
    config = (ROOT / "config/sample.toml").read_text().replace('"../', f'"{ROOT}/')
    daemon = start_daemon("--mode", "auto", config=config)
    daemon.wait_for(positions=32470, taps=9755)
    changes = [change for change in daemon.client()("ListPlanHistory").changes if change.action != "period_end"]
    times = [change.time.seconds for change in changes]
    assert changes and all(change.action == "adopt" for change in changes)
    assert all(sum(start <= time < start + 3600 for time in times) <= 4 for start in times)
    buses = [sum(map(int, re.findall(r"with (\d+) buses", change.summary))) for change in changes]
    assert all(0 < count <= 17 for count in buses), buses


def test_ctl_reads_everything(daemon, tmp_path):
    for command, words in [
        ("corridors", "Asia/Shanghai"),
        ("status", "leading_cause"),
        ("efficiency", "2026-03-10T00:04:00Z"),
        ("links", "mean_secs"),
        ("demand", "load_per_hour"),
        ("vehicles", "T01"),
        ("holds", "depart_time"),
        ("predictions T --horizon-minutes 5", "latest_time"),
        ("lines T", "sig-4"),
        ("misses", "dwell_overrun"),
        ("plan", "PLAN_SOURCE_TIMETABLE"),
        ("proposal", "saving_per_hour"),
    ]:
        assert words in ctl(daemon, "--full", *command.split()), command

    [best] = ctl_json(daemon, "optimize --method resilient --fleet 18 --pin B=14")["plans"]
    assert best["method"] == "METHOD_RESILIENT" and best["vehicles"] <= 18
    assert best["routes"][1]["headway_minutes"] == 14
    priced = ctl_json(daemon, "evaluate T=6@1 --slack T=1@6 --coordinated")["plan"]
    [trunk] = [route for route in priced["routes"] if route["route_id"] == "T"]
    assert priced["coordinated"] and (trunk["headway_minutes"], trunk["offset_minutes"]) == (6, 1)
    assert [(slack["call"], slack["minutes"]) for slack in trunk["slacks"]] == [(6, 1)]

    def trunk_trips(args):
        ctl(daemon, "export", "--out", tmp_path / "plan.zip", *args)
        return zipfile.ZipFile(tmp_path / "plan.zip").read("trips.txt").count(b"\nT,")

    assert 0 < trunk_trips(["T=6"]) < trunk_trips([])

    for command, field in [
        ("watch-plan", "plan"),
        ("watch-status", "status"),
        ("watch-holds", "holds"),
        ("watch-incidents", "incidents"),
        ("watch-misses --after-sequence 0", "miss"),
    ]:
        with subprocess.Popen(
            [binary(), "ctl", "--json", "--grpc", daemon.grpc, *command.split()], stdout=subprocess.PIPE
        ) as watcher:
            line = watcher.stdout.readline()
            watcher.kill()
            assert json.loads(line)[field], command


def test_ctl_summarises_in_the_agencys_time_with_stop_names(daemon, tmp_path):
    status = ctl(daemon, "status")
    assert "08:04 on Tue 10 Mar 2026 (Asia/Shanghai)" in status and "PAST DATA" in status
    assert status.lower().count("resilience") == 1
    assert re.search(
        r"Riders save +\d+ minutes an hour.*Cost saved +\d+ cost units an hour", ctl(daemon, "proposal"), re.DOTALL
    )
    for command in ("holds", "links", "vehicles", "incidents", "predictions T"):
        text = ctl(daemon, *command.split())
        assert "Stop 10" in text and ":00Z" not in text and len(text.splitlines()) <= 25, command

    [incident, *_] = ctl_json(daemon, "incidents")["incidents"]
    ctl(daemon, "acknowledge", incident["id"], "--author", "day desk")
    assert "day desk" in ctl(daemon, "incidents") and "2026-03-10" in ctl(daemon, "days")
    ctl(daemon, "report", "--out", tmp_path / "report.html")
    assert "day desk" in (tmp_path / "report.html").read_text()


def test_at_a_terminal_ctl_shows_the_effect_of_a_change_and_asks_first(daemon):
    def typed(answer, *args):
        keyboard, terminal = pty.openpty()
        os.write(keyboard, answer.encode())
        command = [binary(), "ctl", "--grpc", daemon.grpc, *args]
        code = subprocess.run(command, stdin=terminal, stdout=terminal, stderr=terminal, check=False).returncode
        shown = os.read(keyboard, 65536).decode()
        os.close(keyboard)
        os.close(terminal)
        return code, shown, daemon.metric("plan_version")

    code, shown, version = typed("\n", "set", "A=120")
    assert code != 0 and version == 1 and "10 min → 120 min" in shown and "[y/N]" in shown
    code, shown, version = typed("y\n", "approve", str(daemon.client()("GetProposal").proposal.id))
    assert (code, version) == (0, 2) and "Riders save" in shown
    code, shown, version = typed("", "revert", "--yes")
    assert (code, version) == (0, 3) and "[y/N]" not in shown


def test_ctl_makes_every_change(daemon):
    def after(command):
        """The plan's version and source, route A's headway, and the routes that are pinned."""
        plan = ctl_json(daemon, command)["plan"]
        pinned = [route["route_id"] for route in plan["routes"] if route["pinned"]]
        return (
            plan["version"],
            plan["source"].removeprefix("PLAN_SOURCE_"),
            plan["routes"][0]["headway_minutes"],
            pinned,
        )

    proposal_id = daemon.client()("GetProposal").proposal.id
    assert after(f"reject {proposal_id} --reason no") == (1, "TIMETABLE", 10, [])
    assert ctl_json(daemon, "proposal") == {}
    assert after("set A=12") == (2, "MANUAL", 12, [])
    assert after("pin B 15") == (3, "MANUAL", 12, ["B"])
    assert after("unpin B") == (4, "MANUAL", 12, [])
    assert after("revert") == (5, "TIMETABLE", 10, [])
    changes = ctl_json(daemon, "history")["changes"]
    assert [change["action"] for change in changes] == ["revert", "unpin", "pin", "set", "reject"]
    assert changes[2]["summary"] == "B to 15 min" and changes[4]["reason"] == "no"

    assert ctl_json(daemon, "reload") == {"warnings": []}
    read = daemon.metric("events_total", stream="positions")
    assert json.loads(ctl(daemon, "push", "--json", stdin='{"positions": [{}, {}]}'))["received"] == 2
    assert daemon.metric("events_total", stream="positions") == read + 2


def test_the_metrics_page_lists_exactly_what_is_exported(daemon):
    eventually(lambda: daemon.metric("efficiency_ratio"))
    exported = set(re.findall(r"^# TYPE (\S+)", daemon.get("/metrics").decode(), re.MULTILINE))
    documented = set(re.findall(r"^\| `(headwayd_\w+)", (ROOT / "docs/metrics.md").read_text(), re.MULTILINE))
    # These need Kafka, a cluster, and drivers who have been given holds.
    elsewhere = {"headwayd_consumer_lag_records", "headwayd_network_owned", "headwayd_hold_compliance_ratio"}
    elsewhere |= {"headwayd_records_lost_total", "headwayd_partitions_replaced_total"}
    elsewhere |= {"headwayd_output_waiting_messages", "headwayd_output_failing"}
    # These need a controller's log.
    elsewhere |= {"headwayd_priority_requests_total", "headwayd_priority_requests_served_total"}
    # This needs an archive.
    elsewhere |= {"headwayd_unarchived_records_total"}
    # The next test covers these.
    elsewhere |= {"headwayd_on_time_ratio", "headwayd_lateness_seconds", "headwayd_usual_efficiency_ratio"}
    assert documented == exported | elsewhere


def test_infrequent_routes_export_punctuality_and_a_second_day_the_usual_rate(start_daemon, tmp_path):
    first_day = Path(sample_files(tmp_path, "07:40")[1])
    header, *lines = first_day.read_text().splitlines(keepends=True)
    second_day = tmp_path / "second-day.csv"
    second_day.write_text(header + "".join(lines).replace("2026-03-10", "2026-03-11"))
    config = "planning.printed_headway_minutes = 12\npositions.stale_secs = 3600"
    daemon = start_daemon("--gtfs", SAMPLE / "gtfs", "--positions", first_day, second_day, config=config)
    daemon.wait_for(positions=2 * len(lines))
    assert 0.8 < eventually(lambda: daemon.metric("usual_efficiency_ratio")) <= 1
    text = daemon.get("/metrics").decode()
    routes = {
        name: re.findall(rf'^headwayd_{name}{{.*route="(\w+)"', text, re.MULTILINE)
        for name in ("on_time_ratio", "lateness_seconds", "excess_wait_seconds")
    }
    assert routes["on_time_ratio"] == routes["lateness_seconds"] == ["B"]
    assert sorted(routes["excess_wait_seconds"]) == ["A", "T"]


def test_a_request_past_the_size_limit_is_refused(daemon):
    def push(size):
        return daemon.client().code("PushEvents", positions=[{"vehicle_id": "x" * size}])[0]

    assert [push((4 << 20) - 100), push(4 << 20)] == [StatusCode.OK, StatusCode.OUT_OF_RANGE]
