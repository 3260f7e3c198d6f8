"""GTFS-Realtime over HTTP, with messages made by the official bindings."""

import resource
import shutil
import socket
import threading
import time
from contextlib import ExitStack
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from google.transit import gtfs_realtime_pb2
from harness import NETWORK, SAMPLE, eventually, sample

CONFIG = "[positions]\npoll_secs = 0.1\nheaders = { x-api-key = 'sesame' }"


def message(pings):
    feed = gtfs_realtime_pb2.FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": 1773097200})
    for index, ping in enumerate(pings):
        vehicle = feed.entity.add(id=str(index)).vehicle
        vehicle.vehicle.id, vehicle.trip.trip_id = ping["vehicle_id"], ping["trip_id_scheduled"]
        vehicle.timestamp = int(datetime.fromisoformat(ping["event_timestamp"]).timestamp())
        vehicle.position.latitude, vehicle.position.longitude = float(ping["latitude"]), float(ping["longitude"])
        vehicle.position.speed, vehicle.position.bearing = float(ping["speed"]), float(ping["heading"])
    return feed.SerializeToString()


@pytest.fixture
def feed():
    """A server whose `reply` is a status, headers and a body; with no status it hangs."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append((time.monotonic(), self.headers))
            status, headers, body = server.reply
            if status is None:
                released.wait(30)
                return
            is_same = "ETag" in headers and self.headers["If-None-Match"] == headers["ETag"]
            self.send_response(304 if is_same else status)
            for name, value in {**headers, "Content-Length": 0 if is_same else len(body)}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(b"" if is_same else body)

        def log_message(self, *_):
            pass

    server, released = ThreadingHTTPServer(("127.0.0.1", 0), Handler), threading.Event()
    server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}/vehicles?key=hidden"
    server.reply = (200, {"ETag": '"1"'}, message(sample("positions", "07:00", "07:05")))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    released.set()
    server.shutdown()


def test_buses_are_tracked_with_a_key_and_conditional_requests(feed, start_daemon):
    daemon = start_daemon(*NETWORK, "--positions", feed.url, config=CONFIG)
    eventually(lambda: len(feed.requests) >= 5)
    daemon.wait_for(positions=len(sample("positions", "07:00", "07:05")))
    assert all(headers["x-api-key"] == "sesame" for _, headers in feed.requests)
    vehicles = daemon.client()("ListVehicles").vehicles
    assert len(vehicles) >= 10 and all(vehicle.trip_id for vehicle in vehicles)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((None, {}, b""), "no whole reply within 10 s"),
        ((200, {}, b"<html>Sign in</html>"), "HTML"),
        ((200, {}, b""), "empty"),
        ((200, {}, bytes((32 << 20) + 1)), "over the limit"),
        ((200, {}, b'{"error": "bad key"}'), "names no vehicle"),
        ((200, {}, b'{"note": "' + b"x" * (4 << 20) + b'"}'), "4 MiB of JSON"),
        ((200, {}, b"<Siri><ServiceDelivery><EstimatedTimetableDelivery/></ServiceDelivery></Siri>"), "SIRI-ET"),
        ((429, {}, b""), "429"),
        ((302, {"Location": "/vehicles"}, b""), "too many redirects"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failing_feed_is_survived_with_its_cause(feed, start_daemon, reply, cause):
    good, feed.reply = feed.reply, reply
    daemon = start_daemon(*NETWORK, "--positions", feed.url, config=CONFIG)
    client = daemon.client()
    assert cause in eventually(lambda: client("GetStatus").status.feeds[0].error)
    assert "hidden" not in daemon.log and "sesame" not in daemon.log
    feed.reply = good
    eventually(lambda: daemon.metric("events_total", outcome="used"))
    assert not client("GetStatus").status.feeds[0].error


def test_retry_after_is_obeyed_and_a_message_with_no_vehicles_is_no_fault(feed, start_daemon):
    feed.reply = (429, {"Retry-After": 2}, b"")
    daemon = start_daemon(*NETWORK, "--positions", feed.url, config=CONFIG)
    eventually(lambda: "429" in daemon.log)
    feed.reply = (200, {}, message([]))
    eventually(lambda: len(feed.requests) >= 3)
    assert feed.requests[1][0] - feed.requests[0][0] >= 2
    status = daemon.client()("GetStatus").status
    assert status.feeds[0].stale and not status.feeds[0].error and status.absent_reason == "no_data"


def test_a_timetable_comes_from_a_url_and_a_reload_fetches_it_again(feed, start_daemon, tmp_path):
    feed.reply = (200, {}, Path(shutil.make_archive(tmp_path / "gtfs", "zip", SAMPLE / "gtfs")).read_bytes())
    daemon = start_daemon("--gtfs", feed.url, "--positions", "grpc://")
    daemon.client()("Reload")
    assert len(feed.requests) == 2
    feed.reply = (403, {}, b"")
    _, message = daemon.client().code("Reload")
    assert "403" in message and "hidden" not in message + daemon.log


def test_more_idle_clients_than_there_are_files_stop_nothing(feed, start_daemon):
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    daemon = start_daemon(*NETWORK, "--positions", feed.url, config=CONFIG, wrapper=["prlimit", "--nofile=1024"])
    with ExitStack() as idle:
        for address in (daemon.http, daemon.grpc):
            host, port = address.split(":")
            for _ in range(1_100):
                idle.enter_context(socket.create_connection((host, int(port))))
        polls = len(feed.requests)
        eventually(lambda: len(feed.requests) > polls + 2)
        assert daemon.get("/healthz") == b"ok\n"
        assert not daemon.client()("GetStatus").status.feeds[0].error
