"""A few mornings of the comparison in docs/simulation.md, with Eclipse SUMO driving the buses."""

import json
import subprocess
import sys
from statistics import fmean

import pytest
from harness import ROOT, binary

# Each bound is at least two and a half standard errors from what other seeds give, so it holds for any six.
SEEDS = "1-6"


@pytest.fixture(scope="module")
def mornings(tmp_path_factory):
    runs = tmp_path_factory.mktemp("sumo") / "runs.jsonl"
    command = [sys.executable, ROOT / "benches/sumo/study.py", binary(), "--seeds", SEEDS, "--runs", runs]
    command += ["--scenarios", "breakdown", "--policies", "even_headway", "live_holding", "live"]
    subprocess.run(command, check=True)
    return [json.loads(line) for line in runs.read_text().splitlines()]


def figures(mornings, policy, name):
    return [each["figures"][name] for each in mornings if each["policy"] == policy]


def cost_changes(mornings, policy):
    pairs = zip(figures(mornings, policy, "cost"), figures(mornings, "timetable", "cost"), strict=True)
    return [100 * (own / timetable - 1) for own, timetable in pairs]


def test_plans_with_holds_beat_the_timetable_and_are_no_worse_than_the_stronger_textbook_rule(mornings):
    changes = cost_changes(mornings, "live_holding")
    assert fmean(changes) < -5, changes
    assert fmean(changes) < fmean(cost_changes(mornings, "even_headway")) + 2, changes


def test_plans_without_holds_do_no_harm(mornings):
    changes = cost_changes(mornings, "live")
    assert fmean(changes) < 3, changes


def test_a_standing_drivers_advice_holds(mornings):
    assert fmean(figures(mornings, "live_holding", "broken_advice")) <= 1


def test_no_plan_takes_more_buses_than_there_are(mornings):
    assert all(each["figures"]["plans"] > 0 for each in mornings if each["policy"] == "live_holding")
    assert not any(each["counts"].get("plans_over_fleet") for each in mornings)
