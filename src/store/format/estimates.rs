//! What has been learned of links, stops and riders, as it is stored.

use super::events::Tap;
use super::scalars::{Hash, Id, Index, Millis};
use super::stored::{Added, Map, Stored, stored_type, stored_types};
use crate::engine::estimate::{
    self, cards, dwell, flows, gates, habits, headways, history, link, profile, punctuality, rides, rolling,
    trip_transfers,
};

/// The weight, the sum and the sum of squares.
pub type Sums = [f64; 3];
type Shares<T> = Vec<(T, f32)>;
type Pace = [[f64; 4]; 3];
type Cards = Map<Hash, (Millis, Movement)>;

impl Stored<profile::Profile<rolling::Sums>> for Vec<(u8, Sums)> {
    fn save(live: &profile::Profile<rolling::Sums>) -> Self {
        live.iter().map(|cell| Stored::save(&cell)).collect()
    }

    fn restore(self) -> profile::Profile<rolling::Sums> {
        self.into_iter().map(Stored::<(u8, rolling::Sums)>::restore).collect()
    }
}

stored_types! {
    struct Estimates for estimate::Estimates {
        "links" => links: Map<Hash, LinkRecord>,
        "calls" => calls: Map<Hash, CallRecord>,
        "legs" => legs: Map<Hash, LegRecord>,
        "signal_delays" => signal_delays: Map<Hash, Rolling>,
        "pace" => dwell_model: Pace,
        "trip_transfers" => trip_transfers: Map<Hash, TripTransfers>,
    }

    struct TripTransfers for trip_transfers::TripTransfers {
        "runs" => runs: f32,
        "last_boarding" => last_boarding: Millis,
        "boardings" => boardings: Vec<TripBoardings>,
        "changes" => changes: Vec<TripChanges>,
    }

    struct TripBoardings for trip_transfers::Boardings {
        "call" => call: Hash,
        "latest" => on_latest_run: f32,
        "earlier" => on_earlier_runs: f32,
    }

    struct TripChanges for trip_transfers::Changes {
        "boarded" => boarded: Hash,
        "from" => from: Hash,
        "to" => to: Hash,
        "walk_secs" => walk_secs: f32,
        "riders" => riders: f32,
    }

    struct LinkRecord for link::LinkRecord {
        "running" => running: Rolling,
        "halts" => halts: Ratio,
    }

    struct CallRecord for estimate::CallRecord {
        "dwell" => dwell: Rolling,
        "headways" => headways: Headways,
        "boardings" => boardings: Rolling,
        "sources" => sources: Shares<Source>,
        "destinations" => destinations: Shares<Hash>,
        "alighting_rate" => alighting_rate: f64,
    }

    struct LegRecord for estimate::LegRecord {
        "layover" => layover: Rolling,
        "transfer_wait" => transfer_wait: Rolling,
        "last_boarding" => last_boarding: Option<Millis>,
        "punctuality" => punctuality: Added<PunctualityRecord>,
    }

    struct PunctualityRecord for punctuality::PunctualityRecord {
        "departures" => departures: f64,
        "on_time" => on_time: f64,
        "early" => early: f64,
        "late_secs" => late_secs: f64,
        "updated" => updated: Millis,
    }

    struct Gates for gates::Gates {
        "by_stop" => by_stop: Map<Id, Gate>,
    }

    struct Gate for gates::Gate {
        "departures" => departures: Vec<(Millis, Id)>,
        "waiting" => waiting: Vec<Tap>,
    }

    struct Rolling for rolling::Rolling {
        "updated" => updated: Millis,
        "recent" => recent: Sums,
        "long" => long: Sums,
        "samples" => samples: u32,
        "hour" => hour: (i64, Sums),
        "profile" => profile: Vec<(u8, Sums)>,
    }

    struct Ratio for habits::Ratio {
        "numerator" => numerator: f64,
        "denominator" => denominator: f64,
        "updated" => updated: Millis,
    }

    struct Headways for headways::Headways {
        "departures" => departures: Vec<Millis>,
        "unseen" => unseen: Vec<Millis>,
        "gaps" => gaps: Sums,
    }

    enum Source for flows::Source {
        "Street" => Street,
        "Rail" => Rail,
        "Bus" => Bus(call: Hash),
    }

    struct Rides for rides::Rides {
        "journals" => histories: Map<Id, Journal>,
        "gates" => gates: Added<Gates>,
        "cards" => cards: Cards,
        "unmatched" => unmatched: u64,
        "unchained" => unchained: u64,
        unstored machine_clocks,
    }

    struct Journal for history::VisitHistory {
        "visits" => visits: Vec<Entry>,
        "settled" => settled: usize,
        "waiting" => waiting: Vec<Tap>,
    }

    struct Entry for history::PastVisit {
        "pattern" => pattern: Index,
        "trip" => trip: Option<Index>,
        "call" => call: u16,
        "arrived" => arrived: Millis,
        "left" => left: Millis,
        "is_dwell_known" => is_dwell_known: bool,
        "exposure_minutes" => exposure_minutes: f32,
        "riders" => riders: f32,
    }

    enum Movement for cards::Movement {
        "LeftRail" => LeftRail {
            "station" => station: Option<Index>,
        },
        "Boarded" => Boarded(boarding: Boarding),
    }

    struct Boarding for cards::Boarding {
        "vehicle" => vehicle: Id,
        "pattern" => pattern: Index,
        "call" => call: usize,
        "left_at" => left_at: Option<usize>,
    }
}

impl Stored<rolling::Sums> for Sums {
    fn save(live: &rolling::Sums) -> Self {
        [live.weight, live.sum, live.squares]
    }

    fn restore(self) -> rolling::Sums {
        let [weight, sum, squares] = self;
        rolling::Sums { weight, sum, squares }
    }
}

impl<Live, S: Stored<Live>> Stored<flows::Shares<Live>> for Shares<S> {
    fn save(live: &flows::Shares<Live>) -> Self {
        Stored::save(&live.0)
    }

    fn restore(self) -> flows::Shares<Live> {
        flows::Shares(self.restore())
    }
}

impl Stored<dwell::DwellModel> for Pace {
    fn save(live: &dwell::DwellModel) -> Self {
        live.0
    }

    fn restore(self) -> dwell::DwellModel {
        dwell::DwellModel(self)
    }
}

impl Stored<cards::Cards> for Cards {
    fn save(live: &cards::Cards) -> Self {
        Self(live.iter().map(|entry| Stored::save(&entry)).collect())
    }

    fn restore(self) -> cards::Cards {
        let mut cards = cards::Cards::default();
        for entry in self.0 {
            let (card, (time, movement)) = entry.restore();
            cards.record(card, time, movement, usize::MAX);
        }
        cards
    }
}
