"""Starts daemons on loopback, and talks to them as outside programs do."""

from __future__ import annotations

import csv
import gzip
import io
import json
import os
import random
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import grpc
from google.protobuf import json_format, message_factory
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "tests/data/sumo-corridor"
NETWORK = ["--gtfs", str(SAMPLE / "gtfs"), "--signals", str(SAMPLE / "signals.csv")]
SERVICE = "headwayd.v1.ControlService"

Row = dict[str, str]
Json = dict[str, Any]
T = TypeVar("T")


def binary() -> str:
    return os.environ["HEADWAYD_TEST_BINARY"]


def shared_data() -> Path:
    return Path(os.environ["HEADWAYD_TEST_DATA"])


def jars(program: str) -> str:
    """The class path of one of the programs in .ci/java."""
    return f"{os.environ['HEADWAYD_TEST_JARS']}/{program}/*"


def rows(path: Path) -> list[Row]:
    raw = path.read_bytes()
    text = (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


def write_rows(path: Path, table: list[Row]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(table[0]), extrasaction="ignore")
        writer.writeheader()
        writer.writerows(table)
    return path


@cache
def sample(stream: str, since: str = "00:00", until: str = "24:00") -> list[Row]:
    """The sample's records between two times of day, in the order in which they were delivered."""
    name = "vehicle_locations" if stream == "positions" else "fare_transactions"
    return [row for row in rows(SAMPLE / f"{name}.csv.gz") if since <= row["event_timestamp"][11:16] < until]


def sample_files(folder: Path, until: str) -> list[str]:
    """Flags that name the sample's records before a time of day."""
    paths = {
        stream: write_rows(folder / f"{stream}.csv", sample(stream, until=until)) for stream in ("positions", "taps")
    }
    return [word for stream, path in paths.items() for word in (f"--{stream}", str(path))]


def replay(out: Path, *args: str | Path) -> Json:
    subprocess.run([binary(), "replay", "--out", out, *args], check=True, stdout=subprocess.DEVNULL)
    summary: Json = json.loads((out / "summary.json").read_text())
    return summary


def simulate(*args: str | Path) -> Json:
    done = subprocess.run([binary(), "simulate", "--json", *args], check=True, capture_output=True)
    score: Json = json.loads(done.stdout)
    return score


def gtfs_errors(feed: bytes, folder: Path) -> list[Json]:
    """The errors that MobilityData's validator finds in a zipped feed."""
    (folder / "feed.zip").write_bytes(feed)
    command = [sys.executable, ROOT / "tests/system/validate_gtfs.py", folder / "feed.zip", folder / "report"]
    subprocess.run(list(map(str, command)), check=True, capture_output=True, timeout=120)
    report, failures = (
        json.loads((folder / f"report/{name}.json").read_text()) for name in ("report", "system_errors")
    )
    assert report["summary"]["counts"]["Trips"] > 0 and failures["notices"] == []
    return [notice for notice in report["notices"] if notice["severity"] == "ERROR"]


def dispatch_client(folder: Path) -> list[str]:
    """The command that runs the example client, with its stubs made in a folder."""
    protos = map(str, (ROOT / "proto/headwayd/v1").glob("*.proto"))
    outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT}/proto", *outputs, *protos], check=True)
    return ["env", f"PYTHONPATH={folder}", sys.executable, str(ROOT / "examples/dispatch.py")]


def free_port() -> int:
    """It is below the ports that the system hands out, so no connection takes it while its server is down."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def eventually(check: Callable[[], T | None], secs: float = 60) -> T:
    deadline = time.monotonic() + secs
    while not (result := check()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


class Client:
    """A gRPC client that knows the service only through reflection."""

    def __init__(self, channel: grpc.Channel, token: str | None = None) -> None:
        self.channel = channel
        self.metadata = [("authorization", f"Bearer {token}")] if token else []
        self.service = DescriptorPool(ProtoReflectionDescriptorDatabase(channel)).FindServiceByName(SERVICE)

    def start(self, name: str, fields: Json, timeout: float = 120) -> Any:
        method = self.service.methods_by_name[name]
        request_type, reply_type = map(message_factory.GetMessageClass, (method.input_type, method.output_type))
        kind = "_".join(
            "stream" if streams else "unary" for streams in (method.client_streaming, method.server_streaming)
        )
        call = getattr(self.channel, kind)(f"/{SERVICE}/{name}", request_type.SerializeToString, reply_type.FromString)
        request = json_format.ParseDict(fields, request_type())
        return call(iter([request]) if method.client_streaming else request, metadata=self.metadata, timeout=timeout)

    def __call__(self, name: str, **fields: Any) -> Any:
        return self.start(name, fields)

    def code(self, name: str, **fields: Any) -> tuple[grpc.StatusCode, str]:
        try:
            reply = self(name, **fields)
            if name.startswith(("Watch", "Stream", "Retime")):
                next(reply)
        except grpc.RpcError as error:
            return error.code(), error.details() or ""
        return grpc.StatusCode.OK, ""


class Daemon:
    def __init__(self, folder: Path, args: list[str], config: str | None = "", wrapper: Iterable[str] = ()) -> None:
        """With `config` None, it is the demo."""
        self.folder, self.log_path = folder, folder / "daemon.log"
        (folder / "headwayd.toml").write_text(config or "")
        command = ["demo"] if config is None else ["run", "--config", str(folder / "headwayd.toml")]
        listen = ["--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0"]
        self.command = [*wrapper, binary(), *command, *listen, *args]
        self.start()

    def start(self) -> None:
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)

        def addresses() -> re.Match[str] | None:
            assert self.process.poll() is None, self.log
            return re.search(r"listening grpc=(\S+) http=(\S+)\n", self.log)

        self.grpc, self.http = eventually(addresses).groups()

    @property
    def log(self) -> str:
        return self.log_path.read_text()

    def client(self, token: str | None = None) -> Client:
        return Client(grpc.insecure_channel(self.grpc, [("grpc.use_local_subchannel_pool", 1)]), token)

    def get(self, path: str, token: str = "") -> bytes:
        request = urllib.request.Request(f"http://{self.http}{path}", headers={"Authorization": f"Bearer {token}"})
        with urllib.request.urlopen(request, timeout=30) as reply:
            return bytes(reply.read())

    def readiness(self) -> tuple[bool, str]:
        """Whether /readyz says that it is ready, and its words. gRPC's health service must come to agree."""
        try:
            is_ready, words = True, self.get("/readyz")
        except urllib.error.HTTPError as refusal:
            assert refusal.code == 503
            is_ready, words = False, refusal.read()
        health = health_pb2_grpc.HealthStub(grpc.insecure_channel(self.grpc))
        expected = health_pb2.HealthCheckResponse.SERVING if is_ready else health_pb2.HealthCheckResponse.NOT_SERVING
        requests = [health_pb2.HealthCheckRequest(service=name) for name in ("", SERVICE)]
        eventually(lambda: all(health.Check(request).status == expected for request in requests), 10)
        return is_ready, words.decode().strip()

    def metric(self, name: str, **labels: str) -> float | None:
        """The sum of the matching series, or None if there are none."""
        samples = (
            each for family in text_string_to_metric_families(self.get("/metrics").decode()) for each in family.samples
        )
        values = [
            each.value for each in samples if each.name == f"headwayd_{name}" and labels.items() <= each.labels.items()
        ]
        return sum(values) if values else None

    def wait_for(self, **records: int) -> None:
        eventually(
            lambda: all(self.metric("events_total", stream=stream) == count for stream, count in records.items()), 120
        )

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(timeout=5) == 0, self.log
