//! Opens and closes incidents as troubles come and go.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::record::{Incident, Kind, Trouble, Wording};
use crate::base::ids::Key;
use crate::base::ids::RouteId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};

/// Troubles beyond this many, the cheapest first, get no incident until there is room.
const MAX_OPEN: usize = 1_000;
const LEAST_REWORDING_SECS: f64 = 5.0 * MINUTE_SECS;

/// The incident log is a corridor's open incidents, with a count of all that there have been.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct IncidentLog {
    /// The most urgent first.
    pub open: Vec<Incident>,
    pub opened: BTreeMap<Kind, u64>,
}

/// How long an incident stays open with no sign of its trouble, in case that comes back.
fn grace_secs(kind: Kind) -> f64 {
    let minutes = match kind {
        Kind::SilentBus
        | Kind::SignalFailing
        | Kind::SilentRadio
        | Kind::Diversion
        | Kind::OtherService
        | Kind::ChangeEnding => 0.0,
        Kind::FeedStale | Kind::StalledBus | Kind::OffRoute => 1.0,
        Kind::Gap | Kind::Bunching => 5.0,
        // The bus that missed one trip will miss the trip back, after its layover.
        Kind::MissedTrip => 20.0,
    };
    minutes * MINUTE_SECS
}

fn is_same(known: &Trouble, seen: &Trouble) -> bool {
    let is_same_kind = known.kind == seen.kind || (known.kind.is_about_a_bus() && seen.kind.is_about_a_bus());
    // A route can have several of these at once.
    let is_another = matches!(known.kind, Kind::Diversion | Kind::ChangeEnding) && known.since != seen.since;
    is_same_kind
        && !is_another
        && known.vehicle == seen.vehicle
        && known.route == seen.route
        && known.signal == seen.signal
}

/// Buses overtake, so the same gap or bunch can come to be another bus's.
fn has_changed_hands(known: &Trouble, seen: &Trouble) -> bool {
    let is_at_same_turning = known.kind == Kind::OffRoute && known.stop == seen.stop;
    (matches!(known.kind, Kind::Gap | Kind::Bunching | Kind::MissedTrip) || is_at_same_turning)
        && known.kind == seen.kind
        && known.route == seen.route
}

impl IncidentLog {
    /// Takes a minute's troubles, and returns the incidents that it closes.
    pub(super) fn update(&mut self, now: Time, mut troubles: Vec<Trouble>) -> Vec<Incident> {
        troubles.sort_by(Trouble::rank);
        let mut unseen: Vec<_> = std::mem::take(&mut self.open).into_iter().map(Some).collect();
        let mut places_by_route = FxHashMap::<_, Vec<usize>>::default();
        for (place, incident) in unseen.iter().flatten().enumerate() {
            places_by_route.entry(incident.trouble.route.clone()).or_default().push(place);
        }
        for matches in [is_same, has_changed_hands] {
            let mut unmatched = Vec::new();
            for trouble in troubles {
                let is_its_own = |incident: &mut Incident| matches(&incident.trouble, &trouble);
                let mut places = places_by_route.get(&trouble.route).into_iter().flatten();
                match places.find_map(|&place| unseen[place].take_if(is_its_own)) {
                    Some(incident) => self.open.push(renewed(incident, trouble, now)),
                    None => unmatched.push(trouble),
                }
            }
            troubles = unmatched;
        }
        let mut closed = Vec::new();
        for mut incident in unseen.into_iter().flatten() {
            if !incident.is_closed && now.secs_since(incident.last_seen) <= grace_secs(incident.trouble.kind)
            {
                self.open.push(incident);
            } else {
                incident.is_closed = true;
                incident.trouble = incident.worst.take().unwrap_or(incident.trouble);
                closed.push(incident);
            }
        }
        for trouble in troubles.into_iter().take(MAX_OPEN.saturating_sub(self.open.len())) {
            self.start(now, trouble);
        }
        self.sort();
        closed
    }

    /// Has the next update close these routes' incidents of a kind, with no grace, since they are known to be over.
    pub(super) fn resolve(&mut self, kind: Kind, routes: &[RouteId]) {
        for incident in self.open.iter_mut().filter(|incident| incident.trouble.kind == kind) {
            incident.is_closed = incident.trouble.route.as_ref().is_some_and(|route| routes.contains(route));
        }
    }

    pub(super) fn start(&mut self, now: Time, trouble: Trouble) {
        *self.opened.entry(trouble.kind).or_default() += 1;
        let subject = [trouble.route.as_deref(), trouble.vehicle.as_deref(), trouble.signal.as_deref()];
        let id = Key::of(&subject.map(Option::unwrap_or_default), trouble.kind as usize)
            .and(&trouble.since.millis().to_le_bytes())
            .and(&now.millis().to_le_bytes());
        let start = trouble.since;
        let incident = Incident {
            id,
            start,
            last_seen: start,
            is_closed: false,
            trouble: trouble.clone(),
            worst: None,
            rider_minutes: None,
            wordings: Vec::new(),
        };
        self.open.push(renewed(incident, trouble, now));
    }

    pub(super) fn sort(&mut self) {
        self.open.sort_by(|a, b| a.trouble.rank(&b.trouble).then(a.start.cmp(&b.start)));
    }
}

fn renewed(mut incident: Incident, trouble: Trouble, now: Time) -> Incident {
    if let Some(per_hour) = trouble.rider_minutes_per_hour {
        let lost = per_hour * now.secs_since(incident.last_seen).max(0.0) / HOUR_SECS;
        incident.rider_minutes = Some(incident.rider_minutes.unwrap_or(0.0) + lost);
    }
    note_wording(&mut incident.wordings, &trouble, now);
    let previous = std::mem::replace(&mut incident.trouble, trouble);
    let worst = incident.worst.take().unwrap_or(previous);
    if worst.rank(&incident.trouble).is_lt() {
        incident.worst = Some(worst);
    }
    incident.last_seen = now.max(incident.last_seen);
    incident
}

/// They are kept ever further apart, so that a day's incident has fewer than twenty.
fn note_wording(wordings: &mut Vec<Wording>, trouble: &Trouble, now: Time) {
    if let (Some(first), Some(last)) = (wordings.first(), wordings.last()) {
        let wait_secs = (last.time.secs_since(first.time) / 2.0).max(LEAST_REWORDING_SECS);
        if last.summary == trouble.summary || now.secs_since(last.time) < wait_secs {
            return;
        }
    }
    wordings.push(Wording { time: now, summary: trouble.summary.clone(), position: trouble.position });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    #[test]
    fn a_long_incident_keeps_a_few_wordings_and_gives_none_from_later_than_is_asked() {
        let mut log = IncidentLog::default();
        for minute in 0..1_440 {
            let trouble = Trouble::new(Kind::Gap, at(0.0), minute.to_string(), String::new());
            log.update(at(60.0 * f64::from(minute)), vec![trouble]);
        }
        let incident = &log.open[0];
        let said_at = |minute: f64| incident.wording_at(at(60.0 * minute)).unwrap().summary.as_str();
        assert_eq!([4.0, 7.0, 20.0].map(said_at), ["0", "5", "15"]);
        assert!(incident.wordings.len() < 20);
    }
}
