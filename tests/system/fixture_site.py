"""The folder, broker and daemon in which a fixture of stored state is made or reopened."""

from __future__ import annotations

import gzip
import json
import subprocess
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from apache_kafka import Kafka
from broker import Broker
from harness import SAMPLE, Daemon, Json, Row, binary, eventually, sample

FILES_UNTIL = "06:46"
FILES = {"positions": "vehicle_locations.csv", "taps": "fare_transactions.csv"}
PARTITIONS = {"positions": 2, "taps": 1}
NETWORK_NAME = "city"
# Any gain brings a proposal, and it stays open. Nothing goes stale while a slow machine asks its questions.
SETTINGS = """\
positions.stale_secs = 3600
planning = { min_gain = 0, min_plan_life_minutes = 0, review_minutes = 5, proposal_life_minutes = 60 }
corridors = [{ name = "all", spare_buses = 2 }]
"""


def write_gzipped(path: Path, content: bytes) -> None:
    path.write_bytes(gzip.compress(content, mtime=0))


class Site:
    def __init__(self, folder: Path, cleanup: ExitStack, is_cluster: bool, settings: str) -> None:
        self.folder = folder
        self.cleanup = cleanup
        self.is_cluster = is_cluster
        self.settings = settings
        self.state_file = folder / "state/headwayd.redb"
        self.broker = Broker(Kafka(folder))
        cleanup.callback(self.broker.kafka.kill)
        self.broker.create(state=1, **PARTITIONS)
        # The next offset of each partition, and the records that the daemon should have counted.
        self.offsets = {stream: [0] * count for stream, count in PARTITIONS.items()}
        self.records = dict.fromkeys(PARTITIONS, 0)

    def start_on_files(self) -> None:
        """The files have the same bytes as those that `sample_until` gives the Rust tests."""
        for stream, name in FILES.items():
            header, *lines = gzip.decompress((SAMPLE / f"{name}.gz").read_bytes()).decode().splitlines()
            kept = [line for line in lines if line.split("-10T")[1] < FILES_UNTIL]
            (self.folder / name).write_text("\n".join([header, *kept, ""]))
            self.records[stream] += len(kept)
        self.start(FILES)

    def start_on_kafka(self) -> None:
        self.start({stream: self.broker.url(stream) for stream in PARTITIONS})

    def start(self, sources: dict[str, str]) -> None:
        sources = {"gtfs": f"{SAMPLE}/gtfs", "signals": f"{SAMPLE}/signals.csv", **sources}
        network = "".join(f"{table}.source = '{source}'\n" for table, source in sources.items()) + self.settings
        if self.is_cluster:
            (self.folder / "network.toml").write_text(network)
            member = (
                f"cluster = {{ group = 'control', topic = '{self.broker.url('state')}' }}\n"
                f"networks = [{{ name = '{NETWORK_NAME}', config = 'network.toml' }}]\n"
            )
            self.daemon = Daemon(self.folder, [], member)
        else:
            self.daemon = Daemon(self.folder, ["--state", str(self.state_file.parent)], network)
        self.cleanup.callback(self.daemon.kill)
        eventually(lambda: self.daemon.metric("plan_version"))

    def send(self, stream: str, rows: list[Row], partition: int | None = None) -> None:
        """With no partition given, each vehicle keeps to one."""
        for index in range(PARTITIONS[stream]):
            if partition is None:
                ours = [row for row in rows if zlib.crc32(row["vehicle_id"].encode()) % PARTITIONS[stream] == index]
            else:
                ours = rows if index == partition else []
            self.broker.send(stream, (("", json.dumps(row).encode()) for row in ours), partition=index)
            self.offsets[stream][index] += len(ours)
        self.records[stream] += len(rows)

    def publish(self, since: str, until: str) -> None:
        for stream in ("taps", "positions"):
            self.send(stream, sample(stream, since, until))

    def wait_for_records(self) -> None:
        self.daemon.wait_for(**self.records)

    def is_checkpointed(self) -> bool:
        """The daemon commits offsets only once they are in a checkpoint."""
        return all(
            self.broker.committed("headwayd", stream, partition) == offset
            for stream, offsets in self.offsets.items()
            for partition, offset in enumerate(offsets)
        )

    def ctl(self, *args: str) -> Json:
        command = [binary(), "ctl", "--json", "--grpc", self.daemon.grpc, *args]
        reply: Json = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        return reply

    def last_messages(self, stream: str) -> list[Json]:
        """A daemon that resumes looks for the last message of each partition."""
        lasts = [self.broker.read(stream, partition)[-1] for partition in range(PARTITIONS[stream])]
        return [{"stamp_millis": last.timestamp()[1], "payload": last.value().decode()} for last in lasts]

    def describe(self, stored_until: str) -> Json:
        """What it takes to reopen the state as it is now."""
        return {
            "network": NETWORK_NAME,
            "settings": self.settings,
            "files_until": FILES_UNTIL,
            "stored_until": stored_until,
            "offsets": {stream: list(offsets) for stream, offsets in self.offsets.items()},
            "last_messages": {stream: self.last_messages(stream) for stream in PARTITIONS},
            "records": dict(self.records),
        }


@contextmanager
def open_site(is_cluster: bool, settings: str = SETTINGS) -> Iterator[Site]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        yield Site(Path(folder), cleanup, is_cluster, settings)
