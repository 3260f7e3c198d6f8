//! Departures from a terminal, where a hold delays nobody aboard.
//!
//! A bus leaves at its planned time, unless that is too near the bus ahead, or the buses behind will be too late to
//! keep the headway. Then the wait for the latest of them is shared evenly among the gaps up to it.

use super::lane::Lane;
use super::{Hold, NOTICE_SECS, Reason};
use crate::settings::Holding;
use crate::time::Time;

/// To get back to the plan's times, a gap may differ from the plan's by this share.
const CATCH_UP_SHARE: f64 = 0.1;

/// Sets when each coming bus is to start, and returns the advice for those at or near the terminal.
pub fn dispatch(lane: &mut Lane, settings: &Holding, now: Time) -> Vec<Hold> {
    let ready: Vec<_> = lane.coming.iter().map(|comer| comer.start.max(now)).collect();
    let mut ahead = lane.running.last().map(|runner| runner.start);
    let mut holds = Vec::<Hold>::new();
    for index in 0..ready.len() {
        let Some((planned, planned_gap_secs)) = next_planned(lane, ahead, ready[index]) else {
            lane.coming.truncate(index);
            break;
        };
        let leader = ahead.filter(|_| lane.is_advised);
        let (depart, reason) = leader.map_or((planned, Reason::Plan), |leader| {
            let after = |share: f64| leader.plus_secs(share * planned_gap_secs);
            let eased = planned.clamp(after(1.0 - CATCH_UP_SHARE), after(1.0 + CATCH_UP_SHARE));
            let departures_left = lane.planned.iter().filter(|&&time| time >= planned).count();
            let behind = ready[index..].iter().take(departures_left).zip(1..);
            let shared =
                behind.map(|(ready, gaps)| leader.plus_secs(ready.secs_since(leader) / f64::from(gaps)));
            let even = shared.skip(1).fold(eased, Time::max);
            let latest = lane.coming[index].start.max(planned).plus_secs(settings.max_terminal_hold_secs);
            match even {
                _ if even > latest => (latest, Reason::Cap),
                _ if even == planned => (planned, Reason::Plan),
                _ => (even, Reason::Spacing),
            }
        });
        let comer = &mut lane.coming[index];
        comer.start = depart.max(ready[index]);
        if let Some(before) = holds.last_mut().filter(|hold| hold.gap_behind_secs.is_none()) {
            before.gap_behind_secs = ahead.map(|ahead| comer.start.secs_since(ahead));
        }
        if let Some((vehicle, leader)) = comer.vehicle.clone().zip(leader)
            && comer.arrival.secs_since(now) <= NOTICE_SECS
        {
            holds.push(Hold {
                vehicle,
                pattern: lane.index,
                call: 0,
                is_at_stop: comer.is_waiting,
                depart: depart.whole_secs(),
                hold_secs: depart.secs_since(planned.max(ready[index])).max(0.0),
                gap_ahead_secs: comer.start.secs_since(leader),
                gap_behind_secs: None,
                reason,
            });
        }
        ahead = Some(comer.start);
    }
    holds
}

/// The planned departure that follows the bus ahead, with the planned gap before it; `None` once service ends.
fn next_planned(lane: &Lane, ahead: Option<Time>, ready: Time) -> Option<(Time, f64)> {
    let from = ahead
        .map_or(ready.plus_secs(-lane.headway_secs / 2.0), |ahead| ahead.plus_secs(lane.headway_secs / 2.0));
    let next = lane.planned.partition_point(|&time| time < from);
    let planned = *lane.planned.get(next)?;
    let before = next.checked_sub(1).map(|before| planned.secs_since(lane.planned[before]));
    Some((planned, before.unwrap_or(lane.headway_secs)))
}
