"""Checks each proposal's claim against the same morning without it.

usage: claims.py HEADWAYD [--seeds 209-212]

A morning is run with no proposal approved, then with only the first, then the first two, and so on. The difference
between two such runs is what that proposal really saved. It is counted as the claim is: in minutes of waiting, over 90
minutes, of which the last 30 stand for the rest of three hours.
"""

from __future__ import annotations

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import loop
import study

CLAIM_SECS = 90 * 60
SETTLED_SECS = 30 * 60
PLAN_SECS = 3 * 3600
# A claim cannot foresee a breakdown that comes after it, so these mornings have none.
CASES = [("live_holding", "peak")]


class Claim(NamedTuple):
    made_secs: int
    saved: float
    least: float
    most: float


class ApprovingMorning(loop.Morning):
    """It approves the first `approvals` proposals, and notes the claim of the next, if the morning outlasts it."""

    def __init__(self, town: loop.Town, policy: str, scenario: str, daemon: loop.Daemon, approvals: int) -> None:
        super().__init__(town, loop.POLICIES[policy], scenario == "breakdown", daemon)
        self.approvals = approvals
        self.next_claim: Claim | None = None
        # At each minute, the riders who are waiting, and those aboard by their share of a wait's value.
        self.riders_by_secs: dict[int, float] = {}

    def count_travelling(self) -> None:
        pairs = zip(self.journeys, self.town.riders, strict=True)
        under_way = [journey for journey, (_, _, legs) in pairs if journey.began <= self.t and journey.leg < len(legs)]
        aboard = sum(journey.is_riding for journey in under_way)
        self.riders_by_secs[self.t] = len(under_way) - aboard + aboard * loop.ABOARD_VALUE / loop.WAIT_VALUE

    def exchange(self, daemon: loop.Daemon) -> None:
        super().exchange(daemon)
        if self.t % 60 == 0:
            self.count_travelling()
        if self.next_claim or self.t + CLAIM_SECS > loop.SCORED.stop:
            return
        proposal = daemon.call("GetProposal").proposal
        if proposal.id and self.approvals > 0:
            daemon.call("ApproveProposal", proposal_id=proposal.id, change={"expected_version": proposal.plan_version})
            self.approvals -= 1
        elif proposal.id:
            claim = proposal.claim
            minutes = claim.saved_minutes_per_hour, claim.least_minutes_per_hour, claim.most_minutes_per_hour
            self.next_claim = Claim(proposal.create_time.seconds - self.town.epoch, *minutes)

    def rider_minutes_per_hour(self, start_secs: int) -> float:
        end_secs = start_secs + CLAIM_SECS
        whole, settled = (
            fmean(riders for secs, riders in self.riders_by_secs.items() if end_secs - span_secs <= secs < end_secs)
            for span_secs in (CLAIM_SECS, SETTLED_SECS)
        )
        return 60 * (whole * CLAIM_SECS + settled * (PLAN_SECS - CLAIM_SECS)) / PLAN_SECS


def run(headwayd: str, policy: str, scenario: str, seed: int, approvals: int) -> ApprovingMorning:
    with tempfile.TemporaryDirectory() as work:
        town = loop.Town(seed, Path(work), is_calm=False)
        with study.start_daemon(headwayd, town, study.LOOP_PLANNING, "advise") as daemon:
            morning = ApprovingMorning(town, policy, scenario, daemon, approvals)
            morning.run()
    return morning


def check(headwayd: str, policy: str, scenario: str, seed: int) -> list[tuple[Claim, float]]:
    """Each claim of a morning, with the saving that came of it."""
    checked: list[tuple[Claim, float]] = []
    without = run(headwayd, policy, scenario, seed, 0)
    while claim := without.next_claim:
        adopted = run(headwayd, policy, scenario, seed, len(checked) + 1)
        saved = without.rider_minutes_per_hour(claim.made_secs) - adopted.rider_minutes_per_hour(claim.made_secs)
        checked.append((claim, saved))
        without = adopted
    return checked


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("headwayd")
    parser.add_argument("--seeds", type=study.seed_range, default="209-212", help="FIRST-LAST")
    parser.add_argument("--each", action="store_true", help="print every claim")
    options = parser.parse_args()
    print("| case | claims | gained | inside the range | mean claimed | mean realised |\n|" + " --- |" * 6)
    with ProcessPoolExecutor() as pool:
        started = {
            case: [pool.submit(check, options.headwayd, *case, seed) for seed in options.seeds] for case in CASES
        }
        for (policy, scenario), mornings in started.items():
            checked = [each for morning in mornings for each in morning.result()]
            inside = fmean(claim.least <= saved <= claim.most for claim, saved in checked)
            claimed = fmean(claim.saved for claim, _ in checked)
            gained = fmean(saved > 0 for _, saved in checked)
            realised = "{:.0f} ±{:.0f}".format(*loop.interval([saved for _, saved in checked]))
            print(
                f"| `{policy}`, {scenario} | {len(checked)} | {gained:.0%} | {inside:.0%} | {claimed:.0f} | {realised} |"
            )
            for claim, saved in checked if options.each else []:
                print(
                    f"  {loop.hms(claim.made_secs)}: {claim.saved:.0f} ({claim.least:.0f} to {claim.most:.0f}), got {saved:.0f}"
                )


if __name__ == "__main__":
    main()
