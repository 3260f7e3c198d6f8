"""The efficiency rate, with and without the timetable's blocks."""

import shutil

from harness import SAMPLE, replay, rows, write_rows


def later(clock, secs):
    hours, minutes, seconds = map(int, clock.split(":"))
    total = 3600 * hours + 60 * minutes + seconds + secs
    return f"{total // 3600:02}:{total // 60 % 60:02}:{total % 60:02}"


def rates(folder, has_blocks):
    """From 09:00, under a timetable in which route T has twice its trips from 06:30 to 07:30."""
    gtfs = shutil.copytree(SAMPLE / "gtfs", folder / "gtfs")
    trips, calls = rows(gtfs / "trips.txt"), rows(gtfs / "stop_times.txt")
    for trip in [trip for trip in trips if trip["route_id"] == "T"]:
        own = [call for call in calls if call["trip_id"] == trip["trip_id"]]
        if "06:30" <= own[0]["departure_time"] < "07:30":
            extra = {"trip_id": f"extra-{trip['trip_id']}"}
            trips.append(trip | extra | {"block_id": f"extra-{trip['block_id']}"})
            for call in own:
                calls.append(call | extra | {name: later(call[name], 150) for name in call if name.endswith("_time")})
    write_rows(gtfs / "trips.txt", trips if has_blocks else [trip | {"block_id": ""} for trip in trips])
    write_rows(gtfs / "stop_times.txt", calls)
    streams = ["--positions", SAMPLE / "vehicle_locations.csv.gz", "--taps", SAMPLE / "fare_transactions.csv.gz"]
    replay(folder / "out", "--gtfs", gtfs, "--signals", SAMPLE / "signals.csv", *streams, "--no-plans")
    minutes = rows(folder / "out/efficiency.csv")
    return [float(row["efficiency"]) for row in minutes if "09:00" <= row["time"][11:16] < "11:15"]


def test_a_timetable_rates_the_same_without_its_blocks_after_a_peak_of_extra_trips(tmp_path):
    stated, inferred = rates(tmp_path / "stated", has_blocks=True), rates(tmp_path / "inferred", has_blocks=False)
    differences = [abs(one - other) for one, other in zip(stated, inferred, strict=True)]
    assert len(differences) == 135 and sum(differences) / len(differences) < 0.005
