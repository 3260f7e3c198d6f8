"""The output topics, on Apache Kafka."""

import io
import json
import random
import subprocess
import zipfile

import pytest
from harness import NETWORK, binary, eventually
from test_kafka_security import as_user, scram

BROKER_LIMIT_BYTES = 1_048_588


def outputs(broker, *names):
    lines = [f"kafka.outputs.{name} = '{broker.url(name)}'\n" for name in names]
    return f"kafka.group = '{broker.name('daemon')}'\n" + "".join(lines)


def ids(broker, topic):
    return [dict(message.headers())["id"].decode() for message in broker.read(topic)]


def test_outputs_dead_letters_and_offsets_are_published(broker, start_daemon, tmp_path):
    names = ["stop_visits", "efficiency", "plans", "incidents", "dead_letters"]
    broker.create(positions=1, taps=1, **dict.fromkeys(names, 1))
    counts = broker.publish(until="07:05")
    broker.send("taps", [("", b'{"token_id": "4111-secret-card", "event_timestamp": "soon"}')])
    broker.send("positions", [("", b"\xff not a ping"), ("T01", None)])
    daemon = start_daemon(*NETWORK, *broker.sources(), "--state", tmp_path / "state", config=outputs(broker, *names))
    daemon.wait_for(positions=counts["positions"] + 2, taps=counts["taps"] + 1)

    eventually(lambda: broker.committed("daemon", "positions") == counts["positions"] + 2)
    reasons = [dict(message.headers())["reason"] for message in broker.read("dead_letters")]
    assert sorted(reasons) == [b"bad_time", b"malformed"]
    assert "cannot be decoded" in daemon.log and "secret-card" not in daemon.log
    visits, rates, plans = ([json.loads(message.value()) for message in broker.read(name)] for name in names[:3])
    assert len({visit["id"] for visit in visits}) == len(visits) > 300
    assert rates[0]["absent_reason"] and 0.8 < rates[-1]["efficiency"] <= 1
    assert [plan["id"] for plan in plans] == ["all/1"]
    bunch = [json.loads(message.value()) for message in broker.read("incidents")]
    assert [(each["event"], each["incident"]["vehicle_id"]) for each in bunch] == [("opened", "T02"), ("closed", "T02")]
    # These bytes of a stored batch are its producer's id, which is -1 unless it is idempotent.
    [segment] = (broker.kafka.folder / "data-1").glob(f"{broker.name('plans')}-0/*.log")
    assert int.from_bytes(segment.read_bytes()[43:51], signed=True) >= 0


@pytest.mark.parametrize("refusal", ["ACL", "does not exist", "max.message.bytes"])
def test_a_refused_output_holds_the_checkpoint_back_and_is_delivered_whole(broker, start_daemon, tmp_path, refusal):
    broker.create(positions=1, taps=1)
    counts = broker.publish(until="07:00")
    user = scram(broker, tmp_path)
    acls = [("Read", "topic", "positions"), ("Read", "topic", "taps"), ("Read", "group", "daemon")]
    acls += [("Write", "topic", "plans"), ("Describe" if refusal == "ACL" else "Write", "topic", "stop_visits")]
    for acl in acls:
        broker.allow("daemon", *acl)
    broker.create(plans=1)
    if refusal != "does not exist":
        broker.create({"max.message.bytes": "100"} if refusal == "max.message.bytes" else {}, stop_visits=1)
    config = outputs(broker, "stop_visits", "plans") + as_user(user)
    daemon = start_daemon(*NETWORK, *broker.sources(), "--state", tmp_path / "state", config=config)

    def is_held_back():
        warnings = daemon.client()("GetStatus").status.warnings
        is_named = any("stop_visits" in warning and refusal in warning for warning in warnings)
        return is_named and daemon.metric("events_total") == sum(counts.values())

    eventually(is_held_back)
    assert [daemon.metric("output_failing", output=name) for name in ("stop_visits", "plans")] == [1, 0]
    assert daemon.metric("checkpoints_total", outcome="failed") and refusal in daemon.log
    assert broker.committed("daemon", "positions") < counts["positions"] and ids(broker, "plans") == ["all/1"]
    # What was waiting dies with the process, and is made again from the records.
    daemon.kill()
    daemon.start()
    eventually(is_held_back)
    waiting = daemon.metric("output_waiting_messages", output="stop_visits")

    if refusal == "ACL":
        broker.allow("daemon", "Write", "topic", "stop_visits")
    elif refusal == "does not exist":
        broker.create(stop_visits=1)
    else:
        broker.configure("stop_visits", {"max.message.bytes": "2000"})
    eventually(lambda: broker.committed("daemon", "positions") == counts["positions"])
    assert len(set(ids(broker, "stop_visits"))) == waiting > 300
    assert daemon.metric("output_failing") == daemon.metric("outputs_dropped_total") == 0
    assert daemon.readiness() == (True, "ready")


def test_a_dead_letter_that_is_too_large_is_sent_without_its_payload(broker, start_daemon, tmp_path):
    broker.create(positions=1)
    broker.create({"max.message.bytes": "2000"}, dead_letters=1)
    broker.send("positions", [("", b"\xff"), ("", b"\xff" + random.Random(1).randbytes(4999)), ("", b"\xfe")])
    config = outputs(broker, "dead_letters")
    start_daemon(*NETWORK, "--positions", broker.url("positions"), "--state", tmp_path / "state", config=config)
    eventually(lambda: broker.committed("daemon", "positions") == 3)
    letters = {
        each.key(): (each.value(), dict(each.headers()).get("omitted_bytes")) for each in broker.read("dead_letters")
    }
    assert list(letters.values()) == [(b"\xff", None), (b"", b"5000"), (b"\xfe", None)]


def test_settings_that_rule_out_idempotence_still_work(broker, start_daemon):
    broker.create(plans=1)
    start_daemon(*NETWORK, "--positions", "grpc://", config=outputs(broker, "plans") + "kafka.settings.acks = 1")
    eventually(lambda: ids(broker, "plans") == ["all/1"])


def test_the_plan_of_a_city_reaches_a_default_broker_and_its_export_a_default_client(broker, start_daemon, tmp_path):
    city = tmp_path / "city"
    span = ["--date", "2026-03-10", "--from", "07:00", "--until", "07:05"]
    subprocess.run(
        [binary(), "simulate", "--city", "6000", *span, "--out", city], check=True, stdout=subprocess.DEVNULL
    )
    broker.create(plans=1)
    sources = ["--gtfs", city / "gtfs", "--positions", city / "vehicle_locations.csv"]
    daemon = start_daemon(*sources, "--state", tmp_path / "state", config=outputs(broker, "plans"))
    eventually(lambda: daemon.metric("events_total") and broker.read("plans"))
    # A first start lists the departures that follow the wall clock, which are few late at night. A restart goes by
    # the records' time.
    daemon.kill()
    daemon.start()
    [plan] = eventually(lambda: broker.read("plans")[1:])
    assert len(plan.value()) > BROKER_LIMIT_BYTES and len(json.loads(plan.value())["routes"]) == 250

    feed = b"".join(part.gtfs_zip_part for part in daemon.client()("StreamExport"))
    assert len(feed) > 4 << 20 and zipfile.ZipFile(io.BytesIO(feed)).testzip() is None
