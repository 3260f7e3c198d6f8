"""The daemon reading from Apache Kafka."""

import json
import random
import re
import signal
import struct
import time
import zlib

import pytest
from apache_kafka import Kafka
from broker import Broker, finish
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import NewPartitions
from google.protobuf import json_format, message_factory
from google.transit import gtfs_realtime_pb2
from harness import NETWORK, ROOT, eventually, replay, rows, sample

# A Schema Registry header: a zero, and the schema's id.
FRAME = b"\0\0\0\0\x07"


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
    assert daemon.get("/healthz") == b"ok\n" and daemon.readiness() == (True, "ready")

    client = daemon.client()
    assert client("GetStatus", corridor="all").status.demand == "measured"
    plan = client("GetPlan", corridor="all").plan
    assert {route.route_id: route.headway_minutes for route in plan.routes} == {"A": 10, "B": 15, "T": 5}
    assert all(route.follows_timetable and route.departures for route in plan.routes)
    assert len(client("Optimize", corridor="all").plans) == 5
    daemon.stop()


def test_twenty_kills_end_as_an_unbroken_run_and_as_replay(broker, start_daemon, tmp_path):
    broker.create(positions=4, taps=2, misses=1)
    config = f"[kafka.outputs]\npriority_misses = '{broker.url('misses')}'"
    rng, since = random.Random(20), "00:00"
    daemon = start_daemon(*NETWORK, *broker.sources(), "--state", tmp_path / "state", config=config)
    resumed_from = set()
    counted = 0
    for minute in sorted(rng.sample(range(6 * 60 + 5, 12 * 60), 20)):
        daemon.kill()
        until = f"{minute // 60:02}:{minute % 60:02}"
        broker.publish(since, until)
        daemon.start()
        resumed_from.add(daemon.metric("events_total"))
        assert daemon.metric("events_total") >= counted
        # Some kills fall before the first checkpoint, some within the backlog, and some after it.
        time.sleep(rng.uniform(0, 3))
        counted = daemon.metric("events_total")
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
    broker.kafka.stop()
    daemon = start_daemon(*NETWORK, *broker.sources(), "--state", tmp_path / "state")
    assert daemon.client()("GetPlan").plan.routes and daemon.metric("feed_stale", stream="positions") == 1
    assert daemon.readiness() == (False, "not ready: the source of positions has not been read yet")
    daemon.stop()
    daemon.start()
    broker.kafka.start()
    daemon.wait_for(**counts)
    resilience = daemon.metric("resilience_ratio")

    broker.kafka.stop()
    time.sleep(60)
    status = daemon.client()("GetStatus").status
    assert status.absent_reason == "positions_stale" and status.feeds[0].stale and status.feeds[0].error
    assert daemon.metric("efficiency_ratio") is None and daemon.metric("resilience_ratio") == resilience
    assert all(route.departures for route in daemon.client()("GetPlan").plan.routes)
    assert daemon.readiness() == (True, "ready, but a source is failing")
    assert daemon.metric("source_failing") == 2 and daemon.metric("consumer_lag_records") is None
    assert len(daemon.log.splitlines()) < 30

    broker.kafka.start()
    daemon.wait_for(**broker.publish("08:00", "08:30"))
    assert daemon.client()("GetStatus").status.absent_reason == ""
    assert daemon.metric("efficiency_ratio") and daemon.metric("feed_stale", stream="positions") == 0
    assert daemon.metric("source_failing") == daemon.metric("partitions_replaced_total") == 0
    broker.kafka.stop()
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

    finish(broker.admin.create_partitions([NewPartitions(broker.name("late"), 2)]))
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

    # After the header, protobuf has the place of its message in the .proto file: the first, or here the second.
    framed = [
        FRAME + json.dumps({**fields, "vehicle_id": "json"}).encode(),
        FRAME + b"\0" + json_format.ParseDict({**fields, "vehicle_id": "first"}, ours()).SerializeToString(),
        FRAME + b"\x02\x02" + json_format.ParseDict({**fields, "vehicle_id": "second"}, ours()).SerializeToString(),
    ]
    avro = FRAME + b"\x06T01\x282026-03-09T23:01:00Z" + struct.pack("<dd", 31.21, 121.44)
    broker.send("late", [("T01", payload) for payload in (*framed, avro, None)], partition=1)
    daemon.wait_for(positions=88)
    outcomes = {outcome: daemon.metric("events_total", outcome=outcome) for outcome in ("used", "avro", "tombstone")}
    assert outcomes == {"used": used + 6, "avro": 1, "tombstone": 1}
    assert 'reason="avro"' in daemon.log and "tombstone" not in daemon.log


def start_on_positions(broker, start_daemon, tmp_path):
    config = f"kafka.group = '{broker.name('daemon')}'"
    return start_daemon(*NETWORK, "--positions", broker.url("positions"), "--state", tmp_path / "state", config=config)


def publish_positions(broker, since, until):
    return broker.publish(since, until, streams=["positions"])["positions"]


def upsets(daemon):
    return daemon.metric("records_lost_total"), daemon.metric("partitions_replaced_total")


def test_one_name_on_two_clusters_keeps_two_offsets(broker, start_daemon, tmp_path, request):
    second = Kafka(tmp_path)
    request.addfinalizer(second.kill)
    brokers = {"positions": broker, "taps": Broker(second, broker.prefix)}

    def publish(since, until):
        for stream, each in brokers.items():
            each.send("events", [("", json.dumps(row).encode()) for row in sample(stream, since, until)])
        return {stream: len(sample(stream, until=until)) for stream in brokers}

    for each in brokers.values():
        each.create(events=1)
    sources = [word for stream, each in brokers.items() for word in (f"--{stream}", each.url("events"))]
    daemon = start_daemon(*NETWORK, *sources, "--state", tmp_path / "state")
    daemon.wait_for(**publish("00:00", "07:00"))
    daemon.stop()
    counts = publish("07:00", "08:30")
    daemon.start()
    daemon.wait_for(**counts)
    assert upsets(daemon) == (0, 0)

    second.kill()
    pings = sample("positions", "08:30", "08:40")
    broker.send("events", [("", json.dumps(row).encode()) for row in pings])
    daemon.wait_for(positions=counts["positions"] + len(pings))
    eventually(lambda: daemon.metric("source_failing", stream="taps"))
    assert daemon.metric("source_failing", stream="positions") == 0


@pytest.mark.parametrize("state", ["running", "briefly frozen", "frozen", "stopped"])
def test_a_topic_that_is_made_anew_is_read_from_its_start(broker, start_daemon, tmp_path, state):
    broker.create(positions=2)
    daemon = start_on_positions(broker, start_daemon, tmp_path)
    daemon.wait_for(positions=publish_positions(broker, "00:00", "06:20"))
    # The first new topic is longer than the old, and the second is shorter and has fewer partitions.
    for partitions, since, until in [(2, "06:20", "07:00"), (1, "07:00", "07:02")]:
        if state == "stopped":
            daemon.stop()
        elif state != "running":
            daemon.process.send_signal(signal.SIGSTOP)
        broker.delete("positions")
        broker.create(positions=partitions)
        count = publish_positions(broker, since, until)
        if state == "stopped":
            daemon.start()
        elif state != "running":
            # After a brief pause, the consumer meets no error and has no cause of its own to look again.
            time.sleep(5 if state == "frozen" else 0)
            daemon.process.send_signal(signal.SIGCONT)
        daemon.wait_for(positions=count)
        assert daemon.metric("partitions_replaced_total") >= partitions and "has been replaced" in daemon.log
        eventually(lambda: daemon.metric("source_failing") == 0)


@pytest.mark.parametrize("state", ["frozen", "stopped"])
def test_records_that_retention_takes_first_are_counted(broker, start_daemon, tmp_path, state):
    broker.create(positions=1)
    daemon = start_on_positions(broker, start_daemon, tmp_path)
    read = publish_positions(broker, "00:00", "06:30")
    daemon.wait_for(positions=read)
    if state == "stopped":
        daemon.stop()
    else:
        daemon.process.send_signal(signal.SIGSTOP)
        # The fetch that was under way must come back empty.
        time.sleep(1)
    lost = publish_positions(broker, "06:30", "07:00") - read
    broker.configure("positions", {"retention.ms": "1"})
    eventually(lambda: not broker.read("positions"))
    broker.configure("positions", {"retention.ms": "-1"})
    time.sleep(1)
    total = publish_positions(broker, "07:00", "07:10")
    if state == "stopped":
        daemon.start()
    else:
        daemon.process.send_signal(signal.SIGCONT)
    daemon.wait_for(positions=total - lost)
    assert upsets(daemon) == (lost, 0) and f"records={lost}" in daemon.log
    assert daemon.client()("GetStatus").status.feeds[0].lost_records == lost


def test_a_compacted_topic_is_read_on_although_the_last_record_read_has_gone(broker, start_daemon, tmp_path):
    compaction = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    broker.create(positions=1)
    daemon = start_on_positions(broker, start_daemon, tmp_path)
    broker.send("positions", [("retired", None)])
    read = 1 + publish_positions(broker, "00:00", "06:30")
    daemon.wait_for(positions=read)
    daemon.stop()

    publish_positions(broker, "06:30", "06:35")
    broker.configure("positions", compaction)
    time.sleep(1)
    # Only a segment that has been closed is compacted.
    broker.send("positions", [("closing", None)])
    eventually(lambda: len(broker.read("positions")) < 30)
    offsets = [message.offset() for message in broker.read("positions")]
    assert offsets[0] == 0 and read - 1 not in offsets
    daemon.start()
    daemon.wait_for(positions=read + sum(offset >= read for offset in offsets))
    assert upsets(daemon) == (0, 0) and daemon.metric("events_total", outcome="tombstone") == 2


def test_only_committed_transactions_are_read_and_their_markers_are_no_lag(broker, start_daemon, tmp_path):
    broker.create(positions=1)
    producer = Producer({**broker.settings, "transactional.id": broker.name("avl")})
    producer.init_transactions(30)

    def transact(since, until, end):
        producer.begin_transaction()
        for row in sample("positions", since, until):
            producer.produce(broker.name("positions"), json.dumps(row).encode())
        producer.flush(30)
        end(30)

    transact("00:00", "06:20", producer.commit_transaction)
    transact("09:00", "09:10", producer.abort_transaction)
    daemon = start_on_positions(broker, start_daemon, tmp_path)
    daemon.wait_for(positions=len(sample("positions", until="06:20")))
    _, end = broker.consumer().get_watermark_offsets(TopicPartition(broker.name("positions"), 0), 30)
    eventually(lambda: broker.committed("daemon", "positions") == end)
    assert daemon.metric("consumer_lag_records") == 0
    daemon.kill()

    transact("06:20", "06:30", producer.commit_transaction)
    daemon.start()
    daemon.wait_for(positions=len(sample("positions", until="06:30")))
    assert upsets(daemon) == (0, 0)
