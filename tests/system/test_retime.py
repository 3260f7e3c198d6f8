"""From an archive to a new timetable, on simulated mornings of the demo's corridor whose printed times are too short."""

import csv
import io
import re
import shutil
import subprocess
import zipfile
from collections import defaultdict

import pytest
from grpc import StatusCode
from harness import binary, gtfs_errors, rows, simulate, write_rows

DATES = ["2026-01-05", "2026-01-06", "2026-01-07", "2026-01-08"]
TIMES = ("arrival_time", "departure_time")
HURRIED_SHARE = 0.85
HOSTILE_NAME = "=<script>alert(1)</script>"


def secs(text):
    hours, minutes, seconds = map(int, text.split(":"))
    return 3600 * hours + 60 * minutes + seconds


def clock(time):
    return f"{time // 3600:02}:{time // 60 % 60:02}:{time % 60:02}"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    for stream in ("positions", "taps"):
        (folder / stream).mkdir()
    for seed, date in enumerate(DATES):
        simulate("--calm", "--until", "09:00", "--date", date, "--seed", str(seed), "--out", folder / "day")
        shutil.move(folder / "day/vehicle_locations.csv", folder / f"positions/{date}.csv")
        shutil.move(folder / "day/fare_transactions.csv", folder / f"taps/{date}.csv")
    gtfs = shutil.move(folder / "day/gtfs", folder / "gtfs")
    calls, starts = rows(gtfs / "stop_times.txt"), {}
    for call in calls:
        start = starts.setdefault(call["trip_id"], secs(call["departure_time"]))
        call |= {name: clock(start + round(HURRIED_SHARE * (secs(call[name]) - start))) for name in TIMES}
        call["remark"] = ' kept, "as it is" '
    write_rows(gtfs / "stop_times.txt", calls)
    write_rows(gtfs / "stops.txt", [stop | {"stop_name": HOSTILE_NAME} for stop in rows(gtfs / "stops.txt")])
    (gtfs / "Notes.md").write_bytes(b"not GTFS \xff\r\n")
    return folder


def retime(town, out, *flags, gtfs=None):
    command = [binary(), "retime", "--gtfs", gtfs or town / "gtfs", "--out", out, *flags]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def records(town):
    return ["--positions", town / "positions", "--taps", town / "taps"]


@pytest.fixture(scope="module")
def retimed(town):
    done = retime(town, town / "new", *records(town), "--headways")
    assert done.returncode == 0, done.stderr
    return town / "new"


def stop_times(feed):
    with zipfile.ZipFile(feed) as archive:
        return list(csv.DictReader(io.StringIO(archive.read("stop_times.txt").decode())))


def test_only_the_times_change_and_none_by_over_five_minutes(town, retimed):
    with zipfile.ZipFile(retimed / "gtfs.zip") as feed:
        copied = {name: feed.read(name) for name in feed.namelist()}
    originals = {path.name: path.read_bytes() for path in (town / "gtfs").iterdir()}
    assert copied.pop("stop_times.txt") != originals.pop("stop_times.txt")
    assert copied == originals
    trips = defaultdict(list)
    for old, new in zip(rows(town / "gtfs/stop_times.txt"), stop_times(retimed / "gtfs.zip"), strict=True):
        assert all(abs(secs(new[name]) - secs(old[name])) <= 300 for name in TIMES)
        assert new | {name: old[name] for name in TIMES} == old
        trips[new["trip_id"]] += [secs(new[name]) for name in TIMES]
    assert all(times == sorted(times) for times in trips.values())


def test_the_validator_finds_no_error(retimed, tmp_path):
    assert gtfs_errors((retimed / "gtfs.zip").read_bytes(), tmp_path) == []


def test_the_table_of_changes_has_the_feeds_new_times(town, retimed):
    old, new = rows(town / "gtfs/stop_times.txt"), stop_times(retimed / "gtfs.zip")
    changed = {after["trip_id"] for before, after in zip(old, new, strict=True) if before != after}
    changes = rows(retimed / "changes.csv")
    by_call = {(call["trip_id"], call["stop_sequence"]): call for call in new}
    assert changes and {change["trip_id"] for change in changes} <= changed
    for change in changes:
        assert all(change[f"new_{name}"] == by_call[change["trip_id"], change["stop_sequence"]][name] for name in TIMES)


def test_the_busy_trunk_is_advised_a_shorter_headway_than_its_feeders(retimed):
    advice = [row for row in rows(retimed / "headways.csv") if row["period"] == "before 09:00"]
    best = {row["route_id"]: float(row["best_headway_minutes"]) for row in advice}
    assert best["T"] < min(best["A"], best["B"])


def test_a_stops_name_stays_text(retimed):
    report = (retimed / "report.html").read_text()
    assert "alert(1)" in report and "<script" not in report
    assert {change["stop_name"] for change in rows(retimed / "changes.csv")} == {f"'{HOSTILE_NAME}"}


def test_with_one_day_the_feed_is_copied_as_it_is(town, tmp_path):
    done = retime(town, tmp_path, "--positions", town / f"positions/{DATES[0]}.csv")
    assert done.returncode == 0 and "only one day" in done.stdout
    with zipfile.ZipFile(tmp_path / "gtfs.zip") as feed:
        assert feed.read("stop_times.txt") == (town / "gtfs/stop_times.txt").read_bytes()
    assert {trip["trip_id"] for trip in rows(tmp_path / "left_alone.csv")} == {
        trip["trip_id"] for trip in rows(town / "gtfs/trips.txt")
    }


def test_without_taps_a_table_says_who_changes(town, tmp_path):
    table = tmp_path / "connections.csv"
    flags = ["--positions", town / "positions", "--connections", table]
    trips = sum(trip["trip_id"].startswith("Ao") for trip in rows(town / "gtfs/trips.txt"))
    table.write_text("from_stop_id,to_stop_id,from_route_id,to_route_id,riders_per_trip\nA9o,T4o,A,T,100\n")
    assert retime(town, tmp_path, *flags).returncode == 0
    [riders] = re.findall(r"<td>A<td>T<td class=figure>(\d+)", (tmp_path / "report.html").read_text())
    assert 100 * trips <= int(riders) < 110 * trips
    table.write_text("from_stop_id,to_route_id\nA9o,nowhere\n")
    done = retime(town, tmp_path, *flags)
    assert done.returncode == 1 and 'line 2: to_route_id "nowhere" names no known route' in done.stderr


def test_mistakes_are_named(town, retimed, tmp_path):
    cases = [
        (retime(town, retimed, *records(town), gtfs=retimed / "gtfs.zip"), "is where the present timetable is"),
        (retime(town, tmp_path, "--positions", town / "positions", "--headways"), "needs measured demand"),
        (retime(town, tmp_path, *records(town), "--periods", "09:00,noon"), "--periods: cannot be used"),
        (retime(town, tmp_path, "--archive", tmp_path), "holds no archived positions"),
        (retime(town, tmp_path, "--positions", "grpc://"), "needs a file"),
    ]
    for done, words in cases:
        assert done.returncode == 1 and words in done.stderr, done.stderr


def archiving_daemon(start_daemon, town, archive, config=""):
    daemon = start_daemon("--gtfs", town / "gtfs", *records(town), "--archive", archive, config=config)
    daemon.wait_for(
        **{stream: sum(len(rows(path)) for path in (town / stream).iterdir()) for stream in ("positions", "taps")}
    )
    return daemon


def test_the_archive_gives_the_same_timetable_at_the_command_line_and_over_grpc(start_daemon, town, retimed, tmp_path):
    archive = tmp_path / "archive"
    daemon = archiving_daemon(start_daemon, town, archive)
    shares, files = [], defaultdict(bytes)
    for reply in daemon.client()("Retime"):
        if reply.HasField("done_share"):
            shares.append(reply.done_share)
        elif reply.HasField("file"):
            files[reply.file.name] += reply.file.content
    assert shares and shares == sorted(shares) and reply.summary.changed_trips > 0
    assert daemon.client().code("Retime", max_move_minutes=11)[0] == StatusCode.INVALID_ARGUMENT
    assert retime(town, tmp_path / "new", "--archive", archive).returncode == 0
    assert stop_times(io.BytesIO(files["gtfs.zip"])) == stop_times(tmp_path / "new/gtfs.zip")
    assert stop_times(tmp_path / "new/gtfs.zip") == stop_times(retimed / "gtfs.zip")

    cards = [{tap["token_id"] for tap in rows(archive / f"taps/{date}.csv")} for date in DATES]
    real = {tap["token_id"] for tap in rows(town / f"taps/{DATES[0]}.csv")}
    assert len(cards[0]) == len(real) and not cards[0] & (real | cards[1])


def test_a_full_archive_drops_its_oldest_days_and_no_file_of_anyone_elses(start_daemon, town, tmp_path):
    archive = tmp_path / "archive"
    (archive / "positions").mkdir(parents=True)
    (archive / "positions/mine.csv").write_text("kept")
    day_bytes = sum((town / f"{stream}/{DATES[0]}.csv").stat().st_size for stream in ("positions", "taps"))
    daemon = archiving_daemon(start_daemon, town, archive, f"archive.max_gigabytes = {1.8 * day_bytes / 1e9}")
    assert sorted(path.stem for path in (archive / "positions").iterdir()) == [DATES[-1], "mine"]
    assert daemon.metric("unarchived_records_total") == 0


def test_an_archive_too_small_for_a_day_counts_its_losses_and_the_service_goes_on(start_daemon, town, tmp_path):
    daemon = archiving_daemon(start_daemon, town, tmp_path / "archive", "archive.max_gigabytes = 0.0003")
    assert daemon.metric("unarchived_records_total") > 0 and "raise archive.max_gigabytes" in daemon.log
    assert sum(path.stat().st_size for path in (tmp_path / "archive").rglob("*.csv")) <= 300_000


def test_a_row_that_a_crash_cut_short_is_dropped(start_daemon, town, tmp_path):
    file = tmp_path / f"archive/positions/{DATES[0]}.csv"
    archiving_daemon(start_daemon, town, tmp_path / "archive").stop()
    whole = rows(file)
    file.write_bytes(file.read_bytes()[:-30])
    archiving_daemon(start_daemon, town, tmp_path / "archive")
    assert rows(file) == whole[:-1] + whole


def test_a_daemon_with_no_archive_says_so(start_daemon, town):
    code, words = start_daemon("--gtfs", town / "gtfs", "--positions", "grpc://").client().code("Retime")
    assert code == StatusCode.FAILED_PRECONDITION and "--archive" in words
