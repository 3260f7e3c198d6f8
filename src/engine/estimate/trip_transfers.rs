//! How many of one trip's riders change to each other route.
//!
//! People who change to an infrequent route choose a trip that connects, and board it at the same stop day after day. So a
//! trip's earlier runs, with the stops at which it has been boarded today, say far more of them than its route's mean does.

use crate::base::ids::Key;
use crate::base::time::{HOUR_SECS, Time};
use crate::network::Trip;

/// Boardings of a trip that are further apart than this are on different days.
const SAME_RUN_SECS: f64 = 12.0 * HOUR_SECS;
/// Each run leaves this much of the weight of those before it, so that about two weeks are remembered.
const KEPT_SHARE: f32 = 0.9;
const MIN_RIDERS: f32 = 0.05;
/// For changes that are not planned, the route's mean counts as this many runs.
const PRIOR_RUNS: f64 = 3.0;
/// A trip that has this many ways of changing forgets the least used to make room for another.
const MAX_CHANGES: usize = 48;

/// These are the fading counts of one trip's runs, of its riders, and of those who changed from it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TripTransfers {
    /// A run counts once somebody taps on it, so a day with no taps is not taken for one with no riders.
    pub runs: f32,
    pub last_boarding: Time,
    pub boardings: Vec<Boardings>,
    pub changes: Vec<Changes>,
}

/// These are a trip's riders who boarded at one call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Boardings {
    pub call: Key,
    pub on_latest_run: f32,
    pub on_earlier_runs: f32,
}

/// These are a trip's riders who boarded at one call, got off at another, and walked to a call of another route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Changes {
    pub boarded: Key,
    pub from: Key,
    pub to: Key,
    pub walk_secs: f32,
    pub riders: f32,
}

/// A trip's riders are those of the run that it is making now, beside those of its earlier runs.
#[derive(Clone, Debug)]
pub struct TripRiders {
    earlier_runs: f64,
    /// One for each of its calls.
    origins: Vec<Origin>,
    pub changes: Vec<Changes>,
}

#[derive(Clone, Copy, Debug)]
struct Origin {
    call: Key,
    on_earlier_runs: f64,
    /// It is absent until a tap from here or further on shows that the fare box has reported this far.
    on_this_run: Option<f64>,
}

/// `None` for a trip that repeats, whose runs have no riders in common.
pub fn trip_key(trip: &Trip) -> Option<Key> {
    trip.frequencies.is_empty().then(|| Key::of(&[&trip.id], 0))
}

impl TripTransfers {
    pub fn add_boarding(&mut self, time: Time, call: Key, riders: f32) {
        if !self.is_under_way(time) {
            self.start_run();
        }
        self.last_boarding = self.last_boarding.max(time);
        match self.boardings.iter_mut().find(|boardings| boardings.call == call) {
            Some(boardings) => boardings.on_latest_run += riders,
            None => self.boardings.push(Boardings { call, on_latest_run: riders, on_earlier_runs: 0.0 }),
        }
    }

    fn is_under_way(&self, time: Time) -> bool {
        time.secs_since(self.last_boarding) <= SAME_RUN_SECS
    }

    fn start_run(&mut self) {
        self.runs = KEPT_SHARE * self.runs + 1.0;
        for boardings in &mut self.boardings {
            boardings.on_earlier_runs = KEPT_SHARE * (boardings.on_earlier_runs + boardings.on_latest_run);
            boardings.on_latest_run = 0.0;
        }
        for changes in &mut self.changes {
            changes.riders *= KEPT_SHARE;
        }
        self.boardings.retain(|boardings| boardings.on_earlier_runs >= MIN_RIDERS);
        self.changes.retain(|changes| changes.riders >= MIN_RIDERS);
    }

    pub fn add_changes(&mut self, new: Changes) {
        let way = |changes: &Changes| [changes.boarded, changes.from, changes.to];
        if let Some(known) = self.changes.iter_mut().find(|known| way(known) == way(&new)) {
            known.riders += new.riders;
        } else if self.changes.len() < MAX_CHANGES {
            self.changes.push(new);
        } else if let Some(least) = self.changes.iter_mut().min_by(|a, b| a.riders.total_cmp(&b.riders)) {
            *least = new;
        }
    }

    /// The riders of the run that is being made at `now`, along these calls.
    pub fn riders(&self, calls: impl DoubleEndedIterator<Item = Key>, now: Time) -> TripRiders {
        let is_under_way = self.is_under_way(now);
        let mut origins = Vec::new();
        let mut is_reported = false;
        for call in calls.rev() {
            let boardings = self.boardings.iter().find(|boardings| boardings.call == call);
            let latest = boardings.map_or(0.0, |boardings| f64::from(boardings.on_latest_run));
            let earlier = boardings.map_or(0.0, |boardings| f64::from(boardings.on_earlier_runs));
            is_reported |= is_under_way && latest > 0.0;
            origins.push(Origin {
                call,
                on_earlier_runs: if is_under_way { earlier } else { earlier + latest },
                on_this_run: is_reported.then_some(latest),
            });
        }
        origins.reverse();
        let earlier_runs = f64::from(self.runs) - f64::from(is_under_way);
        TripRiders { earlier_runs, origins, changes: self.changes.clone() }
    }
}

impl TripRiders {
    fn changes_between(&self, from: Key, to: Key) -> impl Iterator<Item = &Changes> {
        self.changes.iter().filter(move |changes| changes.from == from && changes.to == to)
    }

    fn changed(&self, from: Key, to: Key) -> f64 {
        self.changes_between(from, to).map(|changes| f64::from(changes.riders)).sum()
    }

    /// Those who will change to a bus that they have not planned on, where the route's trips bring `mean_riders`. They
    /// come by any trip, so much of what sets one trip's record apart is chance.
    pub fn changing_by_chance(&self, from: Key, to: Key, mean_riders: f64) -> f64 {
        (self.changed(from, to) + PRIOR_RUNS * mean_riders) / (self.earlier_runs + PRIOR_RUNS)
    }

    /// Those who will change to a bus whose printed time they have planned on.
    ///
    /// The route's mean counts as one run of the trip, and the trip's share who change as one rider at each stop.
    pub fn changing_by_plan(&self, from: Key, to: Key, mean_riders: f64) -> f64 {
        let origins = self.origins.iter().take_while(|origin| origin.call != from);
        let boarded: f64 = origins.clone().map(|origin| origin.on_earlier_runs).sum();
        let usual_riders = (self.changed(from, to) + mean_riders) / (self.earlier_runs + 1.0);
        if boarded == 0.0 {
            return usual_riders;
        }
        let trip_share = (usual_riders * self.earlier_runs / boarded).min(1.0);
        let mut riders = 0.0;
        for origin in origins {
            let from_here = self.changes_between(from, to).find(|changes| changes.boarded == origin.call);
            let changed = from_here.map_or(0.0, |changes| f64::from(changes.riders));
            let share = (changed + trip_share) / (origin.on_earlier_runs + 1.0);
            riders +=
                share.min(1.0) * origin.on_this_run.unwrap_or(origin.on_earlier_runs / self.earlier_runs);
        }
        riders
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    const DAY_SECS: f64 = 24.0 * HOUR_SECS;
    const ESTATE: Key = Key(1);
    const SHOPS: Key = Key(2);
    const HUB: Key = Key(3);
    const USED: Key = Key(4);
    const UNUSED: Key = Key(5);

    fn changes(boarded: Key, riders: f32) -> Changes {
        Changes { boarded, from: HUB, to: USED, walk_secs: 0.0, riders }
    }

    /// Each day, the six who board at the estate change buses, and the four who board at the shops do not.
    fn after_days(days: u32) -> TripTransfers {
        let mut transfers = TripTransfers::default();
        for day in 0..days {
            transfers.add_boarding(at(f64::from(day) * DAY_SECS), ESTATE, 6.0);
            transfers.add_boarding(at(f64::from(day) * DAY_SECS + 600.0), SHOPS, 4.0);
            transfers.add_changes(changes(ESTATE, 6.0));
        }
        transfers
    }

    fn changing(days: u32, today: &[(Key, f32)], to: Key) -> f64 {
        let mut transfers = after_days(days);
        let now = at(f64::from(days) * DAY_SECS);
        for &(call, riders) in today {
            transfers.add_boarding(now, call, riders);
        }
        transfers.riders([ESTATE, SHOPS, HUB].into_iter(), now).changing_by_plan(HUB, to, 1.0)
    }

    #[test]
    fn a_trip_starts_from_its_routes_mean_and_comes_to_go_by_its_own_runs() {
        assert_eq!(changing(0, &[], USED), 1.0);
        assert_eq!(changing(0, &[(ESTATE, 9.0)], USED), 1.0);
        assert!((changing(20, &[], USED) - 6.0).abs() < 0.1 && changing(20, &[], UNUSED) < 0.1);
    }

    #[test]
    fn changes_that_are_not_planned_keep_nearer_to_the_routes_mean() {
        let riders = after_days(1).riders([ESTATE, SHOPS, HUB].into_iter(), at(DAY_SECS));
        assert_eq!(riders.changing_by_chance(HUB, USED, 1.0), (6.0 + 3.0) / 4.0);
        assert!(riders.changing_by_plan(HUB, USED, 1.0) > 5.0);
    }

    #[test]
    fn a_run_that_is_under_way_is_not_taken_for_one_on_which_nobody_changed() {
        let mut transfers = after_days(20);
        let now = at(20.0 * DAY_SECS);
        transfers.add_boarding(now, ESTATE, 6.0);
        let riders = transfers.riders([ESTATE, SHOPS, HUB].into_iter(), now);
        assert!((riders.changing_by_chance(HUB, USED, 6.0) - 6.0).abs() < 1e-3);
    }

    #[test]
    fn it_goes_by_where_todays_riders_boarded() {
        assert!((changing(20, &[(ESTATE, 2.0), (SHOPS, 8.0)], USED) - 2.0).abs() < 0.2);
        assert!(changing(20, &[(SHOPS, 4.0)], USED) < 0.1);
    }

    #[test]
    fn stops_whose_taps_may_yet_come_are_taken_to_have_their_usual_riders() {
        let [early, late] = [&[(ESTATE, 6.0)][..], &[]].map(|today| changing(20, today, USED));
        assert!((early - late).abs() < 0.02, "{early} and {late}");
    }

    #[test]
    fn the_least_used_way_of_changing_makes_room() {
        let mut transfers = after_days(3);
        for stop in 100..300 {
            transfers.add_changes(changes(Key(stop), 1.0));
        }
        assert_eq!(transfers.changes.len(), MAX_CHANGES);
        assert!(transfers.changes.iter().any(|changes| changes.boarded == ESTATE));
    }
}
