//! Departures from a terminal, where a hold delays nobody aboard.
//!
//! A bus takes the first planned departure not yet run, and never leaves before it. If the bus ahead left late, it leaves
//! halfway between that one and the next planned departure, so lateness halves from bus to bus. If a bus behind will be
//! late, the wait for it is shared evenly among the gaps up to it.
//!
//! Gaps here are from when the bus ahead really left. Where it is now would not do: a long gap slows it, which would
//! lengthen the next gap too, and the whole route would drift off its plan.

use super::advice::{Hold, NOTICE_SECS, Reason};
use super::direction::RouteDirection;
use crate::base::time::Time;
use crate::engine::settings::Holding;

/// A bus is taken to have run the latest planned departure that is at most this share of a headway after it left.
const EARLY_SHARE: f64 = 0.1;
/// Arrivals further off than this many buses are too uncertain to wait for.
const BUSES_FORESEEN: usize = 3;
/// A bus that is this late to leave may not be going, so the next does not wait for it.
const OVERDUE_SECS: f64 = 90.0;

/// Sets when each upcoming bus is to start, and returns the advice for those at or near the terminal.
pub fn dispatch(direction: &mut RouteDirection, settings: &Holding, now: Time) -> Vec<Hold> {
    let ready: Vec<_> = direction.upcoming.iter().map(|bus| bus.start.max(now)).collect();
    let mut ahead = direction.last_departure;
    let mut holds = Vec::<Hold>::new();
    for index in 0..ready.len() {
        let served = ahead
            .unwrap_or(ready[index].plus_secs(-direction.headway_secs))
            .plus_secs(EARLY_SHARE * direction.headway_secs);
        let to_come = &direction.planned[direction.planned.partition_point(|&time| time <= served)..];
        let Some(&planned) = to_come.first() else {
            direction.upcoming.truncate(index);
            break;
        };
        let leader = if direction.is_advised { ahead } else { None };
        let (depart, reason) = leader.map_or((planned, Reason::Plan), |leader| {
            let share =
                |(time, gaps): (&Time, u32)| leader.plus_secs(time.secs_since(leader) / f64::from(gaps));
            let by_plan = to_come.iter().zip(1..=2).map(share);
            let by_buses =
                ready[index..].iter().take(to_come.len().min(BUSES_FORESEEN)).zip(1..).skip(1).map(share);
            let even = by_plan.chain(by_buses).fold(planned, Time::max);
            let latest =
                direction.upcoming[index].start.max(planned).plus_secs(settings.max_terminal_hold_secs);
            if even > latest {
                (latest, Reason::Cap)
            } else if even == planned {
                (planned, Reason::Plan)
            } else {
                (even, Reason::Spacing)
            }
        });
        let bus = &mut direction.upcoming[index];
        let is_overdue = bus.is_waiting && now.secs_since(depart.max(bus.start)) > OVERDUE_SECS;
        bus.start = depart.max(ready[index]);
        if let Some(before) = holds.last_mut().filter(|hold| hold.gap_behind_secs.is_none()) {
            before.gap_behind_secs = ahead.map(|ahead| bus.start.secs_since(ahead));
        }
        if let Some((vehicle, leader)) = bus.vehicle.clone().zip(leader)
            && bus.arrival.secs_since(now) <= NOTICE_SECS
        {
            holds.push(Hold {
                vehicle,
                pattern: direction.index,
                call: 0,
                is_at_stop: bus.is_waiting,
                depart: depart.whole_secs(),
                hold_secs: depart.secs_since(planned.max(ready[index])).max(0.0),
                gap_ahead_secs: bus.start.secs_since(leader),
                gap_behind_secs: None,
                reason,
            });
        }
        if !is_overdue {
            ahead = Some(bus.start);
        }
    }
    holds
}
