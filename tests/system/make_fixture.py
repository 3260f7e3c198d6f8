"""Makes the fixtures of the stored format that a binary writes: a state file and a cluster's journal.

    python tests/system/make_fixture.py BINARY tests/data/checkpoints

It needs HEADWAYD_TEST_JARS, as `.ci/environment` sets it. Both fixtures are of the sample's morning, read first from
files and then from Kafka, with an operator changing the plan on the way.
"""

from __future__ import annotations

import argparse
import base64
import gzip
import json
import os
from datetime import datetime, timedelta
from pathlib import Path

from fixture_answers import record_answers
from fixture_site import FILES_UNTIL, Site, open_site, write_gzipped
from harness import Json, Row, eventually, sample

# The operator acts between these times, and a review by 10:10 then brings a proposal.
BEFORE_CHANGES = "10:04"
AFTER_CHANGES = "10:12"
# These fall silent meanwhile, which makes the gain of a new plan clear.
LOST_BUSES = ("T05", "T06", "T07")
# A rejection, a plan, two pins and a proposal.
CHANGES = 5
# The ping that is far ahead is counted only once later ones have refuted it.
PINGS_IN_DOUBT = 1
DEGREES_OFF_ROUTE = 0.004
# Each number stands for one of the outward trips that the plan in force runs.
SERVICE_CHANGES = (
    "cancel {0}",
    "move {1} 1 --slack 1 --at 1016",
    "express {2} --from 1009 --to 1016",
    "add-trip T 11:17",
    "assign S1 --trip {3}",
    "withdraw S2 --trip {4}",
    "close-stops 1027 --route T --until 2026-03-12",
    "mark-layover 1016",
)
OFFICE = ("--author", "night office")


def approve_and_revert(site: Site) -> None:
    proposal = site.ctl("proposal")["proposal"]
    site.ctl("approve", str(proposal["id"]), *OFFICE, "--reason", "early peak", "--request-id", "first")
    site.ctl("pin", "T", "5", *OFFICE, "--reason", "road works")
    site.ctl("unpin", "T", *OFFICE, "--reason", "road works are over")
    site.ctl("revert", "--author", "调度员", "--reason", "a driver is missing", "--request-id", "second")


def reject_set_and_pin(site: Site) -> None:
    proposal = site.ctl("proposal")["proposal"]
    site.ctl("reject", str(proposal["id"]), *OFFICE, "--reason", "too many changes", "--request-id", "third")
    site.ctl("set", "T=6@1", "A=12@2", "--slack", "T=1@6", "--slack", "A=0.5@3", *OFFICE, "--reason", "quiet day")
    site.ctl("pin", "A", "12", *OFFICE, "--reason", "school contract", "--request-id", "fourth")
    site.ctl("pin", "B", *OFFICE, "--reason", "meets the ferry", "--request-id", "fifth")


def change_the_service(site: Site) -> None:
    """The trips that these change are an hour away, so the recorded buses do not contradict them."""
    trips = site.ctl("trips", "T")["trips"]
    outward = [trip["name"] for trip in trips if trip.get("direction_id", 0) == 0 and trip["status"] != "cancelled"]
    for words in SERVICE_CHANGES:
        site.ctl(*words.format(*outward[-6:]).split(), *OFFICE, "--reason", "staff training")


def later(row: Row, minutes: float) -> Row:
    time = datetime.fromisoformat(row["event_timestamp"]) + timedelta(minutes=minutes)
    return {**row, "event_timestamp": time.isoformat()}


def odd_pings(until: str) -> list[Row]:
    track = [ping for ping in sample("positions", FILES_UNTIL, until) if ping["vehicle_id"] == "T01"]
    last = track[-1]
    # One bus loses its label and then falls silent, a quarter of an hour before the end.
    silent = [{**ping, "vehicle_id": "X1"} for ping in track[-120:-90]]
    silent[-1] |= {"trip_id_scheduled": "", "route_id": ""}
    # Another names no trip and is still being searched for. Its last fix is off the road.
    unplaced = [{**ping, "vehicle_id": "X2", "trip_id_scheduled": ""} for ping in track[-9:-5]]
    unplaced[-1]["latitude"] = str(float(unplaced[-1]["latitude"]) + DEGREES_OFF_ROUTE)
    # A new bus's first ping is held. One far ahead of the clock is kept in doubt.
    held = {**last, "vehicle_id": "X3"}
    ahead = later({**last, "vehicle_id": "X4"}, minutes=60)
    rejected = {**last, "latitude": "", "longitude": ""}
    return [*silent, *unplaced, held, rejected, ahead]


def odd_taps(until: str) -> list[Row]:
    boardings = [tap for tap in sample("taps", FILES_UNTIL, until) if tap["vehicle_id"] == "T01"]
    earlier = boardings[-60]
    family_in = {**earlier, "transaction_id": "family-in", "token_id": "family", "num_riders": "3"}
    family_out = later({**family_in, "transaction_id": "family-out", "fare_action": "Exit"}, minutes=4)
    with_no_bus = later({**earlier, "transaction_id": "lost", "vehicle_id": "X5"}, minutes=-60)
    with_stop = {**boardings[-1], "transaction_id": "named", "token_id": "visitor", "stop_id": "1011"}
    repeated = boardings[-1]
    return [family_in, family_out, with_no_bus, with_stop, repeated]


def heard(stream: str, since: str, until: str) -> list[Row]:
    rows = sample(stream, since, until)
    return [row for row in rows if since < BEFORE_CHANGES or row["vehicle_id"] not in LOST_BUSES]


def publish_with_oddities(site: Site, since: str, until: str) -> None:
    """Leaves the engine in the middle of things that the sample seldom has at any one moment."""
    for stream, oddities in (("taps", odd_taps(until)), ("positions", odd_pings(until))):
        records = [*heard(stream, since, until), *oddities]
        site.send(stream, sorted(records, key=lambda record: record["event_timestamp"]))
    site.records["positions"] -= PINGS_IN_DOUBT


def play_the_files(site: Site) -> None:
    site.start_on_files()
    site.wait_for_records()
    approve_and_revert(site)
    site.daemon.stop()


def wait_for_proposal(site: Site) -> None:
    site.wait_for_records()
    eventually(lambda: "proposal" in site.ctl("proposal"), secs=15)


def make_state_file() -> tuple[bytes, Json]:
    with open_site(is_cluster=False) as site:
        play_the_files(site)
        site.publish(FILES_UNTIL, BEFORE_CHANGES)
        site.start_on_kafka()
        site.wait_for_records()
        reject_set_and_pin(site)
        change_the_service(site)
        publish_with_oddities(site, BEFORE_CHANGES, AFTER_CHANGES)
        wait_for_proposal(site)
        eventually(site.is_checkpointed)
        site.daemon.stop()
        return site.state_file.read_bytes(), site.describe(AFTER_CHANGES)


def make_journal() -> tuple[bytes, Json]:
    """The member is killed between two checkpoints, so that its last changes are only in partial entries."""
    with open_site(is_cluster=True) as site:
        play_the_files(site)
        publish_with_oddities(site, FILES_UNTIL, BEFORE_CHANGES)
        site.start_on_kafka()
        site.wait_for_records()
        eventually(site.is_checkpointed)
        description = site.describe(BEFORE_CHANGES)
        count_before = len(site.broker.read("state"))
        reject_set_and_pin(site)
        for stream in ("taps", "positions"):
            site.send(stream, heard(stream, BEFORE_CHANGES, AFTER_CHANGES))
        site.records["positions"] += PINGS_IN_DOUBT
        wait_for_proposal(site)
        site.daemon.kill()
        messages = site.broker.read("state")

    assert [message.offset() for message in messages] == list(range(len(messages)))
    labels = [json.loads(message.key()) for message in messages]
    # The journal is cut where it would have ended if the kill had come just before the next checkpoint.
    ends = [index for index, label in enumerate(labels) if index >= count_before and label.get("is_whole")]
    messages = messages[: min(ends, default=len(messages))]
    assert len(messages) - count_before >= CHANGES, "a checkpoint came among the changes; try again"
    records = [
        {"key": message.key().decode(), "payload": base64.b64encode(message.value() or b"").decode()}
        for message in messages
    ]
    return json.dumps(records, indent=1).encode(), description


def format_version(journal: bytes) -> int:
    """An entry is keys and values, each after its length. This value is a gzipped MessagePack integer."""
    entries = b"".join(base64.b64decode(record["payload"]) for record in json.loads(journal))
    rest = entries.split(b"format_version", 1)[1]
    length = int.from_bytes(rest[:8], "little")
    return gzip.decompress(rest[8 : 8 + length])[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", type=Path)
    parser.add_argument("out_dir", type=Path)
    args = parser.parse_args()
    os.environ["HEADWAYD_TEST_BINARY"] = str(args.binary.resolve())

    journal = make_journal()
    version = format_version(journal[0])
    for name, (stored, description) in {"journal.json.gz": journal, "full.redb.gz": make_state_file()}.items():
        fixture = args.out_dir / f"v{version}-{name}"
        if fixture.exists():
            raise SystemExit(f"{fixture} exists, and a format's fixtures are made only once")
        write_gzipped(fixture, stored)
        record_answers(fixture, {**description, "pings_in_doubt": PINGS_IN_DOUBT})


if __name__ == "__main__":
    main()
