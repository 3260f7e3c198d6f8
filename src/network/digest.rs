//! Digests that tell whether a timetable's departures, or a network's indices, have changed.

use std::hash::Hasher;

use jiff::civil::Date;
use siphasher::sip::SipHasher13;

use super::{Calendar, Network, RouteIdx, Trip};
use crate::base::ids::Key;

/// A digest of when and where some routes' trips run, whatever the order of the feed's rows.
///
/// It is stored, so a change to how it is worked out gives every plan one needless new version.
pub fn timetable_digest(network: &Network, routes: &[RouteIdx]) -> Key {
    let calendars: Vec<_> = network.calendars.iter().map(calendar_digest).collect();
    let mut sum = Key::of(&[network.zone.iana_name().unwrap_or_default()], 0).0;
    for &pattern in routes.iter().flat_map(|&route| &network[route].patterns) {
        for trip in network[pattern].trips.iter().map(|&trip| &network[trip]) {
            sum = sum.wrapping_add(trip_digest(network, trip, calendars[trip.service.get()]));
        }
    }
    Key(sum)
}

fn trip_digest(network: &Network, trip: &Trip, calendar: u64) -> u64 {
    let pattern = &network[trip.pattern];
    let mut hasher = SipHasher13::new_with_keys(calendar, Key::of(&[&trip.id], 0).0);
    for start_secs in trip.starts_secs() {
        hasher.write(&start_secs.to_le_bytes());
    }
    for (call, (arrival_secs, departure_secs)) in pattern.calls.iter().zip(&*trip.times) {
        hasher.write(&call.key.0.to_le_bytes());
        hasher.write(&arrival_secs.to_le_bytes());
        hasher.write(&departure_secs.to_le_bytes());
        hasher.write(&[call.is_timepoint.into()]);
    }
    hasher.finish()
}

fn calendar_digest(calendar: &Calendar) -> u64 {
    let mut hasher = SipHasher13::new();
    let mut add = |date: Date, flags: &[bool]| {
        hasher.write(date.to_string().as_bytes());
        hasher.write(&flags.iter().map(|&flag| flag.into()).collect::<Vec<u8>>());
    };
    if let Some((days, first, last)) = calendar.weekly {
        add(first, &days);
        add(last, &[]);
    }
    for (&date, &is_added) in &calendar.exceptions {
        add(date, &[is_added]);
    }
    hasher.finish()
}

impl Network {
    /// A digest of everything that a checkpoint's indices, map points and distances depend on.
    pub(super) fn index_digest(&self) -> Key {
        let mut ids: Vec<&str> = Vec::new();
        ids.extend(self.stops.iter().map(|stop| &*stop.id));
        ids.extend(self.routes.iter().map(|route| &*route.id));
        ids.extend(self.signals.iter().map(|signal| &*signal.id));
        let mut key = Key::of(&ids, self.links.len());
        for trip in &self.trips {
            key = key.and(trip.id.as_bytes()).and(&(trip.pattern.get() as u64).to_le_bytes());
        }
        for pattern in &self.patterns {
            let start = pattern.shape.point_at(0.0);
            let mut numbers = vec![start.0, start.1];
            numbers.extend(pattern.marks.iter().map(|mark| mark.along_m));
            for call in &pattern.calls {
                numbers.extend([call.mark as f64, call.stop.get() as f64]);
            }
            let bytes: Vec<u8> = numbers.into_iter().flat_map(f64::to_le_bytes).collect();
            key = key.and(&bytes);
        }
        key
    }
}
