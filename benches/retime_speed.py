"""Times `headwayd retime` on five simulated days of Kingston, and on some copies of it side by side.

usage: PYTHONPATH=SHARED_FOLDER/tools/network retime_speed.py BINARY [--copies N...]
"""

from __future__ import annotations

import argparse
import csv
import io
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterable
from pathlib import Path

import judge

Row = dict[str, str]

# The copies lie this far apart, so that no two share a road.
APART_DEGREES = 0.5
IDS = {"route_id", "trip_id", "stop_id", "shape_id", "block_id", "route_short_name"}
IDS |= {"vehicle_id", "trip_id_scheduled", "token_id", "transaction_id"}
LONGITUDES = {"stop_lon", "shape_pt_lon", "longitude"}
SHARED_FILES = {"agency.txt", "calendar.txt", "calendar_dates.txt", "feed_info.txt"}


def copy_of(row: Row, number: int) -> Row:
    copy = dict(row)
    for name in (name for name in row if row[name]):
        if name in IDS:
            copy[name] = f"{row[name]}~{number}"
        elif name in LONGITUDES:
            copy[name] = f"{float(row[name]) + number * APART_DEGREES:.6f}"
    return copy


def write_copies(lines: Iterable[str], copies: int, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    reader = csv.DictReader(lines)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(reader.fieldnames or []))
        writer.writeheader()
        writer.writerows(copy_of(row, number) for row in reader for number in range(copies))


def measure(binary: str, feed: Path, recorded: Path, copies: int, work: Path) -> str:
    with zipfile.ZipFile(feed) as archive:
        for name in archive.namelist():
            lines = io.TextIOWrapper(archive.open(name), encoding="utf-8-sig", newline="")
            write_copies(lines, 1 if name in SHARED_FILES else copies, work / "gtfs" / name)
    for path in recorded.glob("*/*.csv"):
        with path.open(newline="") as file:
            write_copies(file, copies, work / path.relative_to(recorded))
    flags = [word for name in ("gtfs", "positions", "taps", "out") for word in (f"--{name}", str(work / name))]
    started = time.monotonic()
    process = subprocess.Popen([binary, "retime", *flags], stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("retime failed")
    return f"| {copies} | {time.monotonic() - started:.0f} | {usage.ru_utime:.0f} | {usage.ru_maxrss / 1024:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("--copies", nargs="+", type=int, default=[1, 10])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        recorded = Path(folder, "recorded")
        # A child's peak memory counts its parent's, so the days are made by another process.
        subprocess.run([sys.executable, "-B", judge.__file__, "record", "kingston", recorded], check=True)
        print("| copies | seconds | processor seconds | peak MiB |\n| --- | --- | --- | --- |")
        for copies in options.copies:
            print(
                measure(options.binary, recorded / "gtfs.zip", recorded, copies, Path(folder, str(copies))), flush=True
            )


if __name__ == "__main__":
    main()
