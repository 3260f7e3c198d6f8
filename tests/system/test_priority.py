"""Conditional priority, silent radios and controllers' logs, on two simulated mornings."""

import json
import statistics
from collections import Counter
from datetime import datetime, timedelta
from functools import cache

import pytest
from grpc import StatusCode
from harness import ROOT, eventually, replay, rows, write_rows

RADIO = ROOT / "tests/data/sumo-priority/radio"
CONDITIONAL = ROOT / "tests/data/sumo-priority/conditional"
LOG = rows(RADIO / "signal_events.csv")
SILENT_BUS = "T04"
# How fast the controllers' clocks are on the morning with the silent bus.
FAST_SECS = 7


def minute_of(time):
    return int(time[11:13]) * 60 + int(time[14:16])


@cache
def positions_by_minute():
    minutes = {}
    for ping in rows(RADIO / "vehicle_locations.csv.gz"):
        minutes.setdefault(minute_of(ping["event_timestamp"]), []).append(ping)
    return minutes


def network(morning, signals=None):
    return ["--gtfs", morning / "gtfs", "--signals", signals or morning / "signals.csv"]


def replayed(folder, morning, *args, signals=None):
    positions = ["--positions", morning / "vehicle_locations.csv.gz"]
    summary = replay(folder / "out", *network(morning, signals), *positions, *args, "--no-plans")
    return summary, rows(folder / "out/signal_passages.csv")


def with_log(folder, log):
    return replayed(folder, RADIO, "--signal-events", write_rows(folder / "log.csv", log))


def causes(passages):
    return Counter(passage["cause"] for passage in passages if passage["verdict"] == "missed")


def failing(passages):
    return {passage["signal_id"] for passage in passages if passage["signal_failing"] == "1"}


def shifted(log, secs):
    return [row | {"Timestamp": str(datetime.fromisoformat(row["Timestamp"]) + timedelta(seconds=secs))} for row in log]


@pytest.fixture
def rule(tmp_path):
    signals = [signal | {"min_lateness_secs": "120"} for signal in rows(CONDITIONAL / "signals.csv")]
    return write_rows(tmp_path / "signals.csv", signals)


def test_a_bus_that_was_not_late_enough_has_missed_nothing_and_was_never_at_risk(tmp_path, rule):
    summary, passages = replayed(tmp_path, CONDITIONAL, signals=rule)
    ineligible = [passage for passage in passages if passage["verdict"] == "not_eligible"]
    assert len(ineligible) > 250 and causes(passages).total() <= 8 and not failing(passages)
    assert summary["silent_vehicles"] == summary["warnings"] == []
    for risk in rows(tmp_path / "out/at_risk.csv"):
        own = (
            each
            for each in passages
            if (each["signal_id"], each["vehicle_id"]) == (risk["signal_id"], risk["vehicle_id"])
        )
        assert (
            min((each for each in own if each["time"] > risk["time"]), key=lambda each: each["time"]) not in ineligible
        )


def test_its_wait_is_running_time_in_the_gauge_and_in_predictions(tmp_path, rule):
    def blame_and_leads(signals):
        replayed(tmp_path, CONDITIONAL, "--predictions", signals=signals)
        shortfall = [row for row in rows(tmp_path / "out/shortfall.csv") if row["cause"] == "signal_delay"]
        leads = {}
        for row in rows(tmp_path / "out/predictions.csv"):
            lead = datetime.fromisoformat(row["arrival_time"]) - datetime.fromisoformat(row["time"])
            leads.setdefault((row["time"], row["vehicle_id"], row["stop_id"]), lead.total_seconds())
        return sum(float(row["cost"]) for row in shortfall), leads

    blame, leads = blame_and_leads(rule)
    plain_blame, plain_leads = blame_and_leads(None)
    assert blame < plain_blame / 5
    # The trunk's buses wait over a minute a trip at these signals, and the rule must not hide that.
    shared = [key for key in leads.keys() & plain_leads.keys() if key[1].startswith("T")]
    assert abs(statistics.mean(leads[key] - plain_leads[key] for key in shared)) < 10


@pytest.mark.parametrize("has_log", [False, True])
def test_with_no_rule_given_one_is_suggested_and_no_radio_is_blamed(tmp_path, has_log):
    log = ["--signal-events", CONDITIONAL / "signal_events.csv"] if has_log else []
    summary, _ = replayed(tmp_path, CONDITIONAL, *log)
    [warning] = summary["warnings"]
    assert "set min_lateness_secs to about 120" in warning["remedy"] and summary["silent_vehicles"] == []


def test_without_a_log_the_silent_bus_is_named_and_the_causes_are_as_ever(tmp_path):
    summary, passages = replayed(tmp_path, RADIO)
    assert summary["silent_vehicles"] == [SILENT_BUS] and summary["warnings"] == []
    assert causes(passages).keys() == {"dwell_overrun", "other"} and failing(passages) == {"sig-4"}
    [incident] = [each for each in rows(tmp_path / "out/incidents.csv") if each["kind"] == "silent_radio"]
    assert incident["vehicle_id"] == SILENT_BUS


def to_the_minute(log):
    return [row | {"Timestamp": row["Timestamp"][:16] + ":00"} for row in log]


def among_other_events(log):
    others = [row | {"EventCode": code} for row in log for code in ("82", "116")]
    return log + others + [row | {"SignalId": "elsewhere"} for row in log * 3]


@pytest.mark.parametrize(
    "change",
    [list, to_the_minute, among_other_events, lambda log: shifted(log, -70), lambda log: log + log],
    ids=["as it is", "to the minute", "among other events", "a minute slow", "twice over"],
)
def test_a_log_tells_the_silent_bus_from_the_controller_that_does_not_serve(tmp_path, change):
    summary, passages = with_log(tmp_path, change(LOG))
    assert summary["silent_vehicles"] == [SILENT_BUS] and failing(passages) == {"sig-4"}
    unasked = [passage["vehicle_id"] for passage in passages if passage["cause"] == "no_request"]
    unserved = [passage["signal_id"] for passage in passages if passage["cause"] == "not_served"]
    # The simulator has 18 and 9.
    assert (
        unasked.count(SILENT_BUS) >= 14 and len(unasked) <= 19 and 7 <= unserved.count("sig-4") <= len(unserved) <= 10
    )


def test_each_controllers_requests_are_counted_and_its_clock_is_learned(tmp_path):
    summary, _ = with_log(tmp_path, LOG)
    for signal, controller in summary["controllers"].items():
        codes = Counter(row["EventCode"] for row in LOG if row["SignalId"] == signal)
        assert (controller["requests"], controller["served_requests"]) == (codes["112"], codes["113"] + codes["114"])
        assert controller["clock_offset_secs"] == pytest.approx(FAST_SECS, abs=3)
    report = (tmp_path / "out/report.html").read_text()
    assert len(summary["controllers"]) == 3 and "Where a longer window or a shorter dwell would save most" in report


@pytest.mark.parametrize(("since", "until"), [("08:00", "24:00"), ("08:00", "08:12"), ("07:00", "09:00")])
def test_a_log_that_stops_is_not_a_fleet_of_dead_radios(tmp_path, since, until):
    summary, passages = with_log(tmp_path, [row for row in LOG if not since <= row["Timestamp"][11:16] < until])
    assert summary["silent_vehicles"] == [SILENT_BUS] and len(passages) >= 390
    radios = [each["vehicle_id"] for each in rows(tmp_path / "out/incidents.csv") if each["kind"] == "silent_radio"]
    assert set(radios) == {SILENT_BUS}


def pushed(minute):
    """The positions of one minute of the morning, with the log's rows from six minutes before."""
    names = ("vehicle_id", "event_timestamp", "trip_id_scheduled", "latitude", "longitude")
    columns = {name: name for name in names} | {"speed_mps": "speed", "heading_degrees": "heading"}
    positions = [
        {name: row[column] for name, column in columns.items()} for row in positions_by_minute().get(minute, [])
    ]
    events = [
        {
            "signal_id": row["SignalId"],
            "event_timestamp": row["Timestamp"].replace(" ", "T") + "+08:00",
            "event_code": row["EventCode"],
            "event_param": row["EventParam"],
        }
        for row in LOG
        if minute_of(row["Timestamp"]) == minute - 6
    ]
    return {"positions": positions, "signal_events": events}


def test_a_log_that_is_pushed_minutes_late_survives_a_kill_and_shows_in_the_status(start_daemon, tmp_path):
    sources = ["--positions", "grpc://", "--signal-events", "grpc://", "--state", tmp_path / "state"]
    daemon = start_daemon(*network(RADIO), *sources, config="positions.stale_secs = 600")
    client = daemon.client()
    for minute in range(min(positions_by_minute()), 11 * 60):
        client("PushEvents", **pushed(minute))
        if minute == 9 * 60 + 50:
            daemon.kill()
            daemon.start()
            client = daemon.client()

    _, passages = with_log(tmp_path, LOG)
    expected = causes(passage for passage in passages if passage["time"][11:16] < "10:40")
    misses = client("ListPriorityMisses", page_size=1000).misses
    until = datetime.fromisoformat("2026-03-10T10:40+08:00").timestamp()
    assert Counter(miss.cause for miss in misses if miss.time.seconds < until) == expected

    status = client("GetStatus").status
    assert list(status.silent_vehicles) == [SILENT_BUS] and daemon.metric("silent_radios") == 1
    broken = {signal.signal_id: signal for signal in status.signals}["sig-4"]
    assert broken.served_requests < broken.requests == daemon.metric("priority_requests_total", signal="sig-4")
    assert broken.missed_not_served == daemon.metric("priority_misses_total", signal="sig-4", cause="not_served") > 0
    assert broken.delay_secs > 300 and broken.rider_minutes > 0
    lost = [place.rider_minutes for place in status.long_dwells]
    assert lost == sorted(lost, reverse=True) and status.long_dwells[0].stop_name.startswith("Stop 10")
    assert SILENT_BUS in [each.vehicle_id for each in client("ListIncidents").incidents if each.kind == "silent_radio"]


def test_without_a_log_none_can_be_pushed_and_no_series_has_its_causes(start_daemon):
    daemon = start_daemon(*network(RADIO), "--positions", "grpc://")
    assert daemon.client().code("PushEvents", **pushed(7 * 60))[0] == StatusCode.FAILED_PRECONDITION
    metrics = daemon.get("/metrics").decode()
    assert 'cause="other"' in metrics
    assert not any(word in metrics for word in ("no_request", "not_served", "not_eligible", "priority_requests"))


def test_a_log_is_read_from_kafka_once_whatever_kills_the_daemon(broker, start_daemon, tmp_path):
    broker.create(positions=1, log=2)
    pings = [ping for minute in sorted(positions_by_minute()) for ping in positions_by_minute()[minute]]
    broker.send("positions", [(ping["vehicle_id"], json.dumps(ping).encode()) for ping in pings])
    broker.send("log", [(row["SignalId"], json.dumps(row).encode()) for row in LOG] + [("", b'{"SignalId": "sig-4"}')])
    sources = ["--positions", broker.url("positions"), "--signal-events", broker.url("log")]
    config = f"kafka.group = '{broker.name('daemon')}'"
    daemon = start_daemon(*network(RADIO), *sources, "--state", tmp_path / "state", config=config)
    eventually(lambda: daemon.metric("events_total", stream="signal_events"))
    daemon.kill()
    daemon.start()
    daemon.wait_for(positions=len(pings), signal_events=len(LOG) + 1)
    assert daemon.metric("events_total", stream="signal_events", outcome="bad_time") == 1
    assert daemon.metric("priority_requests_total") == sum(row["EventCode"] == "112" for row in LOG)
    assert daemon.metric("silent_radios") == 1 and daemon.metric("priority_misses_total", cause="not_served") >= 7
