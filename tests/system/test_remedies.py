"""Proposals for single trips, on simulated mornings where one link is slow for a quarter of an hour."""

import pytest
from harness import replay, rows, simulate

SEEDS = range(1, 6)


@pytest.fixture(scope="module")
def mornings(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("morning") / "day" for _ in SEEDS]
    for seed, folder in zip(SEEDS, folders, strict=True):
        trouble = ["--calm", "--incident", "slow_link:T5o@07:30+15x6"]
        simulate(*trouble, "--seed", str(seed), "--until", "08:30", "--out", folder)
    return folders


def remedies_adopted(mornings, planning):
    summaries = []
    for folder in mornings:
        config = folder / "remedies.toml"
        config.write_text((folder / "simulated.toml").read_text().replace("min_layover_minutes = 1.75", planning))
        files = ["--positions", folder / "vehicle_locations.csv", "--taps", folder / "fare_transactions.csv"]
        replay(folder / "out", "--config", config, *files, "--mode", "auto")
        summaries += [row["summary"] for row in rows(folder / "out/plan_changes.csv") if row["action"] == "adopt"]
    return [summary for summary in summaries if "express" in summary or "short" in summary]


def test_only_the_kinds_that_are_listed_are_proposed(mornings):
    assert remedies_adopted(mornings, "short_turn_stops = ['T9o']\nremedies = []") == []
    adopted = remedies_adopted(mornings, "short_turn_stops = ['T9o']\nremedies = ['express']")
    assert adopted and not any("short" in summary for summary in adopted), adopted


def test_a_bus_is_turned_only_where_it_can_turn(mornings):
    assert remedies_adopted(mornings, "remedies = ['short_turn']") == []
    adopted = remedies_adopted(mornings, "short_turn_stops = ['T9o']")
    assert adopted and all(summary.endswith("short at City Hall") for summary in adopted), adopted
