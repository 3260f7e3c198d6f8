//! Departures from a terminal, where a hold delays nobody aboard.
//!
//! The wait for a late follower is shared evenly among the gaps up to it (Berrebi, Watkins and Laval, 2015).

use super::advice::{Decision, Reason};
use crate::forecast::Road;
use crate::forecast::dispatch::ReadyBus;

/// Arrivals further off than this many buses are too uncertain to wait for.
const FOLLOWERS_FORESEEN: usize = 3;
/// The latest of several uncertain arrivals is apt to be overestimated, so each is taken to be this much sooner.
const FOLLOWER_DISCOUNT_SECS: f64 = 15.0;

/// This is what decides departures from one terminal.
pub(super) struct TerminalRule {
    /// If not, a bus is only given its trip's time.
    pub holds_for_gaps: bool,
    pub headway_secs: f64,
    /// Drivers leave this long after the time that they are given.
    pub lag_secs: f64,
    /// Whether a bus that keeps to a plan's times is told to leave early by that lag.
    pub may_leave_early: bool,
    pub turnaround_secs: f64,
    pub max_hold_secs: f64,
}

impl TerminalRule {
    pub fn decide(&self, bus: &ReadyBus, road: &Road) -> Option<Decision> {
        // A route with a bus too many keeps to its times, and a dispatcher can spare one only if the others leave on time.
        let lead_secs = if self.may_leave_early && !bus.runs_by_gaps { self.lag_secs } else { 0.0 };
        let planned_secs = bus.planned_secs? - lead_secs;
        let followers = bus.followers_secs(road);
        let follower_secs = followers.first().copied();
        let by_plan = Decision { advised_secs: planned_secs, follower_secs, reason: Reason::Plan };
        if !self.holds_for_gaps {
            return Some(by_plan);
        }
        let Some((leader_secs, _)) = bus.leader_left_secs.zip(follower_secs) else { return Some(by_plan) };

        let mut gap_secs = 0.0_f64;
        for (&ready_secs, gaps) in followers.iter().take(FOLLOWERS_FORESEEN).zip(2_u32..) {
            gap_secs = gap_secs.max((ready_secs - FOLLOWER_DISCOUNT_SECS - leader_secs) / f64::from(gaps));
        }
        if !bus.runs_by_gaps {
            // The bus behind will not leave before its own time, so a late leader's delay halves from bus to bus.
            gap_secs = gap_secs.max((planned_secs + self.headway_secs + self.lag_secs - leader_secs) / 2.0);
        }
        let even_secs = leader_secs + gap_secs - self.lag_secs;
        let latest_secs = (bus.arrival_secs + self.turnaround_secs).max(planned_secs) + self.max_hold_secs;
        Some(if even_secs > latest_secs {
            Decision { advised_secs: latest_secs, follower_secs, reason: Reason::Cap }
        } else if even_secs > planned_secs || bus.runs_by_gaps {
            Decision { advised_secs: even_secs, follower_secs, reason: Reason::Spacing }
        } else {
            by_plan
        })
    }
}
