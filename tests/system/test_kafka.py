"""The daemon against a broker in another process."""

import json
import random
import re
import time
import zlib

import grpc
import pytest
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions
from google.protobuf import json_format, message_factory
from google.transit import gtfs_realtime_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from harness import NETWORK, ROOT, SERVICE, eventually, replay, rows, sample


def unpacked(data):
    """The gzip member at the start of some bytes; a page that has been reused holds only part of one."""
    try:
        return zlib.decompressobj(31).decompress(data)
    except zlib.error:
        return b""


def findings(daemon):
    client = daemon.client()
    status = client("GetStatus").status
    return {
        "links": list(client("ListLinkTimes").links),
        "history": list(client("GetEfficiencyHistory").points),
        "misses": list(client("ListPriorityMisses").misses),
        "signals": list(status.signals),
        "period": status.period,
        "counts": [(feed.read, feed.used, sorted(feed.rejected.items())) for feed in status.feeds],
    }


@pytest.mark.parametrize("broker", ["noida", "tansu"], indirect=True)
def test_gauges_misses_status_and_plan_come_from_kafka(broker, start_daemon):
    broker.create(positions=4, taps=2)
    counts = broker.publish(until="10:15")
    daemon = start_daemon(*NETWORK, *broker.sources())
    daemon.wait_for(**counts)

    assert 0.8 < daemon.metric("efficiency_ratio", corridor="all") <= 1
    assert 0.8 < daemon.metric("resilience_ratio", corridor="all") <= 1
    assert daemon.metric("priority_misses_total", signal="sig-4", route="T", cause="other") >= 10
    assert daemon.metric("priority_misses_total", signal="sig-7", route="T", cause="other") == 0
    assert [daemon.metric("signal_failing", signal=name) for name in ("sig-4", "sig-7", "sig-9")] == [1, 0, 0]
    assert daemon.get("/healthz") == b"ok\n" and daemon.get("/readyz") == b"ready\n"

    client = daemon.client()
    assert client("GetStatus", corridor="all").status.demand == "measured"
    plan = client("GetPlan", corridor="all").plan
    assert {route.route_id: route.headway_minutes for route in plan.routes} == {"A": 10, "B": 15, "T": 5}
    assert all(route.follows_timetable and route.departures for route in plan.routes)
    assert len(client("Optimize", corridor="all").plans) == 5
    health = health_pb2_grpc.HealthStub(grpc.insecure_channel(daemon.grpc))
    assert health.Check(health_pb2.HealthCheckRequest(service=SERVICE)).status == health_pb2.HealthCheckResponse.SERVING
    daemon.stop()


def test_twenty_kills_end_as_an_unbroken_run_and_as_replay(broker, start_daemon, tmp_path):
    broker.create(positions=4, taps=2, misses=1)
    config = f"[kafka.outputs]\npriority_misses = '{broker.url('misses')}'"
    rng, since = random.Random(20), "00:00"
    daemon = start_daemon(*NETWORK, *broker.sources(), "--state", tmp_path / "state", config=config)
    resumed_from = set()
    for minute in sorted(rng.sample(range(6 * 60 + 5, 12 * 60), 20)):
        daemon.kill()
        until = f"{minute // 60:02}:{minute % 60:02}"
        broker.publish(since, until)
        daemon.start()
        resumed_from.add(daemon.metric("events_total"))
        # Some kills fall before the first checkpoint, some within the backlog, and some after it.
        time.sleep(rng.uniform(0, 3))
        since = until
    daemon.kill()
    counts = broker.publish(since)
    daemon.start()
    daemon.wait_for(**counts)
    assert len(resumed_from) >= 8

    unbroken = start_daemon(*NETWORK, *broker.sources())
    unbroken.wait_for(**counts)
    found = findings(daemon)
    # Each client has its own message types, so the texts are compared; they show every digit.
    assert str(found) == str(findings(unbroken))

    summary = replay(tmp_path / "out", "--config", ROOT / "config/sample.toml")
    assert found["period"].resilience == summary["corridors"]["all"]["resilience"]
    missed = [row for row in rows(tmp_path / "out/signal_passages.csv") if row["verdict"] == "missed"]
    assert daemon.metric("priority_misses_total") == len(missed)
    assert len({json.loads(message.value())["id"] for message in broker.read("misses")}) == len(missed)
    samples = {
        (row["from_stop_id"], row["to_stop_id"]): int(row["samples"]) for row in rows(tmp_path / "out/link_times.csv")
    }
    assert {(link.from_stop_id, link.to_stop_id) for link in found["links"]} == samples.keys()
    # Replay also uses the last 45 seconds, which a live daemon is still holding.
    assert all(0 <= samples[link.from_stop_id, link.to_stop_id] - link.samples <= 1 for link in found["links"])

    daemon.stop()
    state = (tmp_path / "state/headwayd.redb").read_bytes()
    stored = b"".join(unpacked(state[found.start() :]) for found in re.finditer(b"\x1f\x8b\x08", state))
    assert b"T01" in stored and b"cards" in stored
    log = daemon.log
    assert not any(row["token_id"].encode() in stored or row["token_id"] in log for row in sample("taps")[::100])


def test_an_outage_at_the_start_and_one_of_a_minute_are_survived(broker, start_daemon, tmp_path):
    broker.create(positions=2, taps=1)
    counts = broker.publish(until="08:00")
    broker.stop()
    daemon = start_daemon(*NETWORK, *broker.sources(), "--state", tmp_path / "state")
    assert daemon.client()("GetPlan").plan.routes and daemon.metric("feed_stale", stream="positions") == 1
    daemon.stop()
    daemon.start()
    broker.start()
    daemon.wait_for(**counts)
    resilience = daemon.metric("resilience_ratio")

    broker.stop()
    time.sleep(60)
    status = daemon.client()("GetStatus").status
    assert status.absent_reason == "positions_stale" and status.feeds[0].stale and status.feeds[0].error
    assert daemon.metric("efficiency_ratio") is None and daemon.metric("resilience_ratio") == resilience
    assert all(route.departures for route in daemon.client()("GetPlan").plan.routes)
    assert len(daemon.log.splitlines()) < 30

    broker.start()
    daemon.wait_for(**broker.publish("08:00", "08:30"))
    assert daemon.client()("GetStatus").status.absent_reason == ""
    assert daemon.metric("efficiency_ratio") and daemon.metric("feed_stale", stream="positions") == 0
    broker.stop()
    daemon.stop()


def test_every_codec_and_payload_is_read_from_a_topic_that_comes_late_and_grows(broker, start_daemon):
    daemon = start_daemon(*NETWORK, "--positions", broker.url("late"))
    eventually(lambda: "late" in daemon.log)
    broker.create(late=1)
    pings = iter(sample("positions", "07:00", "07:05"))
    codecs = ["gzip", "snappy", "lz4", "zstd"]
    for codec in codecs:
        broker.send("late", [("", json.dumps(next(pings)).encode()) for _ in range(20)], codec)
    daemon.wait_for(positions=80)

    admin = AdminClient(broker.settings)
    admin.create_partitions([NewPartitions("late", 2)])["late"].result(timeout=30)
    ours = message_factory.GetMessageClass(
        daemon.client().service.file.pool.FindMessageTypeByName("headwayd.v1.VehicleLocation")
    )
    fields = {"vehicle_id": "ours", "event_timestamp": "2026-03-09T23:01:00Z", "latitude": 31.21, "longitude": 121.44}
    feed = gtfs_realtime_pb2.FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": 1773097260})
    for name in ("one", "two"):
        feed.entity.add(id=name, vehicle={"position": {"latitude": 31.21, "longitude": 121.44}})
    used = daemon.metric("events_total", outcome="used")
    broker.send(
        "late", [("", each.SerializeToString()) for each in (json_format.ParseDict(fields, ours()), feed)], partition=1
    )
    daemon.wait_for(positions=83)
    assert daemon.metric("events_total", outcome="used") == used + 3


def test_outputs_dead_letters_and_offsets_are_published(broker, start_daemon, tmp_path):
    outputs = ["stop_visits", "efficiency", "plans", "dead_letters"]
    broker.create(positions=1, taps=1, **dict.fromkeys(outputs, 1))
    counts = broker.publish(until="07:00")
    broker.send("taps", [("", b'{"token_id": "4111-secret-card", "event_timestamp": "soon"}')])
    broker.send("positions", [("", b"\xff not a ping")])
    config = "[kafka.outputs]\n" + "\n".join(f"{name} = '{broker.url(name)}'" for name in outputs)
    daemon = start_daemon(*NETWORK, *broker.sources(), "--state", tmp_path / "state", config=config)
    daemon.wait_for(**{stream: count + 1 for stream, count in counts.items()})

    group = Consumer({**broker.settings, "group.id": "headwayd"})
    eventually(lambda: group.committed([TopicPartition("positions", 0)], 10)[0].offset == counts["positions"] + 1)
    assert sorted(dict(message.headers())["reason"] for message in broker.read("dead_letters")) == [
        b"bad_time",
        b"malformed",
    ]
    assert "cannot be decoded" in daemon.log and "secret-card" not in daemon.log
    visits, rates, plans = ([json.loads(message.value()) for message in broker.read(name)] for name in outputs[:3])
    assert len({visit["id"] for visit in visits}) == len(visits) > 300
    assert rates[0]["absent_reason"] and 0.8 < rates[-1]["efficiency"] <= 1
    assert [plan["id"] for plan in plans] == ["all/1"]
