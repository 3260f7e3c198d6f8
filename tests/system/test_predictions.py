"""Arrival predictions, as outside programs read them from a running daemon."""

from datetime import datetime
from statistics import mean

import pytest
from google.transit import gtfs_realtime_pb2
from grpc import StatusCode
from harness import NETWORK, SAMPLE, eventually, rows, sample, sample_files

UNTIL = "07:41"


@pytest.fixture
def daemon(start_daemon, tmp_path):
    files = sample_files(tmp_path, UNTIL)
    started = start_daemon(*NETWORK, *files, "--state", tmp_path / "state", config="positions.stale_secs = 600")
    started.wait_for(**{stream: len(sample(stream, until=UNTIL)) for stream in ("positions", "taps")})
    return started


def trip_updates(daemon):
    feed = gtfs_realtime_pb2.FeedMessage.FromString(daemon.get("/corridors/all/trip-updates.pb"))
    assert feed.IsInitialized()
    return feed.header.timestamp, [entity.trip_update for entity in feed.entity]


def test_the_official_bindings_read_predictions_that_come_true(daemon):
    now, updates = trip_updates(daemon)
    arrivals = {}
    for visit in rows(SAMPLE / "truth/stop_visits.csv.gz"):
        time = datetime.fromisoformat(visit["arrival"]).timestamp()
        if now < time < now + 600:
            arrivals.setdefault((visit["vehicle_id"], visit["stop_id"]), time)
    listed = {
        (each.vehicle_id, each.trip_id, each.stop_id, each.arrival_time.seconds)
        for each in daemon.client()("ListPredictions").predictions
    }
    errors = []
    for update in updates:
        assert update.vehicle.id and now - 120 < update.timestamp <= now
        stops = [stop for stop in update.stop_time_update if stop.schedule_relationship != stop.NO_DATA]
        times = [event.time for stop in stops for event in (stop.arrival, stop.departure)]
        assert times and times == sorted(times)
        for stop in stops:
            came = arrivals.get((update.vehicle.id, stop.stop_id))
            if came and stop.stop_sequence > 1 and now < stop.arrival.time < now + 900:
                assert stop.arrival.uncertainty > 0
                assert (update.vehicle.id, update.trip.trip_id, stop.stop_id, stop.arrival.time) in listed
                errors.append(abs(came - stop.arrival.time))
    assert len(errors) >= 60 and mean(errors) < 60, errors


def test_predictions_are_filtered_and_paged(daemon):
    client = daemon.client()
    reply = client("ListPredictions")
    everything = list(reply.predictions)
    assert {each.route_id for each in everything} == {"A", "B", "T"} and not reply.next_page_token
    assert 29 * 60 < max(each.arrival_time.seconds for each in everything) - reply.time.seconds <= 30 * 60
    for fields, is_kept in [
        ({"route_ids": ["A", "B"]}, lambda each: each.route_id != "T"),
        ({"stop_id": everything[0].stop_id}, lambda each: each.stop_id == everything[0].stop_id),
        ({"vehicle_id": "T01"}, lambda each: each.vehicle_id == "T01"),
        ({"horizon_minutes": 5}, lambda each: each.arrival_time.seconds <= reply.time.seconds + 300),
    ]:
        found = list(client("ListPredictions", **fields).predictions)
        assert found and found == list(filter(is_kept, everything)), fields

    pages = [client("ListPredictions", page_size=40)]
    while token := pages[-1].next_page_token:
        pages.append(client("ListPredictions", page_size=40, page_token=token))
    assert len(pages) > 3 and [each for page in pages for each in page.predictions] == everything

    for field, value in [("route_ids", ["Z"]), ("stop_id", "nowhere"), ("horizon_minutes", 91)]:
        code, message = client.code("ListPredictions", **{field: value})
        assert code == StatusCode.INVALID_ARGUMENT and field in message


def test_the_daemon_scores_itself_and_forecasts_its_rate(daemon):
    status = daemon.client()("GetStatus").status
    nearest, *_, furthest = status.prediction_accuracy
    assert nearest.scored > 100 and 0 < nearest.error_secs < furthest.error_secs < 90
    for each in status.prediction_accuracy:
        horizon = f"{each.from_minutes}-{each.to_minutes}m"
        assert 0.6 < each.coverage < 1
        assert daemon.metric("predictions_scored_total", horizon=horizon) == each.scored
        assert daemon.metric("prediction_error_seconds", horizon=horizon) == each.error_secs
        assert daemon.metric("prediction_bias_seconds", horizon=horizon) == each.bias_secs
        assert daemon.metric("prediction_coverage_ratio", horizon=horizon) == each.coverage
    assert [rate.minutes_ahead for rate in status.forecast.rates] == [15, 30, 60]
    for rate in status.forecast.rates:
        assert 0 < abs(rate.efficiency - status.efficiency) < 0.15
        assert daemon.metric("efficiency_forecast_ratio", horizon=f"{rate.minutes_ahead}m") == rate.efficiency


def test_what_predictions_rest_on_survives_a_restart(start_daemon, tmp_path):
    def push(daemon, pings):
        fields = ("vehicle_id", "event_timestamp", "latitude", "longitude", "trip_id_scheduled")
        daemon.client()("PushEvents", positions=[{name: ping[name] for name in fields} for ping in pings])

    unbroken = start_daemon(*NETWORK, "--positions", "grpc://")
    restarted = start_daemon(*NETWORK, "--positions", "grpc://", "--state", tmp_path / "state")
    for daemon in (unbroken, restarted):
        push(daemon, sample("positions", until="07:40"))
    restarted.stop()
    restarted.start()
    for daemon in (unbroken, restarted):
        push(daemon, sample("positions", "07:40", UNTIL))
        daemon.wait_for(positions=len(sample("positions", until=UNTIL)))
    expected, found = (daemon.client()("ListPredictions") for daemon in (unbroken, restarted))
    assert len(expected.predictions) > 200 and str(found) == str(expected)


def test_stale_positions_give_no_predictions_and_no_forecast(start_daemon, tmp_path):
    daemon = start_daemon(*NETWORK, *sample_files(tmp_path, UNTIL), config="positions.stale_secs = 0.5")
    eventually(lambda: daemon.metric("predictions_scored_total") and daemon.metric("feed_stale", stream="positions"))
    code, message = daemon.client().code("ListPredictions")
    assert code == StatusCode.FAILED_PRECONDITION and "stale" in message
    assert trip_updates(daemon)[1] == []
    assert daemon.metric("prediction_error_seconds") is None and daemon.metric("efficiency_forecast_ratio") is None
    assert not daemon.client()("GetStatus").status.HasField("forecast")
