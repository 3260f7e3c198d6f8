//! What people's changes do to the service, and which are refused.

use super::*;
use crate::control::changes::turning::short_turn;
use crate::control::planning::review::claim_for;
use crate::engine::service_state::ServiceState;
use crate::forecast::predict::Predictions;
use crate::service::{Action, TripName};

/// 10:00, when `busy0-20` is about to leave with bus `busy-0`.
const NOW_SECS: f64 = 120.0 * MINUTE_SECS;

/// A calm day on a timetable with blocks, where buses may turn at the seventh stop.
static RIG: LazyLock<Rig> = LazyLock::new(|| {
    let (pings, taps) = service::events(|_, _, _| Fate::CALM);
    let rig = Rig::with(&service::town_with_blocks(), |settings| {
        settings.has_taps = true;
        settings.planning.short_turn_stops = vec!["busy0-6".to_owned()];
    });
    rig.play(pings, taps)
});

/// A desk is the corridor at 10:00, with the changes that a test has made.
struct Desk {
    corridor: UnattendedCorridor,
    state: &'static ServiceState,
}

impl Desk {
    fn new() -> Self {
        let mut corridor = UnattendedCorridor::all(&RIG.network, &RIG.settings).remove(0);
        let snapshot = RIG.snapshots().find(|snapshot| snapshot.time == at(NOW_SECS)).unwrap();
        corridor.handle_output(&Output::CorridorSnapshot(Box::new(snapshot.clone()))).unwrap();
        Self { corridor, state: RIG.service_states().find(|state| state.time == at(NOW_SECS)).unwrap() }
    }

    fn context(&self) -> CorridorContext<'_> {
        self.corridor.controller.view().context(
            &self.state.schedule,
            &self.corridor.plan_state.active,
            self.state.time,
        )
    }

    fn run(&mut self, command: &Command) -> Result<(), String> {
        let after = self.corridor.plan_state.after(&self.context(), command, Attribution::default());
        self.corridor.plan_state = after.map_err(|refusal| refusal.to_string())?;
        Ok(())
    }

    fn make(&mut self, action: Action) -> Result<(), String> {
        self.run(&Command::Change(action, None))
    }

    fn trip(&self, id: &str) -> Option<Trip> {
        self.context().service.trip(&name(id))
    }

    fn predictions(&self) -> Predictions {
        let (model, mut rule) =
            self.corridor.controller.view().model(self.state, &self.corridor.plan_state.active);
        model.predict(&mut rule, 70.0 * MINUTE_SECS)
    }

    /// Each trip that a bus is expected to make, with the calls that it serves.
    fn promised(&self, vehicle: &str) -> Vec<(String, Vec<usize>)> {
        let trips = self.predictions().trips.into_iter().filter(|trip| *trip.vehicle == *vehicle);
        trips
            .map(|each| {
                (each.trip.unwrap().id(&RIG.network), each.stops.iter().map(|stop| stop.call).collect())
            })
            .collect()
    }
}

fn name(id: &str) -> TripName {
    let start = at(f64::from(RIG.network[RIG.network.trip(id).unwrap()].start_secs) - 8.0 * HOUR_SECS);
    TripName { route: "busy".into(), id: id.into(), start }
}

fn cancel(ids: &[&str]) -> Action {
    Action::Cancel { trips: ids.iter().map(|id| name(id)).collect() }
}

fn moved(id: &str, minutes: f64) -> Action {
    Action::Move { trip: name(id), start: name(id).start.plus_secs(minutes * MINUTE_SECS), slack: None }
}

fn express(id: &str) -> Action {
    Action::Express { trip: name(id), from: "busy0-1".into(), to: "busy0-8".into() }
}

#[test]
fn a_bus_whose_trips_are_cancelled_is_promised_for_its_next_and_undoing_brings_them_back() {
    let mut desk = Desk::new();
    let before = desk.promised("busy-0");
    assert_eq!([&before[0].0, &before[1].0], ["busy0-20", "busy1-20"]);
    desk.make(cancel(&["busy0-20", "busy1-20"])).unwrap();
    assert_eq!(desk.promised("busy-0")[0].0, "busy0-25");
    assert_eq!(desk.promised("busy-1"), Desk::new().promised("busy-1"));
    desk.run(&Command::Undo { change: 1 }).unwrap();
    assert_eq!(desk.promised("busy-0"), before);
    assert!(desk.run(&Command::Undo { change: 1 }).unwrap_err().contains("not in force"));
}

#[test]
fn a_bus_that_turns_short_takes_up_its_next_trip_across_the_road() {
    let mut desk = Desk::new();
    let trip = desk.trip("busy0-20").unwrap();
    let elsewhere = short_turn(&desk.context(), &trip, 4).unwrap();
    assert!(desk.make(elsewhere).unwrap_err().contains("or turn at stop busy0-6"));
    let action = short_turn(&desk.context(), &trip, 6).unwrap();
    desk.make(action).unwrap();
    let promised = desk.promised("busy-0");
    assert_eq!(promised[0], ("busy0-20".to_owned(), (0..=6).collect()));
    assert_eq!(promised[1], ("busy1-20".to_owned(), (4..=10).collect()));
    assert!(desk.make(cancel(&["busy1-20"])).unwrap_err().contains("clashes with change 1"));
}

#[test]
fn an_express_is_quicker_and_those_whom_it_leaves_are_counted() {
    let mut desk = Desk::new();
    let end = |desk: &Desk| {
        desk.predictions()
            .trips
            .iter()
            .find(|trip| *trip.vehicle == *"busy-0")
            .unwrap()
            .stops
            .last()
            .unwrap()
            .arrival
    };
    let claim = claim_for(
        desk.corridor.controller.view(),
        &desk.corridor.plan_state,
        desk.state,
        &express("busy0-20"),
    )
    .unwrap();
    assert!(
        claim.saved_range.1 < 0.0 && claim.riders_passed_by > 3.0 && claim.riders_put_off > 0.5,
        "{claim:?}"
    );
    let before = end(&desk);
    desk.make(express("busy0-20")).unwrap();
    assert_eq!(desk.promised("busy-0")[0].1, [0, 1, 8, 9, 10]);
    assert!(before.secs_since(end(&desk)) > MINUTE_SECS);
}

#[test]
fn a_trip_moves_only_as_far_as_its_block_can_follow() {
    let mut desk = Desk::new();
    assert!(desk.make(moved("busy0-22", 10.0)).unwrap_err().contains("could not also make trip busy1-22"));
    assert!(desk.make(moved("busy0-20", -1.0)).unwrap_err().contains("has passed"));
    desk.make(moved("busy0-22", 1.0)).unwrap();
    assert_eq!(desk.trip("busy0-22").unwrap().start, name("busy0-22").start.plus_secs(MINUTE_SECS));
    assert!(desk.make(moved("busy0-22", 0.5)).unwrap_err().contains("clashes"));
    assert!(desk.make(moved("busy0-23", 5.0)).unwrap_err().contains("could not also make trip busy1-23"));
    desk.make(cancel(&["busy1-23"])).unwrap();
    desk.make(moved("busy0-23", 5.0)).unwrap();
}

#[test]
fn a_trip_is_added_for_a_spare_but_not_for_a_block_that_is_busy() {
    let mut desk = Desk::new();
    let start = at(NOW_SECS + 15.0 * MINUTE_SECS);
    let add = |block: Option<&str>| Action::AddTrip {
        route: "busy".into(),
        direction: 0,
        start,
        block: block.map(Into::into),
    };
    assert!(desk.make(add(Some("busy-0"))).unwrap_err().contains("block busy-0 could not also make"));
    desk.make(add(None)).unwrap();
    let service = desk.context().service;
    let route = RIG.network.route("busy").unwrap();
    assert!(service.starts(route, OUTWARD, &(at(NOW_SECS)..at(2.0 * NOW_SECS))).contains(&start));
    assert_eq!(service.orders_for_added_trips(route, at(NOW_SECS)).len(), 1);
}

#[test]
fn a_withdrawn_buss_trips_are_cancelled_until_another_is_given_them() {
    let mut desk = Desk::new();
    let trips = vec![name("busy0-25"), name("busy1-25")];
    desk.make(Action::Withdraw { vehicle: "busy-0".into(), trips: trips.clone() }).unwrap();
    assert!(desk.trip("busy1-25").is_none());
    assert!(
        desk.make(Action::Assign { vehicle: "busy-0".into(), trips: trips.clone() })
            .unwrap_err()
            .contains("clashes")
    );
    desk.make(Action::Assign { vehicle: "spare".into(), trips }).unwrap();
    assert_eq!(desk.trip("busy1-25").unwrap().alterations.vehicle.as_deref(), Some("spare"));
    assert!(desk.promised("busy-0").iter().all(|(trip, _)| !trip.ends_with("-25")));
}

#[test]
fn a_change_outlives_a_revert_is_recalled_before_its_end_and_then_ends_by_itself() {
    let mut desk = Desk::new();
    let action = Action::CloseStops { routes: vec!["busy".into()], stops: vec!["busy0-3".into()] };
    desk.run(&Command::Change(action, Some(at(NOW_SECS + HOUR_SECS)))).unwrap();
    desk.run(&Command::Revert).unwrap();
    assert!(!desk.trip("busy0-21").unwrap().serves(3) && desk.trip("busy0-31").unwrap().serves(3));

    let mut reminded = Vec::new();
    for snapshot in RIG.snapshots().filter(|snapshot| snapshot.time > at(NOW_SECS)) {
        desk.corridor.handle_output(&Output::CorridorSnapshot(Box::new(snapshot.clone()))).unwrap();
        let open = &desk.corridor.controller.view().logbook.incidents.open;
        if open.iter().any(|incident| incident.trouble.summary.starts_with("Change 1")) {
            reminded.push(snapshot.time.secs_since(at(NOW_SECS)) / MINUTE_SECS);
        }
    }
    assert_eq!([reminded[0], reminded[reminded.len() - 1]], [30.0, 59.0]);
    let last = desk.corridor.plan_state.history.back().unwrap();
    assert_eq!((&*last.action, last.time), ("expire", at(NOW_SECS + HOUR_SECS)));
    assert!(desk.corridor.plan_state.active.changes.is_empty());
}
