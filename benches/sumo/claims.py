"""Checks each proposal's claim against the same morning without it.

usage: claims.py HEADWAYD [--seeds 209-212]

A morning is run with no proposal approved, then with only the first, then the first two, and so on. The difference
between two such runs, over the 90 minutes of a claim, is what that proposal really saved.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import loop
import study

CLAIM_SECS = 90 * 60
CASES = [("live_holding", "breakdown"), ("live", "peak")]


class Claim(NamedTuple):
    made_secs: int
    saved: float
    least: float
    most: float


class ApprovingMorning(loop.Morning):
    """It approves the first `approvals` proposals, and notes the claim of the next, if the morning outlasts it."""

    approvals = 0
    next_claim: Claim | None = None

    def exchange(self, daemon: loop.Daemon) -> None:
        super().exchange(daemon)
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
        """The time that riders spent on their journeys during a claim."""
        secs = 0.0
        for journey, (_, _, legs) in zip(self.journeys, self.town.riders, strict=True):
            ended = journey.since if journey.leg == len(legs) else math.inf
            secs += max(0, min(ended, start_secs + CLAIM_SECS) - max(journey.began, start_secs))
        return secs / 60 / (CLAIM_SECS / 3600)


def run(headwayd: str, policy: str, scenario: str, seed: int, approvals: int) -> ApprovingMorning:
    with tempfile.TemporaryDirectory() as work:
        town = loop.Town(seed, Path(work), is_calm=False)
        with study.start_daemon(headwayd, town, study.LOOP_PLANNING, "advise") as daemon:
            morning = ApprovingMorning(town, loop.POLICIES[policy], scenario == "breakdown", daemon)
            morning.approvals = approvals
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
    print("| case | claims | inside the range | mean claimed | mean realised | mean half-width |\n|" + " --- |" * 6)
    with ProcessPoolExecutor() as pool:
        started = {
            case: [pool.submit(check, options.headwayd, *case, seed) for seed in options.seeds] for case in CASES
        }
        for (policy, scenario), mornings in started.items():
            checked = [each for morning in mornings for each in morning.result()]
            inside = fmean(claim.least <= saved <= claim.most for claim, saved in checked)
            claimed = fmean(claim.saved for claim, _ in checked)
            realised = fmean(saved for _, saved in checked)
            margin = fmean(claim.most - claim.saved for claim, _ in checked)
            print(
                f"| `{policy}`, {scenario} | {len(checked)} | {inside:.0%} | {claimed:.0f} | {realised:.0f} | {margin:.0f} |"
            )
            for claim, saved in checked if options.each else []:
                print(
                    f"  {loop.hms(claim.made_secs)}: {claim.saved:.0f} ({claim.least:.0f} to {claim.most:.0f}), got {saved:.0f}"
                )


if __name__ == "__main__":
    main()
