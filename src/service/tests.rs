use super::{Layout, Layouts, ServiceDay, TimedStop, Timing, Trip};
use crate::base::time::{HOUR_SECS, Time};
use crate::network::Network;
use crate::network::schedule::Schedule;
use crate::testkit::{Town, at};

/// Route 1 leaves at 08:00, 08:30 and 09:00, and calls at `stops`.
fn network(stops: &str, first_hours: f64) -> Network {
    let places =
        [("Z", -400.0), ("A", 0.0), ("B", 500.0), ("X", 750.0), ("C", 1e3), ("D", 1.5e3), ("E", 2e3)];
    let mut town = Town::new(&places.map(|(id, east_m)| (id, (east_m, 0.0))))
        .shape("east", &[(-400.0, 0.0), (2e3, 0.0)]);
    for (id, hours) in [("first", first_hours), ("second", 8.5), ("third", 9.0)] {
        town = town.trip("1", id, "east", hours, stops);
    }
    town.build().0
}

fn timetable(network: &Network) -> Schedule {
    Schedule::at(network, at(0.0), jiff::civil::time(3, 0, 0, 0))
}

/// Keeps the 08:00, and runs an 08:20 in place of the 08:30. That takes 100 s from stop to stop, and has slack at C.
fn layouts() -> Layouts {
    let network = network("A B C D E", 8.0);
    let first = timetable(&network).route(network.route("1").unwrap()).legs[0].runs[0];
    let first = Trip::printed(&network, &first);
    let stops = ["A", "B", "C", "D", "E"].into_iter().zip(0..).map(|(stop, index)| TimedStop {
        stop: stop.into(),
        arrival_secs: 100.0 * f64::from(index),
        departure_secs: 100.0 * f64::from(index),
        slack_minutes: if stop == "C" { 0.5 } else { 0.0 },
    });
    let added =
        Timing { direction: 0, stops: stops.collect() }.on(&network, first.pattern, at(1_200.0)).unwrap();
    let layout = Layout::running(&network, &[first, added], [at(0.75 * HOUR_SECS); 2]);
    [("1".into(), layout)].into()
}

fn read<T>(network: &Network, ask: impl Fn(ServiceDay, std::ops::Range<Time>) -> T) -> T {
    ask(ServiceDay::new(network, &timetable(network), &layouts()), at(-HOUR_SECS)..at(2.0 * HOUR_SECS))
}

fn trips(network: &Network) -> Vec<Trip> {
    read(network, |day, span| day.trips(network.route("1").unwrap(), &span))
}

/// The added trip's departures, in seconds after 08:20, with a star where it has slack.
fn added_departures(stops: &str) -> String {
    let network = network(stops, 8.0);
    let trip = trips(&network).into_iter().find(|trip| trip.run.is_none()).unwrap();
    let calls = network[trip.pattern].calls.iter().enumerate().map(|(index, call)| {
        let star = if trip.slack_minutes(index) > 0.0 { "*" } else { "" };
        format!("{}{}{star}", network[call.stop].id, trip.departure(index).secs_since(at(1_200.0)))
    });
    calls.collect::<Vec<_>>().join(" ")
}

#[test]
fn a_change_keeps_cancels_and_adds_trips_until_the_timetable_takes_over() {
    let network = network("A B C D E", 8.0);
    let ids = |trips: Vec<Trip>| trips.iter().map(|trip| trip.id(&network)).collect::<Vec<_>>();
    assert_eq!(ids(trips(&network)), ["first", "1-0-1773130800", "third"]);
    let cancelled = read(&network, |day, span| day.cancelled_trips(network.route("1").unwrap(), &span));
    assert_eq!(ids(cancelled), ["second"]);
    assert_eq!(added_departures("A B C D E"), "A0 B100 C200* D300 E400");
}

#[test]
fn an_added_trip_keeps_its_times_at_their_stops_when_the_timetable_gains_or_loses_one() {
    assert_eq!(added_departures("A B X C D E"), "A0 B100 X145 C200* D300 E400");
    assert_eq!(added_departures("A C D E"), "A0 C200* D300 E400");
    assert_eq!(added_departures("B C D"), "B100 C200* D300");
    assert_eq!(added_departures("Z A B C D E"), "Z-40 A0 B100 C200* D300 E400");
}

#[test]
fn a_kept_trip_takes_the_times_of_a_new_timetable() {
    let network = network("A B C D E", 8.1);
    assert_eq!(trips(&network)[0].start, at(360.0));
}

#[test]
fn a_change_does_not_fit_a_route_that_has_lost_most_of_its_stops() {
    for (stops, fits) in [("A C E", true), ("Z A X E", false)] {
        let network = network(stops, 8.0);
        assert_eq!(read(&network, |day, _| day.fits_layout(network.route("1").unwrap())), fits, "{stops}");
    }
}
