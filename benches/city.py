"""Speed and memory on a generated city. docs/performance.md says what each part measures.

    python benches/city.py BINARY FOLDER [PART ...]

The parts are files, corridor, kafka, latency, page, scale and month. FOLDER keeps the generated days between runs.
"""

import csv
import gzip
import json
import multiprocessing
import os
import queue
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from datetime import date, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/system"))

import grpc
from apache_kafka import Kafka
from broker import Broker
from confluent_kafka import Producer
from harness import NETWORK, ROOT, SAMPLE, SERVICE, Daemon, Row, binary, eventually
from playwright.sync_api import sync_playwright

BUSES = 6_000
KAFKA_RECORDS = 1_000_000
PINGS_PER_SEC = 2_000
REORDER_SECS = 45
# The map is the last thing to be drawn, and it is on the screen one frame later.
TIME_THE_MAP = """
window.drawnMs = new Promise((done) => new MutationObserver(() => {
  if (document.querySelector("#map .roads")) requestAnimationFrame(() => setTimeout(() => done(performance.now())));
}).observe(document, { childList: true, subtree: true }));
"""


def report(name: str, value: str) -> None:
    print(f"{name:58}{value}", flush=True)


def timed(*args: str | Path) -> tuple[float, float]:
    """The command's seconds, and its peak memory in MB."""
    started, process = time.monotonic(), subprocess.Popen([binary(), *args], stdout=subprocess.DEVNULL)
    # The peak that a wait reports would include this script's own memory, from before the exec.
    peak_kb = 0
    while process.poll() is None:
        found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
        peak_kb = int(found[1]) if found else peak_kb
        time.sleep(0.02)
    assert process.returncode == 0, args
    return time.monotonic() - started, peak_kb / 1024


def generated(folder: Path, buses: int, *args: str) -> Path:
    city = folder / "_".join([str(buses), *args]).replace(":", "")
    if not (city / "score.json").exists():
        timed("simulate", "--city", str(buses), "--out", city, *args)
    return city


def network(city: Path) -> list[str]:
    return ["--gtfs", f"{city}/gtfs", "--signals", f"{city}/signals.csv"]


def positions(city: Path) -> list[str]:
    return [*network(city), "--positions", f"{city}/vehicle_locations.csv"]


def whole(city: Path) -> list[str]:
    return [*positions(city), "--taps", f"{city}/fare_transactions.csv"]


def replayed(args: list[str]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        return timed("replay", *args, "--out", out)


def table(path: Path) -> Iterator[Row]:
    with path.open(newline="") as file:
        yield from ({name: value for name, value in row.items() if value} for row in csv.DictReader(file))


@contextmanager
def running(args: list[str], config: str = "") -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(Path(folder), [*args, "--state", f"{folder}/state"], config)
        try:
            yield daemon
        finally:
            daemon.kill()


@contextmanager
def broker_with(partitions: int) -> Iterator[Broker]:
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(Kafka(Path(folder), java_options=("-Xmx1g",)))
        try:
            broker.create(positions=partitions)
            yield broker
        finally:
            broker.kafka.kill()


def records_read(daemon: Daemon) -> Callable[[], int]:
    client = daemon.client()
    return lambda: int(client("GetStatus").status.feeds[0].read)


def python_parsing_secs(path: Path) -> float:
    started = time.monotonic()
    with path.open(newline="") as file:
        rows = csv.reader(file)
        header = next(rows)
        when, north, east = (header.index(name) for name in ("event_timestamp", "latitude", "longitude"))
        for row in rows:
            _ = datetime.fromisoformat(row[when]), float(row[north]), float(row[east])
    return time.monotonic() - started


def compare_replay(timetable: list[str], path: Path) -> None:
    """Replays positions alone, beside Python's parsing of them and our own decoding."""
    args = [*timetable, "--positions", str(path)]
    python_secs = python_parsing_secs(path)
    loading_secs = timed("check", *timetable)[0]
    decoding_secs = timed("check", *args)[0] - loading_secs
    replay_secs, replay_mb = replayed([*args, "--no-plans"])
    report("Python's csv, parsing times and coordinates", f"{python_secs:.1f} s")
    report("loading the timetable", f"{loading_secs:.1f} s")
    report("reading and decoding, after that", f"{decoding_secs:.1f} s")
    report("replay of the positions", f"{replay_secs:.1f} s, {replay_mb:.0f} MB")
    report("  its rate over decoding's", f"{decoding_secs / (replay_secs - loading_secs):.2f}")
    report("  its time over Python's", f"{replay_secs / python_secs:.2f}")


def files(folder: Path) -> None:
    city = generated(folder, BUSES)
    day = json.loads((city / "score.json").read_text())
    report("pings, taps", f"{day['positions']:,}, {day['taps']:,}")
    compare_replay(network(city), city / "vehicle_locations.csv")
    report("replay with taps and gauges", "{:.1f} s, {:.0f} MB".format(*replayed([*whole(city), "--no-plans"])))


def corridor(folder: Path) -> None:
    """The sample's morning, repeated on thirty days."""
    header, rows = gzip.decompress((SAMPLE / "vehicle_locations.csv.gz").read_bytes()).decode().split("\n", 1)
    first = date(2026, 3, 10)
    days = [rows.replace(str(first), str(first + timedelta(number))) for number in range(30)]
    path = folder / "corridor.csv"
    path.write_text(header + "\n" + "".join(days))
    report("pings", f"{len(days) * len(rows.splitlines()):,}")
    compare_replay(NETWORK, path)


def kafka(folder: Path) -> None:
    city = generated(folder, BUSES)
    with broker_with(4) as broker:
        pings = islice(table(city / "vehicle_locations.csv"), KAFKA_RECORDS)
        while lot := [(ping["vehicle_id"], json.dumps(ping).encode()) for ping in islice(pings, 50_000)]:
            broker.send("positions", lot)
        discard = [
            "cargo",
            "bench",
            "--quiet",
            "--bench",
            "discard",
            "--",
            broker.kafka.address(),
            "positions",
            "4",
            str(KAFKA_RECORDS),
        ]
        floor_secs = float(subprocess.run(discard, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)
        with running([*network(city), "--positions", broker.url("positions")]) as daemon:
            started, read = time.monotonic(), records_read(daemon)
            eventually(lambda: read() == KAFKA_RECORDS, 120)
            secs = time.monotonic() - started
    report(
        "a bare consumer, and the daemon, records/s", f"{KAFKA_RECORDS / floor_secs:,.0f}, {KAFKA_RECORDS / secs:,.0f}"
    )
    report("  their ratio", f"{floor_secs / secs:.2f}")


def percentiles(secs: list[float]) -> str:
    ordered = sorted(secs)
    return f"{1e3 * ordered[len(ordered) // 2]:.1f} ms, {1e3 * ordered[int(0.99 * len(ordered))]:.1f} ms, of {len(ordered)}"


def latency(folder: Path) -> None:
    """Every signal is dead, so that there are enough flags to time."""
    dead = [
        f"--incident=dead_signal:R{route}-s{after}@05:00+240" for route in range(1, 250, 5) for after in (5, 11, 17)
    ]
    city = folder / "latency"
    if not (city / "score.json").exists():
        timed("simulate", "--city", str(BUSES), "--until", "06:00", "--out", city, *dead)
    pings = list(table(city / "vehicle_locations.csv"))
    warm, live = pings[:-120_000], pings[-120_000:]
    with broker_with(1) as broker:
        for start in range(0, len(warm), 50_000):
            broker.send(
                "positions", ((ping["vehicle_id"], json.dumps(ping).encode()) for ping in warm[start : start + 50_000])
            )
        with running([*network(city), "--positions", broker.url("positions"), "--boardings-per-hour", "400"]) as daemon:
            read = records_read(daemon)
            eventually(lambda: read() == len(warm), 120)
            sent, flags, plan_secs = play(daemon, broker, live)
    # A flag is ready when the clock is the reorder window past the ping of its bus that showed the miss.
    clock, own_times = [each[0] for each in sent], dict[str, list[float]]()
    for ping in live:
        own_times.setdefault(ping["vehicle_id"], []).append(datetime.fromisoformat(ping["event_timestamp"]).timestamp())
    flag_secs = []
    for arrived, miss in flags:
        shown = (each for each in own_times.get(miss.vehicle_id, []) if each >= miss.time.seconds >= clock[0])
        ready = [sent[index][1] for each in shown if (index := bisect_right(clock, each + REORDER_SECS)) < len(sent)]
        flag_secs += [arrived - each for each in ready if each <= arrived][-1:]
    report("record to flag, through the broker: median, p99", percentiles(flag_secs))
    report("GetPlan of 250 routes: median, p99", percentiles(plan_secs))


def time_get_plans(address: str, for_secs: float) -> list[float]:
    """Fetches the plan ten times a second without decoding it, and returns the seconds of each call."""
    call = grpc.insecure_channel(address).unary_unary(f"/{SERVICE}/GetPlan")
    end = time.monotonic() + for_secs
    call_secs = []
    while (started := time.monotonic()) < end:
        call(b"")
        call_secs.append(time.monotonic() - started)
        time.sleep(0.1)
    return call_secs


def play(daemon: Daemon, broker: Broker, pings: list[Row]) -> tuple[list[tuple[float, float]], list[Any], list[float]]:
    """Sends pings at a steady pace. Returns when the clock reached each time, the flags, and the times of GetPlan."""
    done, flags = threading.Event(), queue.SimpleQueue[Any]()
    client, others = daemon.client(), daemon.client()
    watchers = [others.start(name, {}, 600) for name in ("WatchStatus", "WatchPlan", "WatchPriorityMisses") * 33]
    misses = client.start("WatchPriorityMisses", {}, 600)

    def watch() -> None:
        with suppress(grpc.RpcError):
            for reply in misses:
                flags.put((time.monotonic(), reply.miss))

    def search() -> None:
        while not done.is_set():
            others.code("Optimize", method="METHOD_RESILIENT")

    for work in (watch, search):
        threading.Thread(target=work, daemon=True).start()
    # In this process, each call would also wait for its turn among Python's threads.
    caller = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    plan_secs = caller.submit(time_get_plans, daemon.grpc, len(pings) / PINGS_PER_SEC)
    producer, sent, started = Producer({**broker.settings, "linger.ms": 1}), [(0.0, 0.0)], time.monotonic()
    for count, ping in enumerate(pings):
        if count % 20 == 0:
            time.sleep(max(0, started + count / PINGS_PER_SEC - time.monotonic()))
        if (stamp := datetime.fromisoformat(ping["event_timestamp"]).timestamp()) > sent[-1][0]:
            sent.append((stamp, time.monotonic()))
        producer.produce("positions", json.dumps(ping).encode())
        producer.poll(0)
    producer.flush(10)
    time.sleep(2)
    done.set()
    for stream in (*watchers, misses):
        stream.cancel()
    return sent[1:], [flags.get() for _ in range(flags.qsize())], plan_secs.result()


def page(folder: Path) -> None:
    """Chromium opens the control room of the city's early morning five times, once the daemon has reviewed its plan."""
    city = generated(folder, BUSES, "--until", "06:30")
    day = json.loads((city / "score.json").read_text())
    args = [*whole(city), "--log", "info,headwayd::daemon=debug"]
    with running(args, "positions.stale_secs = 3600") as daemon, sync_playwright() as playwright:
        eventually(lambda: records_read(daemon)() == day["positions"] and "was reviewed" in daemon.log, 900)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        times_ms = []
        for _ in range(5):
            tab = browser.new_page(viewport={"width": 1920, "height": 1080})
            tab.add_init_script(TIME_THE_MAP)
            tab.goto(f"http://{daemon.http}/")
            times_ms.append(f"{tab.evaluate('drawnMs'):.0f}")
            routes = tab.locator(".route").count()
            tab.close()
        report(f"from opening the page to {routes} routes drawn", ", ".join(times_ms) + " ms")


def scale(folder: Path) -> None:
    """The same early hours of the city, and of ten times the city."""
    for buses in (BUSES, 10 * BUSES):
        city = generated(folder, buses, "--until", "05:10")
        pings = json.loads((city / "score.json").read_text())["positions"]
        report(
            f"{buses:,} buses, {pings:,} pings",
            "{:.1f} s, {:.0f} MB".format(*replayed([*positions(city), "--no-plans"])),
        )


def month(folder: Path) -> None:
    """One daemon is pushed thirty days of a town of 24 buses."""
    with running([*network(generated(folder, 24)), "--positions", "grpc://", "--taps", "grpc://"]) as daemon:
        for number in range(1, 31):
            with tempfile.TemporaryDirectory() as scratch:
                push(daemon, generated(Path(scratch), 24, "--date", str(date(2026, 3, 1) + timedelta(number))))
            if number in (1, 2, 5, 10, 20, 30):
                resident_mb = int(Path(f"/proc/{daemon.process.pid}/statm").read_text().split()[1]) * 4096 / 2**20
                state_mb = sum(file.stat().st_size for file in (daemon.folder / "state").iterdir()) / 2**20
                report(f"after day {number}: memory, state folder", f"{resident_mb:.0f} MB, {state_mb:.1f} MB")


def push(daemon: Daemon, day: Path) -> None:
    hours: dict[str, dict[str, list[Row]]] = {}
    for stream, name in (("positions", "vehicle_locations"), ("taps", "fare_transactions")):
        for row in table(day / f"{name}.csv"):
            kept = {key: value for key, value in row.items() if key not in ("speed", "heading", "fare_action")}
            hours.setdefault(row["event_timestamp"][:13], {}).setdefault(stream, []).append(kept)
    lines = "".join(json.dumps(hours[hour]) + "\n" for hour in sorted(hours))
    subprocess.run(
        [binary(), "ctl", "--grpc", daemon.grpc, "push"], input=lines.encode(), check=True, stdout=subprocess.DEVNULL
    )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (files, corridor, kafka, latency, page, scale, month)}
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(PARTS):
        sys.exit(__doc__)
    os.environ["HEADWAYD_TEST_BINARY"] = sys.argv[1]
    for name in sys.argv[3:] or PARTS:
        PARTS[name](Path(sys.argv[2]))
