use super::{BusStatus, Condition};
use crate::base::time::{DAY_SECS, Time};
use crate::engine::Engine;
use crate::event::{Event, Ping};
use crate::store::packed_and_unpacked;
use crate::testkit::{Bus, Rig, Town, at, place};

/// The bus of trip `t` on one day, as it leaves stop C, a kilometre along, at 08:02:20.
fn at_c(day: u32) -> Bus {
    let start = at(f64::from(day) * DAY_SECS - 60.0);
    Bus::new("bus", start, (0.0, 0.0)).on_trip("t").wait(60.0).serve(&Town::straight().places("B C"))
}

fn to_the_end(bus: Bus) -> Bus {
    bus.serve(&Town::straight().places("D E F"))
}

/// A vehicle that is out of service keeps the clock going for two hours of each day.
fn with_clock(mut pings: Vec<Ping>, days: u32) -> Vec<Ping> {
    for day in 0..days {
        let parked = Bus::new("clock", at(f64::from(day) * DAY_SECS - 600.0), (0.0, 900.0)).wait(7_200.0);
        pings.extend(parked.pings.into_iter().map(|ping| Ping { is_out_of_service: true, ..ping }));
    }
    pings.sort_by_key(|ping| ping.time);
    pings
}

fn played(pings: Vec<Ping>, days: u32) -> Rig {
    Rig::new(&Town::straight()).play(with_clock(pings, days), [])
}

fn status_at(rig: &Rig, time: Time) -> &BusStatus {
    &rig.snapshots().find(|snapshot| snapshot.time == time).unwrap().buses[0]
}

fn conditions<const N: usize>(rig: &Rig, day: u32, minutes: [u32; N]) -> [Condition; N] {
    minutes.map(|minute| status_at(rig, at(f64::from(day) * DAY_SECS + 60.0 * f64::from(minute))).condition)
}

fn is_promised(rig: &Rig, minute: u32) -> bool {
    let state = rig.service_states().find(|state| state.time == at(60.0 * f64::from(minute))).unwrap();
    !state.buses.is_empty()
}

#[test]
fn a_bus_that_stands_and_still_reports_is_stalled_and_promised_to_nobody_until_it_moves() {
    let rig = played(to_the_end(at_c(0).drive((1_250.0, 0.0)).wait(1_200.0)).pings, 1);
    let [working, stalled] = [Condition::Working, Condition::Stalled];
    assert_eq!(conditions(&rig, 0, [7, 8, 22, 24]), [working, stalled, stalled, working]);
    assert_eq!([7, 8, 22, 24].map(|minute| is_promised(&rig, minute)), [true, false, false, true]);
    assert!((150.0..170.0).contains(&status_at(&rig, at(600.0)).since.secs_since(at(0.0))));
}

#[test]
fn a_stray_fix_does_not_end_a_stall_and_nor_does_being_switched_off() {
    let mut pings = at_c(0).wait(900.0).pings;
    pings.iter_mut().find(|ping| ping.time == at(590.0)).unwrap().position = place(1_000.0, 400.0);
    assert_eq!(conditions(&played(pings, 1), 0, [10, 11, 25]), [Condition::Stalled; 3]);
}

#[test]
fn a_bus_that_is_next_heard_further_on_was_silent_and_never_stalled() {
    let mut pings = at_c(0).go((1_900.0, 0.0), 600.0).serve(&[(2_000.0, 0.0)]).wait(100.0).pings;
    pings.retain(|ping| !(at(160.0)..at(730.0)).contains(&ping.time));
    let rig = played(pings, 1);
    assert_eq!(
        conditions(&rig, 0, [4, 5, 12, 13]).map(Condition::name),
        ["working", "silent", "silent", "working"]
    );
    assert!(status_at(&rig, at(300.0)).is_in_doubt());
    assert!(status_at(&rig, at(480.0)).is_lost);
    assert!(
        rig.snapshots().flat_map(|snapshot| &snapshot.buses).all(|bus| bus.condition != Condition::Stalled)
    );
}

#[test]
fn a_bus_that_always_reports_seldom_is_working_between_its_reports() {
    let mut pings = Bus::new("bus", at(0.0), (700.0, 0.0)).on_trip("t").go((1_900.0, 0.0), 1_500.0).pings;
    pings.retain(|ping| ping.time.secs_since(at(0.0)) % 300.0 == 0.0);
    let rig = Rig::new(&Town::straight()).play(pings, []);
    assert_eq!(conditions(&rig, 0, [6, 9, 10, 14, 19]), [Condition::Working; 5]);
}

#[test]
fn a_bus_that_is_next_heard_at_the_same_place_on_its_way_back_has_not_stood_there() {
    let town = Town::straight().shape("west", &[(2_500.0, 0.0), (0.0, 0.0)]).trip(
        "1",
        "back",
        "west",
        8.15,
        "F E D C B A",
    );
    let out = Bus::new("bus", at(0.0), (900.0, 0.0)).on_trip("t").go((1_900.0, 0.0), 300.0);
    let back = Bus::new("bus", at(600.0), (1_900.0, 0.0)).on_trip("back").go((400.0, 0.0), 600.0);
    let mut pings = [out.pings, back.pings].concat();
    pings.retain(|ping| ping.time.secs_since(at(0.0)) % 300.0 == 0.0);
    let rig = Rig::new(&town).play(with_clock(pings, 1), []);
    assert_eq!(conditions(&rig, 0, [11, 14]), [Condition::Working; 2]);
}

#[test]
fn a_bus_on_other_roads_is_off_its_route_until_it_comes_back() {
    let detour = at_c(0).drive((1_000.0, 900.0)).drive((1_500.0, 900.0)).drive((1_500.0, 0.0));
    let rig = played(detour.serve(&Town::straight().places("E F")).pings, 1);
    assert_eq!(
        conditions(&rig, 0, [2, 3, 6, 7]).map(Condition::name),
        ["working", "off_route", "off_route", "working"]
    );
    assert!(!is_promised(&rig, 5));
}

#[test]
fn a_bus_that_is_still_at_its_terminal_long_after_its_time_has_stalled() {
    let rig = played(Bus::new("bus", at(-500.0), (0.0, 0.0)).on_trip("t").wait(2_200.0).pings, 1);
    assert_eq!(
        conditions(&rig, 0, [0, 15, 16, 27]).map(Condition::name),
        ["waiting", "waiting", "stalled", "stalled"]
    );
    assert_eq!(status_at(&rig, at(1_200.0)).since, at(0.0));
}

#[test]
fn a_daily_layover_is_learned_and_a_much_longer_stay_there_is_still_a_stall() {
    let day = |(day, secs)| to_the_end(at_c(day).wait(secs)).pings;
    let rig = played((0..).zip([480.0, 480.0, 480.0, 1_500.0]).flat_map(day).collect(), 4);
    let at_nine_past = [0, 1, 2, 3].map(|day| conditions(&rig, day, [9])[0].name());
    assert_eq!(at_nine_past, ["stalled", "stalled", "waiting", "waiting"]);
    assert_eq!(conditions(&rig, 3, [17]), [Condition::Stalled]);
}

#[test]
fn a_nightly_end_of_duty_is_learned_for_its_own_place_only() {
    let mut pings: Vec<_> = (0..3).flat_map(|day| at_c(day).pings).collect();
    pings.extend(at_c(3).drive((1_400.0, 0.0)).pings);
    let rig = played(pings, 4);
    let at_ten_past = [0, 1, 2, 3].map(|day| conditions(&rig, day, [10])[0].name());
    assert_eq!(at_ten_past, ["silent", "silent", "out_of_service", "silent"]);
}

#[test]
fn a_minutes_statuses_are_the_same_whether_pings_come_late_or_the_engine_restarts() {
    let pings = with_clock(to_the_end(at_c(0).wait(400.0)).pings, 1);
    let statuses = |delay_secs: f64, restarts: bool| {
        let mut pings = pings.clone();
        pings.sort_by_key(|ping| ping.time.plus_secs(if &*ping.vehicle == "bus" { delay_secs } else { 0.0 }));
        let mut rig = Rig::new(&Town::straight());
        for ping in pings.into_iter().take_while(|ping| ping.time < at(900.0)) {
            rig.send(Event::Ping(ping)).unwrap();
            if restarts {
                let state = packed_and_unpacked(rig.engine.state());
                rig.engine = Engine::new(rig.network.clone(), rig.settings.clone(), state);
            }
        }
        format!("{:?}", rig.snapshots().map(|snapshot| &snapshot.buses).collect::<Vec<_>>())
    };
    let in_order = statuses(0.0, false);
    assert!(in_order.contains("Stalled"));
    assert_eq!(statuses(40.0, false), in_order);
    assert_eq!(statuses(0.0, true), in_order);
}
