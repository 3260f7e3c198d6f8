"""Changes to the service, made with `ctl` on the sample morning at 07:15, and what everybody is then told."""

import json
import shutil
import subprocess

import pytest
from google.transit import gtfs_realtime_pb2
from grpc import StatusCode
from harness import SAMPLE, binary, eventually, replay, rows, sample, sample_files
from test_outputs import outputs
from trip_update_rules import Rules

UNTIL = "07:15"
CONFIG = "positions.stale_secs = 600\nplanning.short_turn_stops = ['1023']\n"
SKIPPED = gtfs_realtime_pb2.TripUpdate.StopTimeUpdate.SKIPPED
Trip = gtfs_realtime_pb2.TripDescriptor


class Desk:
    def __init__(self, daemon, gtfs):
        self.daemon, self.gtfs = daemon, gtfs
        tables = (rows(gtfs / f"{name}.txt") for name in ("trips", "stop_times", "frequencies"))
        self.rules = Rules(*tables, "Asia/Shanghai")

    def run(self, words):
        command = [binary(), "ctl", "--grpc", self.daemon.grpc, *words.split()]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def ctl(self, words):
        done = self.run(words)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def feed(self, name):
        return gtfs_realtime_pb2.FeedMessage.FromString(self.daemon.get(f"/corridors/all/{name}.pb"))

    def updates(self):
        feed = self.feed("trip-updates")
        self.rules.check(feed)
        return {entity.trip_update.trip.trip_id: entity.trip_update for entity in feed.entity}

    def alerts(self):
        alerts = {entity.id: entity.alert for entity in self.feed("alerts").entity}
        assert all(each.informed_entity and each.header_text.translation[0].text for each in alerts.values())
        return {id: (each.description_text.translation[0].text, each) for id, each in alerts.items()}

    def is_told(self, bus, words):
        def has_heard():
            advice = self.daemon.client()("ListDriverAdvice", vehicle_id=bus).advice
            return any(words in line for each in advice for line in each.instructions)

        return eventually(has_heard)


def skipped(update):
    return [stop.stop_id for stop in update.stop_time_update if stop.schedule_relationship == SKIPPED]


@pytest.fixture
def open_desk(start_daemon, tmp_path):
    def start(config=""):
        gtfs = tmp_path / "gtfs"
        if not gtfs.exists():
            shutil.copytree(SAMPLE / "gtfs", gtfs)
        args = ["--gtfs", gtfs, *sample_files(tmp_path, UNTIL), "--state", tmp_path / "state"]
        daemon = start_daemon(*args, config=config + CONFIG)
        daemon.wait_for(**{stream: len(sample(stream, until=UNTIL)) for stream in ("positions", "taps")})
        return Desk(daemon, gtfs)

    return start


def test_each_change_reaches_riders_drivers_and_dispatch_and_can_be_undone(open_desk):
    desk = open_desk()
    client = desk.daemon.client()
    assert "T-0-0719" in desk.ctl("trips T") and desk.alerts() == {}

    assert "Change 1: cancel the 07:19 of route T" in desk.ctl("cancel T-0-0719 --reason no-driver --author desk")
    assert desk.updates()["T-0-0719"].trip.schedule_relationship == Trip.CANCELED
    words, alert = desk.alerts()["cancelled-T"]
    assert "07:19" in words and "no-driver" not in words and alert.informed_entity[0].trip.trip_id == "T-0-0719"
    desk.is_told("T07", "Your 07:19 trip is cancelled")

    desk.ctl("short-turn T-0-0714 --at 1023")
    assert skipped(desk.updates()["T-0-0714"]) == ["1026", "1027", "1002", "1006"]
    assert skipped(desk.updates()["T-1-0736"])[0] == "1007" and "change there" in desk.alerts()["change-2"][0]
    desk.is_told("T06", "Turn short at")

    desk.ctl("express T-0-0724 --from 1009 --to 1016")
    assert skipped(desk.updates()["T-0-0724"]) == ["1011", "1014"]
    desk.is_told("T08", "Run without stopping")

    desk.ctl("close-stops 1018 --route T --until 08:00")
    updates = desk.updates()
    assert skipped(updates["T-0-0729"]) == ["1018"] and not skipped(updates["T-0-0809"])
    assert [(each.route_id, each.stop_id) for each in desk.alerts()["change-4"][1].informed_entity] == [("T", "1018")]
    assert not client("ListPredictions", stop_id="1018", route_ids=["T"]).predictions
    desk.is_told("T06", "Do not stop at")

    desk.ctl("add-trip T 07:31")
    [added] = [each for each in desk.updates().values() if each.trip.schedule_relationship == Trip.NEW]
    assert added.trip.start_time == "07:31:00" and "Send a bus to T" in desk.ctl("plan")

    desk.ctl("move T-0-0734 2")
    desk.ctl("withdraw T05")
    assert desk.updates()["T-1-0731"].trip.schedule_relationship == Trip.CANCELED
    desk.is_told("T05", "out of service")
    desk.ctl("assign S1 T05")
    assert desk.updates()["T-1-0731"].vehicle.id == "S1"
    desk.is_told("S1", "Take over the 07:31")

    plan = client("GetPlan").plan
    changes = {each.trip_id: each for route in plan.routes for each in route.trip_changes}
    assert not changes["T-0-0719"].HasField("time") and changes["T-0-0724"].skipped_stop_ids
    assert changes["T-0-0734"].time.seconds - changes["T-0-0734"].previous_time.seconds == 120
    assert len(plan.service_changes) == 8 and "turn the 07:14 of route T short" in client("GetReport").html

    for change in plan.service_changes:
        desk.ctl(f"undo {change.id}")
    assert desk.ctl("changes") == "No change is in force.\n" and desk.alerts() == {}
    assert all(
        each.trip.schedule_relationship == Trip.SCHEDULED and not skipped(each) for each in desk.updates().values()
    )


def test_a_preview_changes_nothing_and_what_cannot_be_run_is_refused_with_the_reason(open_desk):
    desk = open_desk()
    client = desk.daemon.client()
    action = {"cancel": {"trips": ["T-0-0724"]}}
    preview = eventually(lambda: (each := client("PreviewServiceChange", action=action)).HasField("claim") and each)
    assert [(trip.trip_id, trip.status) for trip in preview.trips] == [("T-0-0724", "cancelled")]
    assert preview.claim.saved_minutes_per_hour < 0 and client("GetPlan").plan.version == 1

    change = {"expected_version": 1, "request_id": "once"}
    replies = [client("ChangeService", action=action, change=change) for _ in range(2)]
    assert [(each.plan.version, each.service_change.id) for each in replies] == [(2, 1)] * 2
    assert client.code("ChangeService", action=action, change={"expected_version": 1})[0] == StatusCode.ABORTED
    for words, reason in {
        "cancel T-0-0724": "clashes with change 1",
        "cancel T-0-0604": "ended at 06:19",
        "cancel nothing": 'not running a trip "nothing"',
        "move T-0-0729 20": "could not also make trip T-1-0751",
        "move T-0-0729 nan": "must be from -60 to 60",
        "short-turn T-0-0729 --at 1016": "or turn at stop 1023",
        "express T-0-0729 --from 1016 --to 1009": "does not call at stop 1009 after that",
        "add-trip T 07:20 --block T06": "block T06 could not also make",
        "close-stops 1018 --route T --until 07:00": "has passed today",
        "assign T06 T07": "T06 has trip",
        "withdraw nobody": 'no bus "nobody"',
        "run-as 2026-03-14": "already has the same service",
        "extend 1 --until 09:00": "ends by itself",
        "undo 9": "change 9 is not in force",
    }.items():
        done = desk.run(words)
        assert done.returncode != 0 and reason in done.stderr, (words, done.stderr)
    assert client("GetPlan").plan.version == 2


def test_a_driver_is_no_longer_told_to_leave_with_a_trip_that_is_cancelled(open_desk):
    desk = open_desk()
    client = desk.daemon.client()

    def promised():
        return {hold.vehicle_id for hold in client("ListHolds").holds if hold.is_terminal and hold.at_stop}

    eventually(lambda: "T02" in promised())
    desk.ctl("cancel T-1-0716")
    eventually(lambda: "T02" not in promised())


def test_changes_outlive_a_kill_and_a_reload_unless_their_trips_have_gone(open_desk):
    desk = open_desk()
    for words in ("cancel T-0-0719", "cancel T-0-0724", "close-stops 1018 --until 2026-03-12", "mark-layover 1016"):
        desk.ctl(words)
    before = desk.ctl("changes --json")
    desk.daemon.kill()
    desk.daemon.start()
    eventually(lambda: desk.daemon.metric("plan_version"))
    assert desk.ctl("changes --json") == before

    for name in ("trips.txt", "stop_times.txt"):
        lines = (desk.gtfs / name).read_text().splitlines(keepends=True)
        (desk.gtfs / name).write_text("".join(line for line in lines if "T-0-0724" not in line))
    desk.ctl("reload")
    assert [each["id"] for each in json.loads(desk.ctl("changes --json"))["service_changes"]] == [1, 3, 4]
    assert "cancel the 07:24 of route T no longer fits" in desk.daemon.client()("ListPlanHistory").changes[0].summary


def test_another_days_service_cancels_todays_trips_and_publishes_its_own(open_desk, tmp_path):
    gtfs = tmp_path / "gtfs"
    shutil.copytree(SAMPLE / "gtfs", gtfs)
    (gtfs / "calendar_dates.txt").write_text("service_id,date,exception_type\ndaily,20260314,2\nsnow,20260314,1\n")
    trips = (gtfs / "trips.txt").read_text()
    (gtfs / "trips.txt").write_text(trips.replace("daily,T-0-0729", "snow,T-0-0729"))
    desk = open_desk()
    desk.ctl("run-as 2026-03-14")
    relationships = {id: each.trip.schedule_relationship for id, each in desk.updates().items()}
    assert relationships.pop("T-0-0729-1773098940") == Trip.NEW and set(relationships.values()) == {Trip.CANCELED}
    assert "timetable of Saturday 14 March" in desk.alerts()["change-1"][0]
    assert [trip.trip_id for trip in desk.daemon.client()("ListTrips").trips] == ["T-0-0729"]
    desk.ctl("undo 1")
    assert Trip.CANCELED not in {each.trip.schedule_relationship for each in desk.updates().values()}


def test_buses_that_run_another_days_service_are_named_with_its_date(tmp_path):
    gtfs = tmp_path / "gtfs"
    shutil.copytree(SAMPLE / "gtfs", gtfs)
    (gtfs / "calendar_dates.txt").write_text("service_id,date,exception_type\ndaily,20260310,2\n")
    inputs = ["--gtfs", gtfs, *sample_files(tmp_path, UNTIL), "--no-plans"]
    replay(tmp_path / "found", *inputs)
    [found] = [row for row in rows(tmp_path / "found/incidents.csv") if row["kind"] == "other_service"]
    assert "Monday 9 March" in found["summary"] and not found["end_time"]

    line = {"time": "2026-03-10T07:00:00+08:00", "change": {"action": {"run_as": {"like_date": "2026-03-09"}}}}
    (tmp_path / "changes.jsonl").write_text(json.dumps(line), encoding="utf-8-sig")
    replay(tmp_path / "told", *inputs, "--changes", tmp_path / "changes.jsonl")
    [told] = [row for row in rows(tmp_path / "told/incidents.csv") if row["kind"] == "other_service"]
    assert told["end_time"][11:15] in ("06:5", "07:0")


def test_a_cancelled_trip_is_not_called_missed_but_still_lowers_the_rate(tmp_path):
    flags = sample_files(tmp_path, "07:45")
    whole = replay(tmp_path / "whole", "--gtfs", SAMPLE / "gtfs", *flags, "--no-plans")
    lines = (tmp_path / "positions.csv").read_text().splitlines(keepends=True)
    (tmp_path / "positions.csv").write_text("".join(line for line in lines if "T07" not in line))
    block = [trip["trip_id"] for trip in rows(SAMPLE / "gtfs/trips.txt") if trip["block_id"] == "T07"]
    line = {"time": "2026-03-10T05:00:00+08:00", "change": {"action": {"cancel": {"trips": block}}}}
    (tmp_path / "changes.jsonl").write_text(json.dumps(line))
    for name, more in (("missed", []), ("cancelled", ["--changes", tmp_path / "changes.jsonl"])):
        summary = replay(tmp_path / name, "--gtfs", SAMPLE / "gtfs", *flags, "--no-plans", *more)
        kinds = {row["kind"] for row in rows(tmp_path / name / "incidents.csv")}
        assert ("missed_trip" in kinds) == (name == "missed")
        assert summary["corridors"]["all"]["resilience"] < whole["corridors"]["all"]["resilience"]


def test_the_topic_has_each_change_and_replay_takes_its_messages(broker, open_desk, tmp_path):
    broker.create(service_changes=1)
    desk = open_desk(outputs(broker, "service_changes"))
    for count, words in enumerate(
        ["close-stops 1018 --until 08:00", "extend 1 --until 09:00", "move T-0-0734 2", "undo 2"], 1
    ):
        desk.ctl(words)
        eventually(lambda count=count: len(broker.read("service_changes")) == count)
    lines = [message.value() for message in broker.read("service_changes")]
    assert [json.loads(line)["event"] for line in lines] == ["made", "extended", "made", "ended"]
    (tmp_path / "changes.jsonl").write_bytes(b"\n".join(lines + lines))
    flags = ["--gtfs", desk.gtfs, *sample_files(tmp_path, "07:30"), "--no-plans"]
    replay(tmp_path / "out", *flags, "--changes", tmp_path / "changes.jsonl")
    assert [row["action"] for row in rows(tmp_path / "out/plan_changes.csv")] == [
        "close_stops",
        "extend",
        "move",
        "undo",
    ]
