//! Sorts recorded dates into kinds of day, such as weekdays and Saturdays.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;

use super::recording::Recording;
use crate::network::{Network, ServiceIdx};

/// A date with under this share of the recorded trips of the fullest of its kind is only the edge of a recording.
const MIN_RECORDED_SHARE: f64 = 0.25;
/// A date is evidence for a kind of day if it has this share of that kind's trips, as a Friday with a few more does.
const MIN_SHARED_TRIPS: f64 = 0.9;

/// The dates of each kind, the most recorded kind first. A kind's trips are those of its first date.
pub fn kinds_of_day(network: &Network, recording: &Recording) -> Vec<Vec<Date>> {
    let mut trips_by_service = BTreeMap::<ServiceIdx, usize>::new();
    for trip in &network.trips {
        *trips_by_service.entry(trip.service).or_default() += 1;
    }
    let mut by_services = BTreeMap::<BTreeSet<ServiceIdx>, Vec<Date>>::new();
    for (&date, _) in recording.iter().filter(|(_, day)| !day.trips.is_empty()) {
        let mut services = network.services_on(date);
        services.retain(|service| trips_by_service.contains_key(service));
        by_services.entry(services).or_default().push(date);
    }
    let mut unsorted = Vec::from_iter(by_services);
    unsorted.sort_by_key(|(_, dates)| (Reverse(dates.len()), dates[0]));

    let trips = |services: &mut dyn Iterator<Item = &ServiceIdx>| {
        services.map(|service| trips_by_service[service]).sum::<usize>() as f64
    };
    let mut kinds = Vec::<(BTreeSet<ServiceIdx>, Vec<Date>)>::new();
    for (services, dates) in unsorted {
        let is_like = |kind: &BTreeSet<ServiceIdx>| {
            trips(&mut kind.intersection(&services)) >= MIN_SHARED_TRIPS * trips(&mut kind.union(&services))
        };
        match kinds.iter_mut().find(|(kind, _)| is_like(kind)) {
            Some((_, known)) => known.extend(dates),
            None => kinds.push((services, dates)),
        }
    }
    let mut kinds: Vec<_> = kinds.into_iter().map(|(_, dates)| dates).collect();
    for dates in &mut kinds {
        let most = dates.iter().map(|date| recording[date].trips.len()).max().unwrap_or(0);
        dates.retain(|date| recording[date].trips.len() as f64 >= MIN_RECORDED_SHARE * most as f64);
    }
    kinds
}
