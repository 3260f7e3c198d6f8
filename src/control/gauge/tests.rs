//! The gauge falls when the service is bad, says why, recovers, and is blank when it does not know.

use std::fs;
use std::ops::Range;
use std::sync::Arc;

use super::shortfall::Cause;
use super::{Gauge, PricingContext, Rate, Reading};
use crate::engine::estimate::measurement::DemandSource;
use crate::engine::output::Absence;
use crate::engine::settings::Settings;
use crate::model::Scenario;
use crate::service::RouteServicePlan;
use crate::testkit::service::{self, Fate};
use crate::testkit::{Rig, at};

/// The minutes in which the round trips due out are disturbed.
const TROUBLE: Range<f64> = 90.0..165.0;
const DAY_MINUTES: u32 = 1_440;

/// A day is the gauge's reading at each minute.
struct Day(Vec<Reading>);

impl Day {
    fn of(rig: &Rig) -> Self {
        Self::priced(rig, &PricingContext::of_timetable(&rig.network, &rig.settings, 0))
    }

    fn priced(rig: &Rig, pricing: &PricingContext) -> Self {
        let mut gauge = Gauge::default();
        let mut readings = Vec::new();
        for snapshot in rig.snapshots() {
            readings.push(gauge.handle_snapshot(pricing, snapshot).clone());
        }
        Self(readings)
    }

    fn disturbed(trouble: impl Fn(&str, usize) -> Fate) -> Self {
        let (pings, taps) =
            service::events(
                |route, bus, minute| if TROUBLE.contains(&minute) { trouble(route, bus) } else { Fate::CALM },
            );
        Self::of(&service::rig().play(pings, taps))
    }

    fn without_taps(adjust: impl FnOnce(&mut Settings), fate: impl Fn(&str, usize, f64) -> Fate) -> Self {
        Self::of(&Rig::with(&service::town(), adjust).play(service::events(fate).0, []))
    }

    fn reading(&self, minute: u32) -> &Reading {
        self.0.iter().find(|reading| reading.time == at(60.0 * f64::from(minute))).unwrap()
    }

    fn rate(&self, minute: u32) -> Result<&Rate, Absence> {
        self.reading(minute).rate.as_ref().map_err(|&absence| absence)
    }

    fn mean(&self, minutes: Range<u32>) -> f64 {
        minutes.clone().map(|minute| self.rate(minute).unwrap().efficiency()).sum::<f64>()
            / minutes.len() as f64
    }

    fn assert_dips_for(&self, cause: Cause, route: &str, by: f64) {
        let before = self.mean(60..90);
        let during = self.mean(140..170);
        let after = self.mean(270..290);
        assert!(during < before - by, "it fell only from {before} to {during}");
        assert!(
            after > during + (before - during) / 2.0,
            "from {before} and {during}, it rose only to {after}"
        );
        let worst = self.rate(160).unwrap();
        assert_eq!((worst.leading_cause(), &*worst.shortfall[0].route), (Some(cause), route), "{worst:?}");
    }
}

/// A rig with taps that still rates the corridor when half of its buses are missing.
fn tolerant_rig() -> Rig {
    Rig::with(&service::town(), |settings| {
        settings.has_taps = true;
        settings.tracking.min_coverage = 0.5;
    })
}

#[test]
fn a_calm_day_is_at_level_a_within_half_an_hour() {
    let day = Day::disturbed(|_, _| Fate::CALM);
    assert_eq!(day.rate(10).err(), Some(Absence::WarmingUp));
    assert!((28..290).all(|minute| day.rate(minute).unwrap().efficiency() > 0.95), "{}", day.mean(28..290));
}

#[test]
fn bunching_lowers_the_rate() {
    let day = Day::disturbed(|route, bus| Fate {
        late_minutes: if route == "busy" && bus % 2 == 1 { 5.0 } else { 0.0 },
        ..Fate::CALM
    });
    day.assert_dips_for(Cause::Bunching, "busy", 0.05);
}

#[test]
fn a_withdrawn_bus_lowers_the_rate_on_a_quiet_route_too() {
    for short in ["busy", "quiet"] {
        let day = Day::disturbed(|route, bus| Fate { runs: route != short || bus != 1, ..Fate::CALM });
        day.assert_dips_for(Cause::MissingBuses, short, 0.05);
    }
}

#[test]
fn a_surge_on_a_busy_route_lowers_the_rate() {
    let day = Day::disturbed(|route, _| Fate {
        demand_factor: if route == "busy" { 4.0 } else { 1.0 },
        ..Fate::CALM
    });
    day.assert_dips_for(Cause::Demand, "busy", 0.03);
}

#[test]
fn a_dead_signal_lowers_the_rate() {
    let day =
        Day::disturbed(|route, _| Fate { red_secs: if route == "busy" { 70.0 } else { 0.0 }, ..Fate::CALM });
    day.assert_dips_for(Cause::SignalDelay, "busy", 0.015);
}

#[test]
fn the_parts_of_the_shortfall_add_up() {
    let day = Day::disturbed(|_, bus| Fate {
        runs: bus != 1,
        late_minutes: bus as f64,
        demand_factor: 2.0,
        red_secs: 30.0,
    });
    for rate in (30..290).map(|minute| day.rate(minute).unwrap()) {
        let parts: f64 = rate.shortfall.iter().map(|part| part.cost).sum();
        assert!((parts - (rate.cost - rate.lowest_cost)).abs() < 1e-6, "{rate:?}");
    }
}

#[test]
fn a_plan_moves_the_rate_only_by_a_bus_that_it_released_and_that_has_gone() {
    let mean_rates = |fate: fn(&str, usize, f64) -> Fate| {
        let (pings, taps) = service::events(fate);
        let rig = service::rig().play(pings, taps);
        let plan = RouteServicePlan {
            route: "busy".into(),
            headway_minutes: 7.5,
            anchor: at(0.0),
            slacks: Vec::new(),
            vehicles: 4,
            missing_vehicles: 0,
            dispatching: crate::service::Dispatching::InTurn,
            until: None,
            cycle_secs: 1_800.0,
            legs: Vec::new(),
        };
        let busy = rig.network.route("busy").unwrap();
        let adopted = PricingContext {
            plans: [(busy, &plan)].into(),
            released_buses: [(busy, 1)].into(),
            ..PricingContext::of_timetable(&rig.network, &rig.settings, 0)
        };
        (Day::of(&rig).mean(140..170), Day::priced(&rig, &adopted).mean(140..170))
    };
    let (timetabled, adopted) = mean_rates(|_, bus, _| Fate { late_minutes: bus as f64, ..Fate::CALM });
    assert_eq!(timetabled, adopted);
    let (timetabled, adopted) =
        mean_rates(|route, bus, _| Fate { runs: (route, bus) != ("busy", 1), ..Fate::CALM });
    assert!(adopted > timetabled + 0.01, "{adopted} and {timetabled}");
}

#[test]
fn a_silent_tap_feed_blanks_the_rate() {
    let (pings, mut taps) = service::events(|_, _, _| Fate::CALM);
    taps.retain(|tap| !TROUBLE.contains(&(tap.time.secs_since(at(0.0)) / 60.0)));
    let day = Day::of(&service::rig().play(pings, taps));
    assert!((108..165).all(|minute| day.rate(minute).err() == Some(Absence::TapsSilent)));
    assert!(
        day.mean(175..200) > 0.95,
        "the lost taps must not pass for a fall in demand: {}",
        day.mean(175..200)
    );
}

#[test]
fn a_route_whose_taps_stop_leaves_the_rate_and_the_main_one_blanks_it() {
    for (silent, expected) in [("quiet", Ok(vec![true, false])), ("busy", Err(Absence::TapsSilent))] {
        let (pings, mut taps) = service::events(|_, _, _| Fate::CALM);
        taps.retain(|tap| tap.time < at(5_400.0) || !tap.vehicle.as_deref().unwrap().starts_with(silent));
        let day = Day::of(&tolerant_rig().play(pings, taps));
        let priced = day.reading(150).routes.iter().map(|route| route.is_priced);
        assert_eq!(day.rate(150).map(|_| priced.collect()), expected);
    }
}

#[test]
fn a_route_whose_buses_are_all_withdrawn_lowers_the_rate() {
    let (pings, taps) =
        service::events(|route, _, minute| Fate { runs: route == "busy" || minute < 90.0, ..Fate::CALM });
    let day = Day::of(&tolerant_rig().play(pings, taps));
    assert!(day.mean(140..160) < 0.8, "{}", day.mean(140..160));
    assert_eq!(day.rate(150).unwrap().leading_cause(), Some(Cause::MissingBuses));
}

#[test]
fn lost_positions_blank_the_rate_and_do_not_look_like_bad_service() {
    for (lost_buses, absence) in [("01234", Absence::PositionsStale), ("012", Absence::LowCoverage)] {
        let (mut pings, taps) = service::events(|_, _, _| Fate::CALM);
        pings.retain(|ping| {
            !TROUBLE.contains(&(ping.time.secs_since(at(0.0)) / 60.0))
                || !ping.vehicle.ends_with(|last| lost_buses.contains(last))
        });
        let day = Day::of(&service::rig().play(pings, taps));
        assert!((96..165).all(|minute| day.rate(minute).err() == Some(absence)));
        assert!((60..290).filter_map(|minute| day.rate(minute).ok()).all(|rate| rate.efficiency() > 0.9));
        assert!(day.rate(200).is_ok());
    }
}

#[test]
fn with_no_demand_given_a_calm_day_is_still_at_level_a_and_says_that_it_is_implied() {
    let day = Day::without_taps(|_| (), |_, _, _| Fate::CALM);
    assert_eq!(day.rate(100).unwrap().demand, DemandSource::Implied);
    assert!(day.mean(30..290) > 0.95, "{}", day.mean(30..290));
}

#[test]
fn demand_that_is_not_measured_weighs_delays_and_is_never_a_cause() {
    for assumed in [None, Some(5.0), Some(1_500.0)] {
        let day = Day::without_taps(
            |settings| settings.demand.boardings_per_hour = assumed,
            |route, bus, minute| {
                let is_late = route == "busy" && bus % 2 == 1 && TROUBLE.contains(&minute);
                Fate { late_minutes: if is_late { 5.0 } else { 0.0 }, ..Fate::CALM }
            },
        );
        let mut parts = (30..290).flat_map(|minute| &day.rate(minute).unwrap().shortfall);
        assert!(parts.all(|part| ![Cause::Demand, Cause::OverService].contains(&part.cause)));
        assert_eq!(day.rate(160).unwrap().demand == DemandSource::Assumed, assumed.is_some());
        assert!(day.mean(140..170) < day.mean(60..90));
    }
}

#[test]
fn a_route_with_printed_times_is_judged_by_them_however_even_its_buses_are() {
    let day = |late_minutes: f64| {
        Day::without_taps(
            |settings| settings.planning.printed_headway_minutes = 6.0,
            |route, _, _| Fate {
                late_minutes: if route == "quiet" { late_minutes } else { 0.0 },
                ..Fate::CALM
            },
        )
    };
    let on_time = day(0.0);
    let [busy, quiet] = &on_time.reading(150).routes[..] else { panic!() };
    assert!(busy.excess_wait_secs().is_some() && busy.punctuality().is_none());
    assert!(quiet.excess_wait_secs().is_none() && quiet.punctuality().unwrap().on_time_share > 0.99);

    for late_minutes in [6.0, -2.0] {
        let off_time = day(late_minutes);
        let punctuality = off_time.reading(150).routes[1].punctuality().unwrap();
        assert!(punctuality.on_time_share < 0.1, "{punctuality:?}");
        assert_eq!(punctuality.early_share > 0.9, late_minutes < 0.0);
        assert_eq!(off_time.rate(150).unwrap().leading_cause(), Some(Cause::Punctuality));
        assert!(off_time.mean(140..170) < on_time.mean(140..170) - 0.05);
    }
}

#[test]
fn the_usual_rate_is_that_of_the_same_hour_on_earlier_days() {
    let (yesterday, _) = service::events(|_, bus, _| Fate { runs: bus != 1, ..Fate::CALM });
    let (mut today, _) = service::events(|_, _, _| Fate::CALM);
    for ping in &mut today {
        ping.time = ping.time.plus_secs(60.0 * f64::from(DAY_MINUTES));
    }
    let days = Day::of(&Rig::new(&service::town()).play([yesterday, today].concat(), []));
    assert_eq!(days.reading(150).usual_efficiency, None);
    let usual = days.reading(DAY_MINUTES + 150).usual_efficiency.unwrap();
    assert!((usual - days.mean(120..180)).abs() < 0.005, "{usual}");
    assert!(days.rate(DAY_MINUTES + 150).unwrap().efficiency() > usual + 0.05);
}

#[test]
fn a_lowest_cost_between_searches_is_near_the_searched_one() {
    let scenario = |demand_factor: f64| {
        let text = fs::read_to_string("tests/data/model/large/routes-12/scenario.json").unwrap();
        let mut spec = Scenario::from_json(&text).unwrap().spec;
        spec.parameters.wait_value *= demand_factor;
        Arc::new(Scenario::new(spec).unwrap())
    };
    let mut seldom = Gauge::default();
    let mut always = Gauge::default();
    for minute in 0..12 {
        let scenario = scenario(1.0 + 0.02 * f64::from(minute));
        let now = at(60.0 * f64::from(minute));
        let cost = |gauge: &mut Gauge, minutes| {
            gauge.lowest_cost(&scenario, now, minutes).map(|lowest| lowest.optimality.value)
        };
        let searched = cost(&mut always, 1).unwrap();
        let between = cost(&mut seldom, 10);
        assert_eq!(between.is_some(), minute > 0, "the first minute has no search to go by");
        assert_eq!(seldom.timing_search.is_some(), minute % 10 == 0);
        if let Some(search) = seldom.timing_search.take() {
            seldom.handle_timing(search.run().unwrap());
        }
        assert_eq!(seldom.timing.unwrap().0, at(if minute < 10 { 0.0 } else { 600.0 }));
        let ratio = between.or_else(|| cost(&mut seldom, 10)).unwrap() / searched;
        let tolerance = if minute == 0 { 1e-9 } else { 0.01 };
        assert!((ratio - 1.0).abs() < tolerance, "{ratio} at {minute}");
    }
}
