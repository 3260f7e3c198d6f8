"""Starts daemons and brokers on loopback, and talks to them as outside programs do."""

from __future__ import annotations

import csv
import gzip
import io
import json
import os
import re
import signal
import socket
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import grpc
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic
from google.protobuf import json_format, message_factory
from google.protobuf.descriptor_pool import DescriptorPool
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


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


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
            if name.startswith("Watch"):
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


class Broker:
    """A Kafka-compatible broker in another process. `kind` is noida or tansu."""

    def __init__(self, folder: Path, kind: str = "noida") -> None:
        port = free_port()
        self.address, self.port = f"127.0.0.1:{port}", port
        program, url = os.environ[f"HEADWAYD_TEST_{kind.upper()}"], f"tcp://{self.address}"
        self.command = {
            "noida": [
                program,
                "start",
                "--only",
                "kafka",
                "--host",
                "127.0.0.1",
                "--kafka-port",
                str(port),
                "--data-dir",
                str(folder / "broker"),
            ],
            "tansu": [
                program,
                "broker",
                "--listener-url",
                url,
                "--advertised-listener-url",
                url,
                "--storage-engine",
                "memory://tansu/",
            ],
        }[kind]
        self.settings: Json = {"bootstrap.servers": self.address, "log_level": 0}
        self.start()

    def start(self) -> None:
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

        def is_listening() -> bool:
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        eventually(is_listening)

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait(timeout=30)

    def url(self, topic: str) -> str:
        return f"kafka://{self.address}/{topic}"

    def sources(self) -> list[str]:
        return ["--positions", self.url("positions"), "--taps", self.url("taps")]

    def create(self, **partitions: int) -> None:
        admin = AdminClient(self.settings)
        topics = [NewTopic(name, count, 1, config={"retention.ms": "-1"}) for name, count in partitions.items()]
        for created in admin.create_topics(topics).values():
            created.result(timeout=30)

    def send(self, topic: str, messages: Iterable[tuple[str, bytes]], codec: str = "none", partition: int = -1) -> None:
        failures: list[object] = []
        producer = Producer({**self.settings, "compression.codec": codec, "linger.ms": 20, "batch.num.messages": 500})
        for key, payload in messages:
            producer.produce(
                topic, payload, key, partition=partition, on_delivery=lambda error, _: failures.append(error)
            )
        assert producer.flush(60) == 0 and not any(failures)

    def publish(self, since: str = "00:00", until: str = "24:00") -> dict[str, int]:
        """Sends the sample as TIDES JSON, and returns how many records each topic then has."""
        for stream in ("taps", "positions"):
            self.send(stream, ((row["vehicle_id"], json.dumps(row).encode()) for row in sample(stream, since, until)))
        return {stream: len(sample(stream, until=until)) for stream in ("positions", "taps")}

    def read(self, topic: str) -> list[Any]:
        """Every message of a topic with one partition."""
        consumer = Consumer({**self.settings, "group.id": "reader", "enable.partition.eof": True})
        consumer.assign([TopicPartition(topic, 0, 0)])
        messages = []
        while (message := consumer.poll(10)) is not None and not message.error():
            messages.append(message)
        consumer.close()
        return messages
