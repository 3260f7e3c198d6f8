"""The state folder under faults, and new timetables."""

import gzip
import json
import resource
import shutil
import signal
import subprocess

import grpc
from harness import NETWORK, ROOT, SAMPLE, binary, eventually, sample, sample_files


def counts(until):
    return {stream: len(sample(stream, until=until)) for stream in ("positions", "taps")}


def refusal(state):
    command = [
        binary(),
        "run",
        *NETWORK,
        "--positions",
        "grpc://",
        "--grpc",
        "127.0.0.1:0",
        "--http",
        "127.0.0.1:0",
        "--state",
        state,
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30, check=False)
    assert done.returncode == 1
    return done.stderr


def test_a_second_daemon_and_a_truncated_checkpoint_are_refused(start_daemon, tmp_path):
    state = tmp_path / "state"
    daemon = start_daemon(*NETWORK, *sample_files(tmp_path, "07:00"), "--state", state)
    daemon.wait_for(**counts("07:00"))
    assert "in use by another headwayd" in refusal(state)
    daemon.stop()
    file = state / "headwayd.redb"
    truncated = file.read_bytes()[:9000]
    file.write_bytes(truncated)
    assert "headwayd.redb: is damaged" in refusal(state) and file.read_bytes() == truncated


def test_a_full_disk_is_survived_and_no_change_is_acknowledged_meanwhile(start_daemon, tmp_path):
    # A limit on file size makes writes fail as a full disk does, and needs no privileges.
    wrapper = ["sh", "-c", 'trap "" XFSZ; exec "$@"', "sh"]
    daemon = start_daemon(*NETWORK, "--positions", "grpc://", "--state", tmp_path / "state", wrapper=wrapper)
    client, pin = daemon.client(), {"route_id": "T", "change": {"expected_version": 1}}
    ping = {"vehicle_id": "a", "event_timestamp": "2026-03-10T00:00:00Z", "latitude": 31.21, "longitude": 121.44}

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    assert client.code("PushEvents", positions=[ping])[0] == grpc.StatusCode.UNAVAILABLE
    code, message = client.code("PinRoute", **pin)
    assert code == grpc.StatusCode.UNAVAILABLE and "cannot be written" in message
    assert client("GetPlan").plan.version == 1 and daemon.metric("checkpoints_total", outcome="failed") >= 1

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    eventually(lambda: daemon.metric("checkpoints_total", outcome="written"))
    assert client("PinRoute", **pin).plan.version == 2
    daemon.kill()
    daemon.start()
    assert daemon.metric("events_total", outcome="used") == 1 and daemon.client()("GetPlan").plan.version == 2


def test_an_early_checkpoint_opens_and_carries_on_with_pushed_records(start_daemon, tmp_path):
    """It is the sample up to 08:00, with route B pinned and route A set to 12 minutes."""
    fixture = ROOT / "tests/data/checkpoints/v1.redb.gz"
    (tmp_path / "state").mkdir()
    (tmp_path / "state/headwayd.redb").write_bytes(gzip.decompress(fixture.read_bytes()))
    daemon = start_daemon(*NETWORK, "--positions", "grpc://", "--taps", "grpc://", "--state", tmp_path / "state")
    client = daemon.client()
    daemon.wait_for(**counts("08:00"))
    plan, vehicles = client("GetPlan").plan, client("ListVehicles").vehicles
    assert plan.version == 3 and plan.routes[0].headway_minutes == 12 and plan.routes[1].pinned
    assert client("GetStatus").status.period.resilience > 0.9 and len(vehicles) >= 10
    assert daemon.metric("priority_misses_total") == 3
    assert min(link.samples for link in client("ListLinkTimes").links) >= 5

    fields = ("vehicle_id", "event_timestamp", "latitude", "longitude", "trip_id_scheduled")
    client(
        "PushEvents", positions=[{name: row[name] for name in fields} for row in sample("positions", "08:00", "08:06")]
    )
    assert 0.8 < daemon.metric("efficiency_ratio") <= 1


def test_stored_incidents_days_and_controllers_logs_come_back(start_daemon, tmp_path):
    fixtures, radio = ROOT / "tests/data/checkpoints", ROOT / "tests/data/sumo-priority/radio"
    (tmp_path / "state").mkdir()
    (tmp_path / "state/headwayd.redb").write_bytes(gzip.decompress((fixtures / "v2-priority.redb.gz").read_bytes()))
    network = ["--gtfs", radio / "gtfs", "--signals", radio / "signals.csv"]
    sources = ["--positions", "grpc://", "--signal-events", "grpc://"]
    daemon = start_daemon(*network, *sources, "--state", tmp_path / "state", config="positions.stale_secs = 3600")

    def ctl(command):
        return json.loads(subprocess.check_output([binary(), "ctl", "--json", "--grpc", daemon.grpc, command]))

    stored = json.loads(gzip.decompress((fixtures / "v2-priority.answers.json.gz").read_bytes()))
    found = ctl("status")["status"] | ctl("incidents") | ctl("days")
    assert found["silent_vehicles"] == stored["silent_vehicles"] == ["T04"]
    for name in ("incidents", "days", "signals"):
        # A later release may add fields.
        for item, expected in zip(found[name], stored[name], strict=True):
            assert {key: item[key] for key in expected} == expected


def test_a_new_timetable_keeps_what_was_learned_and_a_bad_one_is_refused(start_daemon, tmp_path):
    gtfs = shutil.copytree(SAMPLE / "gtfs", tmp_path / "gtfs")
    daemon = start_daemon("--gtfs", gtfs, *sample_files(tmp_path, "07:00"))
    daemon.wait_for(**counts("07:00"))
    client = daemon.client()
    learned = {(link.from_stop_id, link.to_stop_id): link.samples for link in client("ListLinkTimes").links}

    for name in ("trips.txt", "stop_times.txt"):
        lines = (gtfs / name).read_text().splitlines(keepends=True)
        (gtfs / name).write_text("".join(line for line in lines if not line.startswith(("B,", "B-"))))
    daemon.process.send_signal(signal.SIGHUP)
    # Route B has buses running, so this takes force.
    eventually(lambda: daemon.metric("reload_failures_total") == 1)
    client("ForceReload")
    eventually(lambda: client("ListCorridors").corridors[0].route_ids == ["A", "T"])
    kept = {(link.from_stop_id, link.to_stop_id): link.samples for link in client("ListLinkTimes").links}
    assert len(kept) > 25 and kept.items() < learned.items()

    (gtfs / "stops.txt").write_text("nonsense")
    code, message = client.code("Reload")
    assert code == grpc.StatusCode.FAILED_PRECONDITION and "stops.txt" in message
    assert len(client("GetPlan").plan.routes) == 2 and daemon.metric("reload_failures_total") == 2


def test_the_daemon_exits_when_a_core_task_dies(tmp_path):
    command = [
        binary(),
        "run",
        *NETWORK,
        "--positions",
        tmp_path / "absent.csv",
        "--grpc",
        "127.0.0.1:0",
        "--http",
        "127.0.0.1:0",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30, check=False)
    assert done.returncode == 1 and "absent.csv" in done.stderr
