"""Measures tracking, priority flags, demand, the gauge and forecasts against their bounds, and fails if one is missed.

usage: accuracy.py BINARY SHARED_FOLDER

SHARED_FOLDER holds the real data sets in data/ and the scorers in tools/. docs/accuracy.md has the results.
"""

from __future__ import annotations

import csv
import gzip
import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise, product
from pathlib import Path
from statistics import correlation, mean, pstdev
from typing import Any, NamedTuple

import troubles

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = ROOT / "tests/data/sumo-corridor"
PRIORITY_MORNINGS = ROOT / "tests/data/sumo-priority"

# For each real set, the least score on the ETA Accuracy Benchmark and the largest mean error in seconds.
PREDICTION_BOUNDS = {"wmata-2026": (0.79, 65.8), "kingston-2026": (0.807, 61.2), "toronto-2016": (0.797, 64.3)}
# The largest error of the efficiency forecast at 30 minutes, as a share of that of assuming no change.
FORECAST_BOUNDS = {"toronto-2016, by headways": 0.86, "toronto-2016": 0.96, "simulated peaks": 0.98}
SIMULATED_SEEDS = range(11, 17)
TORONTO_DAYS = 4
TORONTO_HOURS = range(7, 22)
MIN_HEADWAYS = 6

Row = dict[str, str]


class ForecastError(NamedTuple):
    minutes: int
    points: float
    unchanged_points: float


class Figure(NamedTuple):
    name: str
    value: float
    least: float | None = None
    most: float | None = None

    def is_met(self) -> bool:
        return (self.least is None or self.value >= self.least) and (self.most is None or self.value <= self.most)

    def goal(self) -> str:
        return ", ".join(
            f"{sign} {bound:g}" for sign, bound in (("≥", self.least), ("≤", self.most)) if bound is not None
        )


def rows(path: Path) -> list[Row]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_rows(path: Path, table: list[Row], columns: list[str] | None = None) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns or list(table[0]), extrasaction="ignore")
        writer.writeheader()
        writer.writerows(table)
    return path


def every_third(pings: list[Row]) -> list[Row]:
    return [ping for ping in pings if seconds(ping["event_timestamp"]) // 10 % 3 == 0]


def seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def run_json(*command: str | Path) -> Any:
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def ranks(values: list[float]) -> list[int]:
    return [sum(other < value for other in values) for value in values]


def hourly_spreads(visits: list[Row]) -> dict[str, float]:
    """For each hour, the mean over the routes of their headways' coefficient of variation."""
    headways: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for visit in visits:
        if visit["headway_secs"] and visit["actual_departure_time"]:
            headways[visit["actual_departure_time"][:13]][visit["route_id"]].append(float(visit["headway_secs"]))
    spreads = {}
    for hour, routes in headways.items():
        if enough := [secs for secs in routes.values() if len(secs) >= MIN_HEADWAYS]:
            spreads[hour] = mean(pstdev(secs) / mean(secs) for secs in enough)
    return spreads


class Study:
    def __init__(self, binary: str, shared: Path, work: Path) -> None:
        self.binary, self.shared, self.work = binary, shared, work
        self.pings = rows(SAMPLE / "vehicle_locations.csv.gz")
        self.visits = rows(SAMPLE / "truth/stop_visits.csv.gz")
        self.full = self.replay("full", self.pings)

    def replay(self, name: str, pings: list[Row], columns: list[str] | None = None, taps: bool = True) -> Path:
        source, out = write_rows(self.work / f"{name}.csv", pings, columns), self.work / name
        flags = ["--gtfs", SAMPLE / "gtfs", "--signals", SAMPLE / "signals.csv", "--positions", source, "--out", out]
        flags += ["--taps", SAMPLE / "fare_transactions.csv.gz"] if taps else []
        subprocess.run([self.binary, "replay", *map(str, flags)], check=True, capture_output=True)
        return out

    def tracking(self) -> Iterator[Figure]:
        thinned = self.replay("thinned", every_third(self.pings))
        for name, out, error_secs, flags, stops in (
            ("10 s", self.full, 3, 0.95, 0.995),
            ("30 s", thinned, 4, 0.9, 0.98),
        ):
            score = run_json(sys.executable, self.shared / "tools/score", SAMPLE, out)
            goals = {"visit_recall": 0.995, "visit_precision": 0.995, "miss_recall": flags, "miss_precision": flags}
            goals |= {
                "miss_cause_right": 0.9,
                "boarding_stop_right": stops,
                "transfer_recall": 0.99,
                "transfer_precision": 0.99,
            }
            yield from (Figure(f"sample, {name}: {key}", score[key], most=error_secs) for key in score if "mae" in key)
            yield from (Figure(f"sample, {name}: {key}", score[key], least) for key, least in goals.items())
        bare = self.replay("bare", self.pings, ["vehicle_id", "event_timestamp", "latitude", "longitude"])
        score = run_json(sys.executable, self.shared / "tools/score", SAMPLE, bare)
        yield from (Figure(f"sample, no labels: {key}", score[key], 0.95) for key in score if key.startswith("visit"))

    def real_feeds(self) -> Iterator[Figure]:
        score = run_json(sys.executable, self.shared / "tools/score-real", self.binary, self.shared / "data")
        for city in ("wmata", "kingston"):
            for labels, least in (("with_trips", 0.99), ("route_only", 0.95)):
                yield from (
                    Figure(f"{city}, {labels}: {key}", value, least) for key, value in score[city][labels].items()
                )
        for city, goals in (("tulare", (0.85, 0.92)), ("nyc", (0.85, 0.9))):
            yield from (
                Figure(f"{city}: {key}", score[city][key], least)
                for key, least in zip(("recall", "precision"), goals, strict=True)
            )

    def predictions(self) -> Iterator[Figure]:
        scores = run_json(sys.executable, self.shared / "tools/score-predictions", self.binary, self.shared / "data")
        for name, (least_benchmark, most_error_secs) in PREDICTION_BOUNDS.items():
            ours = scores[name].pop("headwayd")
            yield Figure(f"{name}: benchmark", ours["benchmark"], least_benchmark)
            yield Figure(f"{name}: mean error in seconds", ours["mae_secs"], most=most_error_secs)
            yield Figure(f"{name}: bias in seconds", ours["bias_secs"], -15, 15)
            yield Figure(f"{name}: share within the interval", ours["within_interval"], 0.75, 0.85)
            yield Figure(f"{name}: share answered", ours["answered"], 0.98)
            # Toronto's positions name no trips, so the method that needs them has no figures there.
            for method, theirs in filter(lambda item: item[1], scores[name].items()):
                yield Figure(f"{name}, {method}: benchmark", theirs["benchmark"], most=ours["benchmark"] - 0.03)
                yield Figure(f"{name}, {method}: mean error in seconds", theirs["mae_secs"], ours["mae_secs"] / 0.9)

    def priority(self) -> Iterator[Figure]:
        for morning in sorted(PRIORITY_MORNINGS.iterdir()):
            yield from self.priority_of(morning)

    def priority_of(self, morning: Path) -> Iterator[Figure]:
        """Scores a morning made by priority_faults.py, with and without its log, and with a third of its pings."""
        signals = rows(morning / "signals.csv")
        if morning.name.startswith("conditional"):
            signals = [signal | {"min_lateness_secs": "120"} for signal in signals]
        silent = [bus["vehicle_id"] for bus in rows(morning / "truth/silent_buses.csv")]
        pings = rows(morning / "vehicle_locations.csv.gz")
        out = self.work / "priority"
        for interval, has_log in product(("10 s", "30 s"), (True, False)):
            positions = write_rows(self.work / "pings.csv", pings if interval == "10 s" else every_third(pings))
            flags = ["--gtfs", morning / "gtfs", "--signals", write_rows(self.work / "signals.csv", signals)]
            flags += ["--positions", positions, "--out", out, "--no-plans"]
            flags += ["--signal-events", morning / "signal_events.csv"] if has_log else []
            subprocess.run([self.binary, "replay", *map(str, flags)], check=True, capture_output=True)
            score = run_json(sys.executable, self.shared / "tools/score", morning, out)
            name = f"{morning.name}, {interval}, {'with' if has_log else 'without'} the log"
            least = 0.95 if has_log and interval == "10 s" else 0.85
            for key in ["miss_recall", "miss_precision"] + ["miss_cause_exact"] * has_log:
                yield Figure(f"{name}: {key}", score[key], least)
            named = json.loads((out / "summary.json").read_text())["silent_vehicles"]
            yield Figure(f"{name}: buses wrongly named or not named", len(set(named) ^ set(silent)), most=0)

    def toronto_flags(self) -> list[str | Path]:
        folder = self.shared / "data/toronto-2016"
        return ["--gtfs", folder / "gtfs.zip", "--positions", *sorted(folder.glob("vehicle_positions_*.csv.gz"))]

    def real_gauge(self) -> Iterator[Figure]:
        out = self.work / "toronto"
        command = [self.binary, "replay", "--no-plans", "--out", out, *self.toronto_flags()]
        subprocess.run(command, check=True, capture_output=True)
        rates = defaultdict(list)
        for row in rows(out / "efficiency.csv"):
            if int(row["time"][11:13]) in TORONTO_HOURS:
                rates[row["time"][:13]].append(float(row["efficiency"]))
        rated_share = sum(map(len, rates.values())) / (TORONTO_DAYS * len(TORONTO_HOURS) * 60)
        yield Figure("toronto-2016: share of minutes with a rate, 07:00 to 22:00", rated_share, 0.9)
        spreads = hourly_spreads(rows(out / "stop_visits.csv"))
        agreement = correlation(ranks([mean(rates[hour]) for hour in rates]), ranks([spreads[hour] for hour in rates]))
        yield Figure("toronto-2016: rank correlation of the hourly rate with uneven headways", agreement, most=-0.5)

    def diverted_day(self) -> Iterator[Figure]:
        """Toronto's 15 December, when route 64 was diverted."""
        folder = self.shared / "data/toronto-2016"
        flags = ["--gtfs", folder / "gtfs.zip", "--positions", folder / "vehicle_positions_2016-12-15.csv.gz"]
        rates = {}
        for mode, extras in (("advise", ["--predictions"]), ("auto", [])):
            command = [self.binary, "replay", "--no-plans", "--mode", mode, "--out", self.work / mode, *extras, *flags]
            subprocess.run(list(map(str, command)), check=True, capture_output=True)
            rates[mode] = mean(float(row["efficiency"]) for row in rows(self.work / mode / "efficiency.csv"))
        for route, share in troubles.broken_shares(self.work / "advise").items():
            yield Figure(f"toronto-2016, route {route}: share of promises that were not kept", share, most=0.05)
        yield Figure(
            "toronto-2016: mean rate in auto mode, less that in advise", rates["auto"] - rates["advise"], -0.005, 0.005
        )

    def real_incidents(self) -> Iterator[Figure]:
        boston, out = self.shared / "data/mbta-2024", self.work / "boston"
        flags: list[str | Path] = [
            "--gtfs",
            boston / "gtfs-assembled.zip",
            "--positions",
            boston / "positions-derived.csv.gz",
        ]
        subprocess.run([self.binary, "replay", "--no-plans", "--out", out, *flags], check=True, capture_output=True)
        unrun = troubles.unrun_trips(boston)
        found, waivers = troubles.waivers_found(unrun, troubles.incident_spans(out, troubles.LOST_KINDS))
        yield Figure("mbta-2024: waivers with unrun trips", waivers)
        yield Figure("mbta-2024: those with an incident about a lost bus or a missed trip", found, 0.8 * waivers)
        missed = troubles.incident_spans(out, {"missed_trip"})
        yield Figure("mbta-2024: those with a missed trip", troubles.waivers_found(unrun, missed)[0])
        yield Figure("mbta-2024: missed trips", len(missed))
        yield Figure(
            "mbta-2024: their share during an unrun trip",
            troubles.share_overlapping(missed, [trip.span for trip in unrun]),
        )
        confirmed, stalls = troubles.stalls_reported_from_one_place(out, boston)
        yield Figure("mbta-2024: stalled buses", stalls)
        yield Figure("mbta-2024: their share that reported from one place meanwhile", confirmed / stalls, 0.9)

    def efficiency_forecasts(self) -> Iterator[Figure]:
        simulated: list[list[str | Path]] = []
        for seed in SIMULATED_SEEDS:
            folder = self.work / f"simulated-{seed}"
            run_json(self.binary, "simulate", "--json", "--seed", str(seed), "--out", folder)
            pings = folder / "vehicle_locations.csv"
            taps = folder / "fare_transactions.csv"
            simulated.append(["--config", folder / "simulated.toml", "--positions", pings, "--taps", taps])
        # The forecast foresees gaps and not lateness, so it is also scored with every route judged by its gaps.
        by_headways = self.work / "by-headways.toml"
        by_headways.write_text("planning.printed_headway_minutes = 60\ndemand.boardings_per_hour = 300\n")
        cases: dict[str, list[list[str | Path]]] = {
            "toronto-2016": [self.toronto_flags()],
            "toronto-2016, by headways": [[*self.toronto_flags(), "--config", by_headways]],
            "sample": [["--config", ROOT / "config/sample.toml"]],
            "demo": simulated,
        }
        found = {name: [each for flags in runs for each in self.forecast_errors(flags)] for name, runs in cases.items()}
        found["simulated peaks"] = found["sample"] + found["demo"]
        for name, errors in found.items():
            share = FORECAST_BOUNDS.get(name)
            for minutes in (15, 30, 60):
                ours = mean(error.points for error in errors if error.minutes == minutes)
                unchanged = mean(error.unchanged_points for error in errors if error.minutes == minutes)
                label = f"{name}: error in points of the rate {minutes} minutes ahead"
                yield Figure(f"{label}, assuming no change", unchanged)
                yield Figure(label, ours, most=share * unchanged if share and minutes == 30 else None)

    def forecast_errors(self, flags: list[str | Path]) -> Iterator[ForecastError]:
        out = self.work / "forecast"
        command = [self.binary, "replay", "--predictions", "--no-plans", "--out", out, *flags]
        subprocess.run(command, check=True, capture_output=True)
        rates = {seconds(row["time"]): float(row["efficiency"]) for row in rows(out / "efficiency.csv")}
        for row in rows(out / "efficiency_forecast.csv"):
            made, minutes = seconds(row["time"]), int(row["minutes_ahead"])
            if made in rates and (later := rates.get(made + 60 * minutes)) is not None:
                yield ForecastError(
                    minutes, 100 * abs(later - float(row["efficiency"])), 100 * abs(later - rates[made])
                )

    def failed_signal(self) -> Iterator[Figure]:
        fault = rows(SAMPLE / "truth/signal_faults.csv")[0]
        passages = rows(self.full / "signal_passages.csv")
        failing = [row for row in passages if row["signal_failing"] == "1"]
        cleared = next(
            row for row in passages if row["signal_id"] == fault["signal_id"] and row["time"] > failing[-1]["time"]
        )
        yield Figure(
            "minutes to name the failed signal", (seconds(failing[0]["time"]) - seconds(fault["start"])) / 60, 0, 20
        )
        yield Figure(
            "minutes to clear it after it recovers", (seconds(cleared["time"]) - seconds(fault["end"])) / 60, 0, 30
        )
        yield Figure("other signals named", len({row["signal_id"] for row in failing} - {fault["signal_id"]}), most=0)

    def pooling(self) -> Iterator[Figure]:
        """How well route B's next running time on a shared link is predicted, with and without the other routes."""
        alone = self.replay("alone", [ping for ping in self.pings if ping["route_id"] == "B"], taps=False)
        routes = defaultdict(set)
        for row in rows(self.full / "link_times.csv"):
            routes[row["from_stop_id"], row["to_stop_id"]].add(row["route_id"])
        for name, out in (("B's buses alone", alone), ("all routes pooled", self.full)):
            latest: dict[tuple[str, str], float] = {}
            seen, errors = set(), []
            for row in rows(out / "link_times.csv"):
                link = row["from_stop_id"], row["to_stop_id"]
                if row["route_id"] == "B" and len(routes[link]) > 1:
                    errors += [abs(latest[link] - float(row["observed_secs"]))] if link in seen else []
                    seen.add(link)
                latest[link] = float(row["mean_secs"])
            yield Figure(f"route B link error in seconds, {name}", mean(errors))

    def gauge(self) -> Iterator[Figure]:
        rates = rows(self.full / "efficiency.csv")
        peak, calm = (
            mean(float(row["efficiency"]) for row in rates if start <= row["time"][11:16] <= end)
            for start, end in (("08:15", "09:30"), ("10:45", "11:20"))
        )
        yield Figure("mean rate, 08:15 to 09:30", peak, 0.6, round(calm - 0.05, 4))
        yield Figure("mean rate, 10:45 to 11:20", calm, 0.82)
        summary = json.loads((self.full / "summary.json").read_text())
        yield Figure("boarding seconds learned (truth 2.5)", summary["corridors"]["all"]["boarding_secs"], 1.875, 3.125)

    def scenario(self) -> Iterator[Figure]:
        path = self.full / "all/scenario.json"
        for route in json.loads(path.read_text())["routes"]:
            ours = [visit for visit in self.visits if visit["route_id"] == route["id"]]
            starts: dict[str, list[float]] = defaultdict(list)
            for visit in ours:
                starts[visit["vehicle_id"]] += (
                    [seconds(visit["departure"])] if visit["stop_id"] == route["calls"][0]["stop"] else []
                )
            true_minutes = mean((after - before) / 60 for times in starts.values() for before, after in pairwise(times))
            yield Figure(
                f"route {route['id']}: round trip over the truth",
                self.round_trip(path, route) / true_minutes,
                0.97,
                1.03,
            )
            yield Figure(f"route {route['id']}: peak load over the truth", self.peak_load_ratio(path, route, ours))

    def round_trip(self, path: Path, route: Any) -> float:
        """The model's mean T at the planned headway, from the operating cost of the route alone."""
        alone, plan = self.work / "route.json", self.work / "plan.json"
        alone.write_text(json.dumps({**json.loads(path.read_text()), "routes": [route], "transfers": []}))
        plan.write_text(json.dumps({"routes": [{"id": route["id"], "headway": route["planned_headway"]}]}))
        slices = run_json(self.binary, "evaluate", alone, plan, "--json")["slices"]
        return float(mean(each["operating"] for each in slices) * route["planned_headway"] / route["vehicle_cost"])

    def peak_load_ratio(self, path: Path, route: Any, visits: list[Row]) -> float:
        """Riders a minute past the busiest stop, over the span that the scenario covers."""
        scenario = json.loads(path.read_text())
        start, minutes = (
            seconds(rows(self.full / "efficiency.csv")[0]["time"]),
            scenario["slices"] * scenario["slice_minutes"],
        )
        aboard: dict[str, int] = defaultdict(int)
        carried: dict[str, int] = defaultdict(int)
        for visit in sorted(visits, key=lambda visit: visit["arrival"]):
            aboard[visit["trip_id"]] += int(visit["boardings"]) - int(visit["alightings"])
            carried[visit["stop_id"]] += (
                aboard[visit["trip_id"]] if 0 <= seconds(visit["arrival"]) - start < 60 * minutes else 0
            )
        load = peak = 0.0
        for call in route["calls"]:
            boarding, alighting = (
                mean(flow) if isinstance(flow, list) else flow for flow in (call["boardings"], call["alightings"])
            )
            load = max(0, load - alighting) + boarding
            peak = max(peak, load)
        return float(peak * minutes / max(carried.values()))


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as work:
        study = Study(sys.argv[1], Path(sys.argv[2]), Path(work))
        parts = [
            study.tracking,
            study.priority,
            study.real_feeds,
            study.failed_signal,
            study.pooling,
            study.gauge,
            study.scenario,
        ]
        parts += [
            study.real_gauge,
            study.diverted_day,
            study.real_incidents,
            study.predictions,
            study.efficiency_forecasts,
        ]
        figures = [figure for part in parts for figure in part()]
    print("| figure | measured | goal |\n| --- | --- | --- |")
    for figure in figures:
        print(f"| {figure.name} | {figure.value:.4g} | {figure.goal()}{'' if figure.is_met() else ' (missed)'} |")
    sys.exit(0 if all(figure.is_met() for figure in figures) else "a goal was missed")


if __name__ == "__main__":
    main()
