use std::sync::Arc;

use super::dispatch::DispatchPolicy;
use super::operation::Operation;
use super::predict::{Predictions, StopPrediction};
use super::ready_bus::ReadyBus;
use super::rollout::Outcome;
use super::score::Scorer;
use super::trips::span_of_starts;
use super::{Conditions, CorridorModel, Road};
use crate::base::rng::Rng;
use crate::base::time::{HOUR_SECS, Time};
use crate::engine::estimate::measurement::Measurement;
use crate::engine::output::Output;
use crate::engine::service_state::ServiceState;
use crate::event::{Event, Ping, Tap};
use crate::network::PatternIdx;
use crate::service::Trip;
use crate::testkit::service::{self, Fate};
use crate::testkit::{Bus, Rig, Town, at};

type Day = (Vec<Ping>, Vec<Tap>);

struct Unadvised;

impl DispatchPolicy for Unadvised {
    fn departure_secs(&mut self, bus: &ReadyBus, _: &Road) -> f64 {
        bus.unadvised_secs
    }
}

/// A moment is an engine that has read a day up to some time, and nothing later.
struct Moment {
    rig: Rig,
    state: ServiceState,
    demand: Option<Measurement>,
}

impl Moment {
    fn of(mut rig: Rig, (pings, taps): &Day, now: Time) -> Self {
        let mut events: Vec<_> = pings.iter().cloned().map(Event::Ping).collect();
        events.extend(taps.iter().cloned().map(Event::Tap));
        events.retain(|event| event.time() <= now);
        events.sort_by_key(Event::time);
        for event in events {
            _ = rig.send(event);
        }
        let state = rig.engine.service_state(0).unwrap();
        let demand = rig.snapshots().last().and_then(|snapshot| snapshot.measurement.clone().ok());
        Self { rig, state, demand }
    }

    fn in_town(day: &Day, minute: f64) -> Self {
        Self::of(service::rig(), day, at(60.0 * minute))
    }

    fn model(&self) -> CorridorModel<'_> {
        let Rig { network, settings, .. } = &self.rig;
        let legs = network.bus_routes().flat_map(|route| &self.state.schedule.route(route).legs);
        let runs = legs.flat_map(|leg| leg.runs_within(span_of_starts(self.state.time)));
        let trips = runs.map(|run| Trip::printed(network, run)).collect();
        CorridorModel::new(
            network,
            settings,
            &self.state,
            Operation { trips, ..Operation::default() },
            self.demand.as_ref(),
        )
    }

    fn predict(&self) -> Predictions {
        self.model().predict(&mut Unadvised, 20.0 * 60.0)
    }

    /// A bus's next call at a stop.
    fn prediction(&self, vehicle: &str, stop_id: &str) -> StopPrediction {
        let network = &self.rig.network;
        for trip in self.predict().trips.iter().filter(|trip| &*trip.vehicle == vehicle) {
            for stop in &trip.stops {
                if &*network[network[trip.pattern].calls[stop.call].stop].id == stop_id {
                    return *stop;
                }
            }
        }
        panic!("{vehicle} is not expected at {stop_id}")
    }

    fn rollout(&self, policy: &mut impl DispatchPolicy, seed: u64) -> Outcome {
        self.model().rollout(policy, Rng::new(seed), Conditions::EXPECTED, HOUR_SECS)
    }

    fn mean_outcome(&self, policy: &mut impl DispatchPolicy, part: impl Fn(&Outcome) -> f64) -> f64 {
        (0..50).map(|seed| part(&self.rollout(policy, seed))).sum::<f64>() / 50.0
    }
}

fn calm_day() -> Day {
    service::events(|_, _, _| Fate::CALM)
}

/// How much later than predicted each bus came, for the predictions made at a minute of the day.
fn errors_secs(day: &Day, minute: f64) -> Vec<f64> {
    let whole_day = service::rig().play(day.0.clone(), day.1.clone());
    let predictions = Moment::in_town(day, minute).predict();
    let mut errors = Vec::new();
    for trip in &predictions.trips {
        for stop in trip.stops.iter().filter(|stop| !stop.has_arrived) {
            let seen = whole_day.outputs.iter().find_map(|output| match output {
                Output::Visit { vehicle, visit, .. }
                    if (vehicle, visit.pattern, visit.call) == (&trip.vehicle, trip.pattern, stop.call)
                        && visit.time > predictions.time.plus_secs(-60.0) =>
                {
                    if stop.call == 0 {
                        visit.departure
                    } else {
                        visit.arrival
                    }
                }
                _ => None,
            });
            errors.push(seen.unwrap().secs_since(stop.arrival));
        }
    }
    errors
}

#[track_caller]
fn assert_within(errors_secs: &[f64], least_count: usize, tolerance_secs: f64) {
    assert!(errors_secs.len() >= least_count, "only {} predictions", errors_secs.len());
    assert!(errors_secs.iter().all(|secs| secs.abs() <= tolerance_secs), "{errors_secs:?}");
}

#[test]
fn every_bus_is_predicted_through_its_layover_and_into_its_next_trip() {
    // Nine buses each make a call about every 80 s.
    assert_within(&errors_secs(&calm_day(), 124.0), 120, 30.0);
}

#[test]
fn predictions_need_no_taps_and_no_trip_ids() {
    let (mut pings, _) = calm_day();
    for ping in &mut pings {
        ping.trip = None;
    }
    assert_within(&errors_secs(&(pings, Vec::new()), 124.0), 120, 30.0);
}

#[test]
fn the_timetable_stands_in_for_what_has_not_been_learned() {
    // These drivers leave terminals on the dot, and until that is learned they are expected to leave 45 s late.
    assert_within(&errors_secs(&calm_day(), 2.0), 25, 75.0);
}

#[test]
fn a_delay_that_the_buses_ahead_met_is_expected() {
    let day = service::events(|route, _, minute| Fate {
        red_secs: if route == "busy" && minute >= 60.0 { 90.0 } else { 0.0 },
        ..Fate::CALM
    });
    assert_within(&errors_secs(&day, 184.0), 120, 45.0);
}

#[test]
fn a_late_bus_stays_late_until_a_layover_absorbs_it() {
    let calm = Moment::in_town(&calm_day(), 125.0);
    let is_late = |route: &str, minute| route == "busy" && minute == 120.0;
    let day = service::events(|route, _, minute| Fate {
        late_minutes: if is_late(route, minute) { 2.0 } else { 0.0 },
        ..Fate::CALM
    });
    let late = Moment::in_town(&day, 125.0);
    let delay_secs =
        |stop| late.prediction("busy-0", stop).arrival.secs_since(calm.prediction("busy-0", stop).arrival);
    assert!((110.0..150.0).contains(&delay_secs("busy0-10")), "{}", delay_secs("busy0-10"));
    assert!(delay_secs("busy1-1").abs() < 10.0, "{}", delay_secs("busy1-1"));
}

#[test]
fn times_run_forward_and_intervals_widen_along_a_trip() {
    let predictions = Moment::in_town(&calm_day(), 124.0).predict();
    let width_secs = |stop: &StopPrediction| stop.latest.secs_since(stop.earliest);
    for trip in &predictions.trips {
        for stop in &trip.stops {
            assert!(stop.earliest <= stop.arrival && stop.arrival <= stop.latest.min(stop.departure));
            assert!(stop.has_arrived || stop.earliest >= predictions.time);
        }
        for pair in trip.stops.windows(2) {
            assert!(pair[0].call + 1 == pair[1].call && pair[0].departure <= pair[1].arrival);
        }
    }
    let under_way = predictions.trips.iter().find(|trip| &*trip.vehicle == "busy-0").unwrap();
    assert!(width_secs(&under_way.stops[1]) < width_secs(under_way.stops.last().unwrap()));
}

#[test]
fn a_silent_bus_has_no_predictions() {
    let (mut pings, taps) = calm_day();
    pings.retain(|ping| &*ping.vehicle != "busy-0" || ping.time < at(122.0 * 60.0));
    let predictions = Moment::in_town(&(pings, taps), 140.0).predict();
    let has = |vehicle| predictions.trips.iter().any(|trip| &*trip.vehicle == vehicle);
    assert!(!has("busy-0") && has("busy-1"));
}

#[test]
fn dwells_grow_with_the_gap_ahead() {
    let mut moment = Moment::in_town(&calm_day(), 121.0);
    let usual = moment.prediction("busy-0", "busy0-10").arrival;
    // The bus ahead is taken away, and the stops were last served a headway earlier.
    moment.state.buses.retain(|bus| &*bus.vehicle != "busy-4");
    for call in moment.state.patterns.values_mut().flat_map(|pattern| &mut Arc::make_mut(pattern).calls) {
        call.last_departure = call.last_departure.map(|time| time.plus_secs(-360.0));
    }
    // At each of up to nine stops, 1.8 more riders take 2.5 s each to board. They must alight too, and each
    // delay widens the gap further.
    let delay_secs = moment.prediction("busy-0", "busy0-10").arrival.secs_since(usual);
    assert!((40.0..80.0).contains(&delay_secs), "{delay_secs}");
}

/// When the last of twelve buses is expected at E. Each reaches C, a timepoint, three minutes early.
fn minutes_to_e(drivers_wait: bool) -> f64 {
    let mut town = Town::straight();
    town.files.insert("trips.txt", "route_id,service_id,trip_id,shape_id\n".to_owned());
    let header = "trip_id,arrival_time,departure_time,stop_id,stop_sequence,timepoint\n";
    town.files.insert("stop_times.txt", header.to_owned());
    let mut pings = Vec::new();
    for run in 0..12 {
        let start_minute = 10 * run;
        town = town.line("trips.txt", &format!("1,daily,t{run},east"));
        for (index, (stop, minute)) in "ABCDEF".chars().zip([0, 1, 5, 6, 7, 8]).enumerate() {
            let minute = start_minute + minute;
            let clock = format!("{:02}:{:02}:00", 8 + minute / 60, minute % 60);
            let is_timepoint = u8::from("ACF".contains(stop));
            town =
                town.line("stop_times.txt", &format!("t{run},{clock},{clock},{stop},{index},{is_timepoint}"));
        }
        let bus = Bus::new(&format!("bus-{run}"), at(60.0 * f64::from(start_minute - 1)), (0.0, 0.0))
            .on_trip(&format!("t{run}"))
            .wait(60.0)
            .serve(&town.places("B C"))
            .wait(if drivers_wait { 180.0 } else { 0.0 })
            .serve(&town.places("D E F"));
        pings.extend(bus.pings);
    }
    let last_start = at(110.0 * 60.0);
    let moment = Moment::of(Rig::new(&town), &(pings, Vec::new()), last_start.plus_secs(40.0));
    moment.prediction("bus-11", "E").arrival.secs_since(last_start) / 60.0
}

#[test]
fn whether_drivers_wait_at_a_timepoint_is_learned() {
    // They take 4.3 minutes, and 3 more if they wait.
    assert!((4.0..4.8).contains(&minutes_to_e(false)), "{}", minutes_to_e(false));
    assert!((6.8..7.6).contains(&minutes_to_e(true)), "{}", minutes_to_e(true));
}

#[test]
fn a_long_wait_that_one_trip_prints_is_in_that_trips_predictions() {
    let mut town = Town::straight().line("trips.txt", "1,daily,relieved,east");
    let times = [("A", 2, 2), ("B", 3, 3), ("C", 4, 12), ("D", 13, 13), ("E", 14, 14), ("F", 15, 15)];
    for (index, (stop, arrival, departure)) in times.into_iter().enumerate() {
        let row = format!("relieved,08:{arrival:02}:00,08:{departure:02}:00,{stop},{index}");
        town = town.line("stop_times.txt", &row);
    }
    let bus = Bus::new("bus", at(60.0), (0.0, 0.0)).on_trip("relieved").wait(60.0).serve(&town.places("B"));
    let moment = Moment::of(Rig::new(&town), &(bus.pings, Vec::new()), at(170.0));
    let minutes = moment.prediction("bus", "D").arrival.secs_since(at(0.0)) / 60.0;
    assert!((12.5..13.5).contains(&minutes), "{minutes}");
}

#[test]
fn a_seed_decides_a_rollout() {
    let moment = Moment::in_town(&calm_day(), 124.0);
    let rollout = |seed| moment.rollout(&mut Unadvised, seed);
    assert_eq!(rollout(1), rollout(1));
    assert_ne!(rollout(1), rollout(2));
}

#[test]
fn riders_of_even_buses_wait_half_a_headway() {
    let moment = Moment::in_town(&calm_day(), 184.0);
    // Each route has 20 stops to board at. Those waiting at the start came in the half headway before it.
    let busy = 20.0 * 0.3 * (60.0 + 3.0);
    let quiet = 20.0 * 0.1 * (60.0 + 3.75);
    let riders = moment.mean_outcome(&mut Unadvised, |outcome| outcome.total().riders);
    assert!((riders / (busy + quiet) - 1.0).abs() < 0.1, "{riders}");
    let wait_secs = moment.mean_outcome(&mut Unadvised, |outcome| outcome.total().waiting_secs) / riders;
    let expected_secs = (busy * 180.0 + quiet * 225.0) / (busy + quiet);
    assert!((wait_secs / expected_secs - 1.0).abs() < 0.05, "{wait_secs}, not {expected_secs}");
}

/// On one pattern, it holds each bus at the second stop until some time after the bus ahead.
struct LeastGap {
    pattern: PatternIdx,
    secs: f64,
}

impl DispatchPolicy for LeastGap {
    fn departure_secs(&mut self, bus: &ReadyBus, _: &Road) -> f64 {
        match bus.leader_left_secs {
            Some(left_secs) if (bus.pattern, bus.call) == (self.pattern, 1) => {
                bus.ready_secs.max(left_secs + self.secs)
            }
            _ => bus.unadvised_secs,
        }
    }
}

#[test]
fn a_policy_decides_when_buses_leave_and_riders_pay_for_a_bad_one() {
    let moment = Moment::in_town(&calm_day(), 184.0);
    let pattern = moment.state.buses[0].location.pattern;
    let mut policy = LeastGap { pattern, secs: 540.0 };
    let last_gaps = |outcome: &Outcome| outcome.gaps[&pattern][3].mean().unwrap();
    assert!((moment.mean_outcome(&mut Unadvised, last_gaps) - 1.0).abs() < 0.05);
    assert!((moment.mean_outcome(&mut policy, last_gaps) - 1.5).abs() < 0.1);
    let cost = |outcome: &Outcome| outcome.total().cost(&moment.rig.settings.costs);
    assert!(moment.mean_outcome(&mut policy, cost) > 1.1 * moment.mean_outcome(&mut Unadvised, cost));
}

struct NeverLeave;

impl DispatchPolicy for NeverLeave {
    fn departure_secs(&mut self, _: &ReadyBus, _: &Road) -> f64 {
        10.0 * HOUR_SECS
    }
}

#[test]
fn riders_whom_no_bus_takes_wait_to_the_end_of_the_hour() {
    let moment = Moment::in_town(&calm_day(), 184.0);
    let served = moment.rollout(&mut Unadvised, 1).total();
    let stranded = moment.rollout(&mut NeverLeave, 1).total();
    assert!((stranded.riders / served.riders - 1.0).abs() < 1e-9);
    let wait_secs = stranded.waiting_secs / stranded.riders;
    assert!((wait_secs / (HOUR_SECS / 2.0) - 1.0).abs() < 0.1, "{wait_secs}");
}

#[test]
fn full_buses_leave_riders_behind() {
    let day = calm_day();
    let waiting_rider_secs = |capacity: f64| {
        let rig = Rig::with(&service::town(), |settings| {
            settings.has_taps = true;
            settings.costs.capacity = capacity;
        });
        Moment::of(rig, &day, at(184.0 * 60.0))
            .mean_outcome(&mut Unadvised, |outcome| outcome.total().waiting_secs)
    };
    assert!(waiting_rider_secs(3.0) > 2.0 * waiting_rider_secs(80.0));
}

#[test]
fn the_scorer_measures_error_bias_and_coverage() {
    let day = calm_day();
    let whole_day = service::rig().play(day.0.clone(), day.1.clone());
    let predictions: Vec<_> =
        (120..128).map(|minute| Moment::in_town(&day, minute.into()).predict()).collect();
    let scores = |early_secs: f64| {
        let mut scorer = Scorer::new(Default::default());
        let mut predictions = predictions.iter().cloned().peekable();
        for output in &whole_day.outputs {
            let Output::Visit { vehicle, visit, .. } = output else { continue };
            while let Some(mut made) = predictions.next_if(|made| made.time < visit.time) {
                for stop in made.trips.iter_mut().flat_map(|trip| &mut trip.stops) {
                    for time in [&mut stop.arrival, &mut stop.earliest, &mut stop.latest] {
                        *time = time.plus_secs(-early_secs);
                    }
                }
                scorer.handle_predictions(&whole_day.network, &made);
            }
            scorer.handle_visit(&whole_day.network, vehicle, visit);
        }
        scorer.scores
    };
    for (good, bad) in scores(0.0).iter().zip(scores(300.0)) {
        assert!(good.scored > 100 && good.scored == bad.scored);
        let [good, bad] = [good.accuracy().unwrap(), bad.accuracy().unwrap()];
        assert!(good.error_secs < 15.0 && good.coverage > 0.8, "{good:?}");
        assert!((bad.bias_secs - good.bias_secs - 300.0).abs() < 1e-6, "{bad:?}");
        assert_eq!((bad.error_secs, bad.coverage), (bad.bias_secs, 0.0));
    }
    assert_eq!(Scorer::new(Default::default()).scores[0].accuracy(), None);
}
