//! How far a time may move once a driver has been given it.

use std::collections::BTreeMap;

use super::advice::{Decision, Reason};
use crate::base::ids::{Key, TripId, VehicleId};
use crate::base::time::{MINUTE_SECS, Time};

/// A time this near is final. That is a minute for the driver, allowing for the usual delay of pings and of the advice.
const FIRM_SECS: f64 = 80.0;
/// A later time is brought no nearer than this.
const WARNING_SECS: f64 = 45.0;
/// A driver may have gone for a break, so no time is pulled in further than this from the latest that they were given.
const MAX_PULLED_SECS: f64 = MINUTE_SECS;
/// Since a hold cannot be taken back, it is not given until this long before the time would be final, or a round if that is longer.
const DECIDING_SECS: f64 = 40.0;

/// A promise is the time that a bus at its stop has been given. It names nothing by index, so it outlives a restart.
#[derive(Clone, Debug, PartialEq)]
pub struct Promise {
    pub call: Key,
    pub depart: Time,
    /// The latest that `depart` has been.
    pub latest: Time,
    pub reason: Reason,
    /// The trip that the bus was to make next, if its feed showed that.
    pub next_trip: Option<TripId>,
}

pub type Promises = BTreeMap<VehicleId, Promise>;

/// This is the moment at which advice is given. Its driver's own is `lag_secs` later, if positions come late.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub now: Time,
    pub lag_secs: f64,
    /// Since advice was last given.
    pub round_secs: f64,
}

impl Moment {
    fn firm_secs(self) -> f64 {
        FIRM_SECS.max(self.lag_secs + MINUTE_SECS)
    }

    /// Whether a bus that could leave then is to be told of a hold yet.
    pub fn is_time_to_decide(self, leaving_secs: f64) -> bool {
        leaving_secs <= self.firm_secs() + DECIDING_SECS.max(self.round_secs)
    }
}

impl Promise {
    /// The nearest to a new decision that it allows.
    pub(super) fn keep(&self, decision: Decision, moment: Moment) -> Decision {
        let promised_secs = self.depart.secs_since(moment.now);
        // A feeder that has come in is no longer in view, but its riders may still be walking over.
        let is_awaiting_riders = self.reason == Reason::Connection && decision.advised_secs < promised_secs;
        if promised_secs <= moment.firm_secs() || is_awaiting_riders {
            return Decision { advised_secs: promised_secs, reason: self.reason, ..decision };
        }
        let earliest_secs =
            (self.latest.secs_since(moment.now) - MAX_PULLED_SECS).max(moment.lag_secs + WARNING_SECS);
        if decision.advised_secs < earliest_secs {
            return Decision { advised_secs: earliest_secs, reason: self.reason, ..decision };
        }
        decision
    }

    /// A driver who signs on to another trip than was expected must have that one's time.
    pub(super) fn is_for(&self, next_trip: Option<&TripId>) -> bool {
        match (&self.next_trip, next_trip) {
            (Some(own), Some(named)) => own == named,
            (None, Some(_)) => !self.reason.only_repeats_timetable(),
            (_, None) => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    /// What a driver who has been told 600 s, and now `depart_secs`, is told at `now_secs` if `wanted_secs` is best.
    fn told(depart_secs: f64, wanted_secs: f64, now_secs: f64, lag_secs: f64) -> f64 {
        let reason = Reason::Spacing;
        let promise = Promise {
            call: Key::default(),
            depart: at(depart_secs),
            latest: at(600.0),
            reason,
            next_trip: None,
        };
        let decision =
            Decision { advised_secs: wanted_secs - now_secs, due_secs: None, follower_secs: None, reason };
        now_secs
            + promise.keep(decision, Moment { now: at(now_secs), lag_secs, round_secs: 10.0 }).advised_secs
    }

    #[test]
    fn a_time_may_grow_but_small_steps_pull_it_in_by_only_a_minute_in_all() {
        assert_eq!(told(600.0, 900.0, 0.0, 0.0), 900.0);
        assert_eq!(told(600.0, 560.0, 0.0, 0.0), 560.0);
        assert_eq!(told(560.0, 520.0, 0.0, 0.0), 540.0);
    }

    #[test]
    fn a_time_is_final_in_the_drivers_last_minute_however_late_the_feed() {
        assert_eq!(told(600.0, 700.0, 530.0, 0.0), 600.0);
        assert_eq!(told(600.0, 700.0, 310.0, 0.0), 700.0);
        assert_eq!(told(600.0, 700.0, 310.0, 240.0), 600.0);
    }
}
