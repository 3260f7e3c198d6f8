"""Records what a binary answers after it reopens a fixture. `tests/daemon/stored.rs` takes the same steps.

The answers are in three stages: `reopened`, `after_one_ping` and `carried_on`. The first two are what was stored, and
are recorded once. The last also depends on how the engine computes, so after a deliberate change to that, renew it:

    python tests/system/fixture_answers.py BINARY tests/data/checkpoints/v1-full.redb.gz
"""

from __future__ import annotations

import argparse
import base64
import gzip
import json
import os
from pathlib import Path
from typing import Any

from fixture_site import Site, open_site, write_gzipped
from harness import Json, sample
from prometheus_client.parser import text_string_to_metric_families

CARRY_ON_UNTIL = "10:22"
# 10:40 in the sample's zone. Earlier departures drop out of a plan as the wall clock runs on.
DEPARTURES_FROM = "2026-03-10T02:40:00Z"
# These follow the wall clock or the broker, or are prose that may be reworded.
UNSTABLE_FIELDS = {"silent_secs", "age_secs", "error", "lag_records", "explanation", "absent_explanation"}
# A proposal is laid out from the time at which it is asked for.
LAID_OUT_FIELDS = {"trip_changes", "orders", "end_time", "extra_bus_time", "extra_bus_stop_id", "extra_bus_stop_name"}
# These count from the start of the process, and are not stored.
UNSTORED_COUNTERS = {
    "headwayd_checkpoints",
    "headwayd_reload_failures",
    "headwayd_outputs_dropped",
    "headwayd_records_lost",
    "headwayd_partitions_replaced",
    "headwayd_refused_calls",
}
FILLER: Json = {"stamp_millis": 0, "payload": "read before"}
PLAN = "plan --horizon-minutes 300"


def answers_path(fixture: Path) -> Path:
    return fixture.with_name(fixture.name.split(".")[0] + ".answers.json.gz")


def stable(value: Any) -> Any:
    if isinstance(value, list):
        return [stable(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: stable(field) for name, field in value.items() if name not in UNSTABLE_FIELDS}
    if "departures" in fields:
        fields["departures"] = [each for each in fields["departures"] if each["time"] >= DEPARTURES_FROM]
        # Those of the departures that have been moved say so themselves.
        del fields["trip_changes"]
    if "headway_minutes_in_force" in fields:
        return {name: field for name, field in fields.items() if name not in LAID_OUT_FIELDS}
    return fields


def ask(site: Site, *commands: str) -> Json:
    counters = [
        {"name": each.name.removeprefix("headwayd_"), "labels": each.labels, "value": each.value}
        for family in text_string_to_metric_families(site.daemon.get("/metrics").decode())
        if family.type == "counter" and family.name not in UNSTORED_COUNTERS
        for each in family.samples
    ]
    counters.sort(key=lambda counter: json.dumps(counter, sort_keys=True))
    return {"counters": counters, "ctl": {command: stable(site.ctl(*command.split())) for command in commands}}


def load(site: Site, fixture: Path, description: Json) -> None:
    stored = gzip.decompress(fixture.read_bytes())
    if site.is_cluster:
        records = [(record["key"], base64.b64decode(record["payload"])) for record in json.loads(stored)]
        for record in records:
            site.broker.send("state", [record], partition=0)
    else:
        site.state_file.parent.mkdir()
        site.state_file.write_bytes(stored)
    # What lies before the stored offsets is never used, so only its last message need be the real one.
    for stream, offsets in description["offsets"].items():
        for partition, offset in enumerate(offsets):
            last = description["last_messages"][stream][partition] if "last_messages" in description else FILLER
            site.broker.send(stream, [("", b"read before")] * (offset - 1), partition=partition)
            site.broker.send(
                stream, [("", last["payload"].encode())], partition=partition, stamp_millis=last["stamp_millis"]
            )
    site.records = dict(description["records"])


def reopen(fixture: Path, description: Json, card_prefix: str = "") -> Json:
    with open_site("journal" in fixture.name, description["settings"]) as site:
        load(site, fixture, description)
        site.start_on_kafka()
        reopened = ask(site, PLAN, "history", "efficiency", "links", "vehicles", "misses --page-size 1000", "status")
        # The routes' figures are withheld while positions are stale, and so is the proposal.
        del reopened["ctl"]["status"]["status"]["routes"]

        first_ping, *pings = sample("positions", description["stored_until"], CARRY_ON_UNTIL)
        site.send("positions", [first_ping], partition=1)
        site.wait_for_records()
        after_one_ping = ask(site, "status", "proposal")
        assert "proposal" in after_one_ping["ctl"]["proposal"]

        taps = sample("taps", description["stored_until"], CARRY_ON_UNTIL)
        site.send("taps", [{**tap, "token_id": card_prefix + tap["token_id"]} for tap in taps], partition=0)
        site.wait_for_records()
        site.send("positions", pings, partition=0)
        site.records["positions"] += description.get("pings_in_doubt", 0)
        site.wait_for_records()
        carried_on = ask(site, "status", "efficiency", "links", "vehicles", "demand", "misses --page-size 1000")
        # Which holds are given depends on how the records are batched, and a new proposal depends on those.
        carried_on["ctl"]["status"]["status"].pop("proposal", None)
        for route in carried_on["ctl"]["status"]["status"]["routes"]:
            route.pop("hold_compliance", None)
    return {"reopened": reopened, "after_one_ping": after_one_ping, "carried_on": carried_on}


def write_answers(fixture: Path, answers: Json) -> None:
    write_gzipped(answers_path(fixture), json.dumps(answers, indent=1).encode())


def record_answers(fixture: Path, description: Json) -> None:
    stages = reopen(fixture, description)
    assert reopen(fixture, description) == stages, "the answers differ from one run to the next"
    # New riders chain to no stored card, just as if the cards or the key that hashes them had been lost.
    strangers = reopen(fixture, description, card_prefix="new-")
    assert strangers["carried_on"]["ctl"]["demand"] != stages["carried_on"]["ctl"]["demand"]
    write_answers(fixture, {**description, "carry_on_until": CARRY_ON_UNTIL, **stages})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", type=Path)
    parser.add_argument("fixture", type=Path)
    args = parser.parse_args()
    os.environ["HEADWAYD_TEST_BINARY"] = str(args.binary.resolve())
    answers = json.loads(gzip.decompress(answers_path(args.fixture).read_bytes()))
    answers["carried_on"] = reopen(args.fixture, answers)["carried_on"]
    write_answers(args.fixture, answers)


if __name__ == "__main__":
    main()
